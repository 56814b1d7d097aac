"""What `jaxfrac fit` says about the fit of one curve: in words, for JSON and as a plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfrac import __version__
from jaxfrac._cli.fit_models import FittedCurve
from jaxfrac._tables import TracerData
from jaxfrac._tracer import TracerFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


def as_text(curve: FittedCurve) -> str:
    """The report that follows the account of the file."""
    warnings = [f"Warning: {warning}" for warning in curve.data.warnings + _advice(curve)]
    return "\n".join([curve.fit.summary(), _coefficients(curve.fit, curve.data), *warnings])


def as_record(curve: FittedCurve) -> dict[str, Any]:
    """The JSON of one curve. A row of the table of several results is made from it too."""
    fit = curve.fit
    return {
        "format_version": FORMAT_VERSION,
        "jaxfrac_version": __version__,
        **_estimates(fit),
        "warnings": [*fit.warnings, *curve.data.warnings, *_advice(curve)],
        "verdict": fit.verdict,
        "classical": _estimates(fit.classical) if fit.classical else None,
        "settings": curve.options.settings,
        "data": curve.data.record(),
    }


def figure(curve: FittedCurve) -> "Figure":
    return curve.fit.plot(**curve.data.axis_labels())


def _advice(curve: FittedCurve) -> list[str]:
    """The flag to try, where the best-sampled curve does not look like the release assumed."""
    fit, data, settings = curve.fit, curve.data, curve.options.settings
    stations, counts = np.unique(data.x, return_counts=True)
    station = stations[counts.argmax()]
    values, times = data.c[data.x == station], data.t[data.x == station]
    if len(values) < 8 or len(np.unique(data.t)) < 8:
        return []
    ends = max(1, len(values) // 20)
    first, last, span = np.median(values[:ends]), np.median(values[-ends:]), np.ptp(values)
    flags = []
    is_step = abs(last - first) > 0.75 * span
    if is_step and not curve.options.release_given and settings["release"] == "pulse":
        flags.append("--release step")
    level = first if is_step else min(first, last)
    # Even a low baseline passes for a heavy tail. It shows as a level start above the fitted curve.
    lead = slice(max(3, ends))
    unexplained = np.median(values[lead] - np.asarray(fit.predict(station, times[lead])))
    is_level = np.ptp(values[lead]) < unexplained and unexplained > max(0.003 * span, first / 2)
    if settings["background"] == 0 and (
        abs(level) > 0.2 * span or (is_level and level > first / 2)
    ):
        flags.append("--background fit")
    if not flags:
        return []
    return [
        f"The readings start near {first:.3g} and end near {last:.3g}. Unless the record is cut "
        f"short, add {' '.join(flags)}."
    ]


def _coefficients(fit: TracerFit, data: TracerData) -> str:
    """The fitted dispersion as the solver's two K, and the units."""
    dispersion, skew = fit.params["dispersion"], fit.params["skew"]
    time = data.time_unit or "time"
    return (
        f"K is the dispersion: k_left = {dispersion * (1 + skew) / 2:.4g} and k_right = "
        f"{dispersion * (1 - skew) / 2:.4g}, in length^α/{time}. Velocity is in length/{time}."
    )


def _estimates(fit: TracerFit) -> dict[str, Any]:
    keys = ("params", "stderr", "intervals", "ssr", "at_bound", "converged", "warnings")
    return {key: getattr(fit, key) for key in keys}
