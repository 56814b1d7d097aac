"""What `jaxfrac fit` says about the file and the fit, in words and in JSON."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxfrac import __version__
from jaxfrac._display.text import printable, quoted
from jaxfrac._tables import TracerData
from jaxfrac._tracer import TracerFit

FORMAT_VERSION = 1


def account(path: Path, data: TracerData) -> list[str]:
    """Which columns and rows were used, and which rows were left out and why."""
    sheet = f", sheet {quoted(data.sheet)}" if data.sheet else ""
    left_out = sum(map(len, data.left_out.values()))
    used = f"{len(data.c)} rows used (lines {data.lines.min()} to {data.lines.max()})"
    lines = [f"{path}{sheet}: {used}, {left_out} left out"]
    for role, values in (("time", data.t), ("position", data.x), ("value", data.c)):
        low, high = values.min(), values.max()
        span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        if role == "time" and data.is_clocked:
            span += " seconds since the release"
        roles = ["date", role] if role == "time" else [role]
        source = " and ".join(str(data.columns[r]) for r in roles if r in data.columns)
        lines.append(
            f"  {role:9}{source or ('--elapsed' if role == 'time' else '--distance')}: {span}"
        )
    if "sigma" in data.columns:
        lines.append(f"  sigma    {data.columns['sigma']}")
    for reason, numbers in data.left_out.items():
        listed = ", ".join(map(str, numbers[:5])) + ", …" * (len(numbers) > 5)
        lines.append(
            f"  left out {len(numbers)} {reason} (line{'s' * (len(numbers) > 1)} {listed})"
        )
    return [printable(line) for line in lines]


def advice(
    fit: TracerFit, data: TracerData, settings: Mapping[str, Any], *, release_given: bool
) -> list[str]:
    """The flag to try, where the best-sampled curve does not look like the release assumed."""
    stations, counts = np.unique(data.x, return_counts=True)
    station = stations[counts.argmax()]
    curve, times = data.c[data.x == station], data.t[data.x == station]
    if len(curve) < 8 or len(np.unique(data.t)) < 8:
        return []
    ends = max(1, len(curve) // 20)
    first, last, span = np.median(curve[:ends]), np.median(curve[-ends:]), np.ptp(curve)
    flags = []
    is_step = abs(last - first) > 0.75 * span
    if is_step and not release_given and settings["release"] == "pulse":
        flags.append("--release step")
    level = first if is_step else min(first, last)
    # Even a low baseline passes for a heavy tail. It shows as a level start above the fitted curve.
    lead = slice(max(3, ends))
    unexplained = np.median(curve[lead] - np.asarray(fit.predict(station, times[lead])))
    is_level = np.ptp(curve[lead]) < unexplained and unexplained > max(0.003 * span, first / 2)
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


def coefficients(fit: TracerFit, data: TracerData) -> str:
    """The fitted dispersion as the solver's two K, and the units."""
    dispersion, skew = fit.params["dispersion"], fit.params["skew"]
    time = "s" if data.is_clocked else "time"
    return (
        f"K is the dispersion: k_left = {dispersion * (1 + skew) / 2:.4g} and k_right = "
        f"{dispersion * (1 - skew) / 2:.4g}, in length^α/{time}. Velocity is in length/{time}."
    )


def axis_labels(data: TracerData) -> dict[str, str]:
    labels = {
        f"{role}_label": column.label
        for role, column in data.columns.items()
        if role in ("time", "position", "value") and column.name
    }
    return labels | ({"time_label": "seconds since the release"} if data.is_clocked else {})


def as_json(
    fit: TracerFit, data: TracerData, settings: Mapping[str, Any], warnings: list[str]
) -> str:
    report = {
        "format_version": FORMAT_VERSION,
        "jaxfrac_version": __version__,
        **_estimates(fit),
        "warnings": [*fit.warnings, *warnings],
        "verdict": fit.verdict,
        "classical": _estimates(fit.classical) if fit.classical else None,
        "settings": settings,
        "data": {
            "sheet": data.sheet,
            "columns": {role: column.label for role, column in data.columns.items()},
            "time_unit": "s" if data.is_clocked else None,
            "rows_used": len(data.c),
            "rows_left_out": {reason: len(lines) for reason, lines in data.left_out.items()},
        },
    }
    return json.dumps(_strict(report), indent=2, allow_nan=False)


def _estimates(fit: TracerFit) -> dict[str, Any]:
    keys = ("params", "stderr", "intervals", "ssr", "at_bound", "converged", "warnings")
    return {key: getattr(fit, key) for key in keys}


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become null."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
