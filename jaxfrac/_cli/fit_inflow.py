"""A measured upstream curve as the inflow of `jaxfrac fit`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxfrac._problem.signals import Series
from jaxfrac._tables import TracerData, read_inflow


def with_inflow(
    data: TracerData, path: Path | None, at: float | None, background: float | str
) -> tuple[TracerData, Series, str]:
    """The readings below the inflow and their distances from it, the inflow, and its account."""
    measured = read_inflow(data, path=path, at=at)
    name = f"the station at {at:g}, from which distances count" if path is None else str(path)
    if at is not None:
        data = _below(data, at)
    times, index = np.unique(measured.t, return_inverse=True)
    if times.size < 2:
        raise ValueError("The inflow has readings at only one time. Give a curve.")
    values = np.bincount(index, measured.c) / np.bincount(index)
    level = _baseline(values) if isinstance(background, str) else background
    values = values - level

    warnings = [f"In the inflow: {text}" for text in measured.warnings if text not in data.warnings]
    peak = abs(values).max()
    for end, value, cut in (
        ("starts", values[0], True),
        ("ends", values[-1], times[-1] < data.t.max()),
    ):
        if cut and abs(value) > 0.1 * peak and (end == "ends" or not level):
            warnings.append(
                f"The inflow {end} at {abs(value) / peak:.0%} of its peak, and counts as 0 beyond "
                "its record. Give the whole curve, and a baseline with --background."
            )
    own_level = _baseline(values)
    if level and abs(own_level) > 0.02 * peak:
        warnings.append(
            f"The inflow starts from {level + own_level:.6g}, not from the background {level:.6g}, "
            "so the difference counts as tracer. If its logger has a baseline of its own, add "
            "--background fit."
        )
    account = f"Inflow: {times.size:,} times from {name}"
    account += f", less a baseline of {level:.6g}." if level else "."
    return replace(data, warnings=data.warnings + warnings), Series(times, values), account


def _below(data: TracerData, at: float) -> TracerData:
    below = data.x > at + 1e-9 * abs(at)
    if not below.any():
        raise ValueError(
            f"No readings lie below --inflow-at {at:g}. Name the upstream station there, and leave "
            "--distance out or give it a station further down."
        )
    above = {} if below.all() else {"at or above the inflow": data.lines[~below].tolist()}
    return replace(
        data,
        x=data.x[below] - at,
        t=data.t[below],
        c=data.c[below],
        sigma=None if data.sigma is None else data.sigma[below],
        lines=data.lines[below],
        left_out=data.left_out | above,
    )


def _baseline(values: np.ndarray) -> float:
    """The median of the first half of the readings that come before the curve rises."""
    rise = abs(values - np.median(values[:3]))
    return float(np.median(values[: max(int(np.argmax(rise > 0.1 * rise.max())) // 2, 1)]))
