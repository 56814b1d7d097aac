"""What `jaxfrac fit` says about the fit of one curve: in words, for JSON and as a plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfrac import __version__
from jaxfrac._cli.fit_models import FittedCurve
from jaxfrac._display.table import Table
from jaxfrac._fitting.result import rounded, span
from jaxfrac._tables import TracerData
from jaxfrac._tracer import TracerFit
from jaxfrac._tracer.quantities import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_QUANTITIES = {
    "mean_travel_time": "mean travel time",
    "travel_time_spread": "its standard deviation",
    "missed": "missed by the record",
    "discharge": "discharge by dilution",
    "cxtfit_v": "CXTFIT v (with R = 1)",
    "cxtfit_D": "CXTFIT D",
    "cxtfit_beta": "CXTFIT β",
    "cxtfit_omega": "CXTFIT ω",
    "otis_alpha": "OTIS α",
    "otis_area_ratio": "OTIS As/A",
    "otis_area": "OTIS A",
    "otis_storage_area": "OTIS As",
}


def as_text(curve: FittedCurve) -> str:
    """The report that follows the account of the file."""
    warnings = [f"Warning: {warning}" for warning in curve.data.warnings + _advice(curve)]
    summary = (curve.ranking or curve.fit).summary()
    lines = [curve.inflow, summary, _units(curve), *_field_report(curve), *warnings]
    return "\n".join(filter(None, lines))


def as_record(curve: FittedCurve) -> dict[str, Any]:
    """The JSON of one curve. A row of the table of several results is made from it too."""
    fit, options, ranking = curve.fit, curve.options, curve.ranking
    inputs = {"inflow": options.inflow and str(options.inflow), "inflow_at": options.inflow_at}
    record = {
        "format_version": FORMAT_VERSION,
        "jaxfrac_version": __version__,
        **_estimates(fit),
        "warnings": [*fit.warnings, *curve.data.warnings, *_advice(curve)],
        "verdict": fit.verdict,
        "classical": _estimates(fit.classical) if fit.classical else None,
        "settings": options.settings | inputs | {"mass": options.mass},
        "data": curve.data.record(),
        "quantities": {
            name: {"value": value, "interval": (low, high)}
            for name, (value, low, high) in _quoted_fit(fit).quantities(mass=options.mass).items()
        },
    }
    if ranking is not None:
        record["ranking"] = [
            _estimates(each)
            | {"verdict": each.verdict, "score": ranking.scores[name], "tied": name in ranking.tied}
            for name, each in ranking.fits.items()
        ]
        record["models_left_out"] = ranking.left_out
    return record


def figure(curve: FittedCurve) -> "Figure":
    return (curve.ranking or curve.fit).plot(**curve.data.axis_labels())


def _quoted_fit(fit: TracerFit) -> TracerFit:
    """The fit that the verdict supports, from which the field report follows."""
    return fit.classical if fit.verdict == "classical" and fit.classical else fit


def _table_of(fit: TracerFit, found: Mapping[str, Estimate], data: TracerData) -> str:
    rows = []
    for name, (value, low, high) in found.items():
        interval = span(low, high) if np.isfinite([low, high]).all() else "not determined"
        cells = [rounded(value, (high - low) / 4), "" if low == high else interval]
        if name == "missed":
            cells = [f"{100 * value:.1f} %", f"{100 * low:.1f} to {100 * high:.1f} %"]
        rows.append([_QUANTITIES[name], *cells])
    where = " at the farthest station" * bool("missed" in found and np.ptp(data.x))
    table = Table(f"From the {fit.model} model{where}:", ["", "estimate", "95 % interval"], rows)
    return table.text() if rows else ""


def _field_report(curve: FittedCurve) -> list[str]:
    fit, data, mass = _quoted_fit(curve.fit), curve.data, curve.options.mass
    found = fit.quantities(mass=mass)
    lines = [_table_of(fit, found, data)]
    if curve.ranking and "exchange" in curve.ranking.tied:
        exchange = curve.ranking.fits["exchange"]
        lines.append(_table_of(exchange, exchange.quantities(mass=mass), data))
    if "missed" in found and "travel_time_spread" not in found:
        lacks = "spread" if "mean_travel_time" in found else "mean and no spread"
        lines.append(f"This model's tail is so heavy that travel times have no {lacks}.")
    if mass is not None and "discharge" not in found:
        lines.append("The area under this model's curve is infinite, so --mass gives no discharge.")
    elif mass is not None:
        settings = curve.options.settings
        endless = settings["release"] == "step" and settings["duration"] is None
        lines.append(
            "For a step that goes on, --mass is the mass in unit time. "
            * endless
            + "Discharge is in the volume that --mass and the readings imply, and assumes that the "
            "tracer is mixed and none is lost."
        )
    if "released_at" in fit.params and data.is_clocked:
        lines.append(
            f"On the file's clock the release was at {data.on_clock(fit.params['released_at'])}."
        )
    return lines


def _advice(curve: FittedCurve) -> list[str]:
    """The flag to try, where the best-sampled curve does not look like the release assumed."""
    fit, data, settings = curve.fit, curve.data, curve.options.settings
    stations, counts = np.unique(data.x, return_counts=True)
    station = stations[counts.argmax()]
    values, times = data.c[data.x == station], data.t[data.x == station]
    if len(values) < 8 or len(np.unique(data.t)) < 8 or curve.options.has_inflow:
        return []
    ends = max(1, len(values) // 20)
    first, last, height = np.median(values[:ends]), np.median(values[-ends:]), np.ptp(values)
    flags = []
    is_step = abs(last - first) > 0.75 * height
    if is_step and not curve.options.release_given and settings["release"] == "pulse":
        flags.append("--release step")
    level = first if is_step else min(first, last)
    # Even a low baseline passes for a heavy tail. It shows as a level start above the fitted curve.
    lead = slice(max(3, ends))
    fitted = values[lead] - fit.residuals[data.x == station][lead]
    if settings["weighting"] != "uniform" or data.sigma is not None:
        fitted = fit.predict(station, times[lead])
    unexplained = np.median(values[lead] - fitted)
    is_level = np.ptp(values[lead]) < unexplained and unexplained > max(0.003 * height, first / 2)
    if settings["background"] == 0 and (
        abs(level) > 0.2 * height or (is_level and level > first / 2)
    ):
        flags.append("--background fit")
    if not flags or any(" ".join(flags) in warning for warning in fit.warnings):
        return []
    return [
        f"The readings start near {first:.3g} and end near {last:.3g}. Unless the record is cut "
        f"short, add {' '.join(flags)}."
    ]


def _units(curve: FittedCurve) -> str:
    """The units, and for jumps the fitted dispersion as the solver's two K."""
    params, time = curve.fit.params, curve.data.time_unit or "time"
    dispersion, skew = params["dispersion"], params.get("skew", -1.0)
    per = f"{time}^order" if curve.fit.model == "caputo" else time
    if "alpha" not in params:
        return f"Velocity is in length/{per}, and dispersion in length²/{per}."
    return (
        f"K is the dispersion: k_left = {dispersion * (1 + skew) / 2:.4g} and k_right = "
        f"{dispersion * (1 - skew) / 2:.4g}, in length^α/{time}. Velocity is in length/{time}."
    )


def _estimates(fit: TracerFit) -> dict[str, Any]:
    keys = ("params", "stderr", "intervals", "ssr", "at_bound", "converged", "warnings")
    return {key: getattr(fit, key) for key in (*keys, "model", "became")}
