"""What follows from a fit for a field report, with intervals by the fit's own linearisation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxfrac._arguments import as_number, require
from jaxfrac._fitting.uncertainty import Uncertainty
from jaxfrac._tracer.linearised import linearised
from jaxfrac._tracer.readings import Readings
from jaxfrac._tracer.setup import Setup

_SHARES = ("missed", "cxtfit_beta")
_ENTRIES = (np.arange(32) + 0.5) / 32  # the quantiles that stand for an input that lasts


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def estimates(
    setup: Setup,
    readings: Readings,
    values: Mapping[str, float],
    free: Sequence[str],
    errors: Uncertainty | None,
    rivals: Sequence[Mapping[str, float]],
    x: float | None,
    mass: float | None,
) -> dict[str, Estimate]:
    side = -1.0 if values["velocity"] < 0 else 1.0
    with jax.enable_x64(True):
        if mass is not None:
            mass = float(as_number("mass", mass))
            require("mass", mass, lambda v: v > 0, "is not positive. Give the mass of the tracer.")
        if x is not None:
            x = float(as_number("x", x))
            require("x", x, lambda v: side * v > 0, "is not downstream. Give a station's distance.")
        elif not readings.snapshots and (side * readings.x).max() > 0:
            x = side * float((side * readings.x).max())
    times = readings.t[readings.x == x]

    def at(values: Mapping[str, float]) -> dict[str, float]:
        numbers = {name: np.float64(value) for name, value in values.items()}
        with np.errstate(all="ignore"):
            return _quantities(setup, numbers, x, times, mass)

    found = {name: value for name, value in at(values).items() if np.isfinite(value)}
    gradients = np.zeros((len(found), len(free)))
    for j, name in enumerate(free):
        shape, size = setup.model.shapes.get(name), abs(values[name])
        if name == "released_at":
            size = np.ptp(readings.t)
        if size and not name.startswith("background"):
            # Inwards, since a value may lie on its bound.
            step = 1e-6 * size * (-1 if shape and not shape.unit and values[name] > 0 else 1)
            moved = at({**values, name: values[name] + step})
            gradients[:, j] = [(moved[key] - value) / step for key, value in found.items()]
    reaches = np.full(len(found), np.inf)
    if errors is not None and found:
        exists = np.isfinite(gradients).all(axis=1)  # a moment may exist only on a bound
        reaches[exists] = errors.half_widths_of(gradients[exists]) if free else 0.0
    others = [at(rival) for rival in rivals if np.isfinite(list(rival.values())).all()]

    result = {}
    for (name, value), reach in zip(found.items(), reaches, strict=True):
        with np.errstate(all="ignore"):
            factor = np.exp(reach / abs(value)) if value else np.inf
        ends = [value - reach, value + reach]
        ends = ends if name in _SHARES or not value else [value / factor, value * factor]
        ends += [other[name] for other in others if not np.isnan(other.get(name, np.nan))]
        low, high = (
            np.clip([min(ends), max(ends)], 0, 1) if name in _SHARES else (min(ends), max(ends))
        )
        result[name] = Estimate(float(value), float(low if value else 0.0), float(high))
    return result


def _quantities(
    setup: Setup,
    values: Mapping[str, float],
    x: float | None,
    times: np.ndarray,
    mass: float | None,
) -> dict[str, float]:
    found = {} if x is None else _travel(setup, values, x)
    if x is not None and times.size > 1:
        found["missed"] = _missed(setup, values, x, times)
    if mass is not None:
        found["discharge"] = mass / _area(setup, values)
    if setup.name == "exchange":
        speed, capacity, rate = abs(values["velocity"]), values["capacity"], values["rate"]
        beta = 1 / (1 + capacity)
        found |= {"cxtfit_v": speed * beta, "cxtfit_D": values["dispersion"] * beta}
        found |= {"cxtfit_beta": beta}
        found |= {} if x is None else {"cxtfit_omega": rate * capacity * abs(x) / speed}
        found |= {"otis_alpha": rate * capacity, "otis_area_ratio": capacity}
        if mass is not None:
            area = found["discharge"] / speed
            found |= {"otis_area": area, "otis_storage_area": area * capacity}
    return found


def _travel(setup: Setup, values: Mapping[str, float], x: float) -> dict[str, float]:
    """The moments of the time that water takes to reach x, however it is sampled there."""
    memory, alpha, speed = setup.model.memory, values.get("alpha", 2.0), abs(values["velocity"])
    slowing, holding = memory.moments(values) if memory else (1.0, 0.0)
    # The variance of the jumps in unit time, which is infinite for an untempered heavy tail.
    tempering = np.float64(values.get("tempering", 0.0))
    jumps = alpha * (alpha - 1) * values["dispersion"] * tempering ** (alpha - 2)
    mobile = abs(x) / speed
    spread = np.sqrt(mobile * (holding + jumps * (slowing / speed) ** 2))
    return {"mean_travel_time": mobile * slowing, "travel_time_spread": spread}


def _missed(setup: Setup, values: Mapping[str, float], x: float, times: np.ndarray) -> float:
    """By the response to a step, which is the share of a pulse that has gone by."""
    entries = _ENTRIES * values.get("duration", 0.0)
    if setup.inflow is not None:
        knots, _, size = setup.inflow.passed(_end_of_inflow(setup, times.max()))
        entries = np.interp(_ENTRIES * size[-1], size, knots)
    unit = {name: values[name] for name in setup.model.transport} | {"amplitude": 1.0}
    decay = values.get("decay", 0.0) * setup.below_inlet
    since = np.array([[times.min()], [times.max()]]) - values.get("released_at", 0.0) - entries
    since = np.append(since, 40 / decay + times.max() if decay else 0.0)
    steps = replace(setup, step=True, signal=None, inflow=None)
    passed = linearised(steps, unit | {"decay": decay}, np.full(since.size, x), since, ())[0]
    before, by_end = passed[:-1].reshape(2, -1).mean(axis=1) / (passed[-1] if decay else 1.0)
    if x < 0:  # the front fills x < 0, and ebbs
        before = np.where(since[: entries.size] > 0, passed[: entries.size], 1.0).mean()
    return float(np.clip(1 - abs(by_end - before), 0, 1))


def _end_of_inflow(setup: Setup, last_reading: float) -> float:
    assert setup.inflow is not None
    ends = np.append(setup.inflow.jump_times, setup.inflow.times).max()
    return max(ends, last_reading)


def _area(setup: Setup, values: Mapping[str, float]) -> float:
    """Under the whole curve, had nothing decayed; for an endless step, its height."""
    memory, amplitude = setup.model.memory, abs(values["amplitude"])
    if setup.inflow is not None:
        end = _end_of_inflow(setup, -np.inf)
        held = setup.inflow.jumps.sum() + setup.inflow.levels[-1:].sum()
        endless = getattr(setup.signal, "kind", "") == "step" and held != 0
        return amplitude * abs(held if endless else setup.inflow.passed(end)[1][-1])
    if setup.step:
        return amplitude * values.get("duration", 1.0)
    if memory and memory.holds_release and not setup.below_inlet and memory.moments(values)[0] > 1:
        return np.nan
    return amplitude / abs(values["velocity"])
