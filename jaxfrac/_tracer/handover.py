"""A fitted model as a `Problem` for the solver."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfrac._problem import Dirichlet, Flux, Front, Outflow, PointMass, Problem, Pulse, Series
from jaxfrac._tracer.readings import Readings
from jaxfrac._tracer.responses.transform import arrival
from jaxfrac._tracer.setup import Setup

_PADDING = 8.0  # plume scales between the plume and an end of the solver's domain
_LIGHT_PADDING = 3.0  # the same below an inlet, where the front has no heavy tail
_DEPTH = 10.0  # what lies beyond an end shows at the readings by about exp(−this)
_INSTANT = 2e-4  # the length of a pulse at an inlet, over the time that its curve takes to rise


def problem_of(
    setup: Setup,
    readings: Readings,
    values: Mapping[str, float],
    domain: tuple[float, float] | None,
) -> Problem:
    _require_problem(setup, values, domain)
    memory, dispersion = setup.model.memory, values["dispersion"]
    alpha, skew = _jumps(setup, values)
    amplitude, level = values["amplitude"], values.get("background", 0.0)
    decay, filled = values.get("decay", 0.0), setup.step or setup.below_inlet

    initial: float | Front | PointMass
    left: Dirichlet | Flux
    if setup.sampling == "flux":
        initial, left = level, Dirichlet(_fed(setup, readings, values, 1.0))
    elif setup.sampling == "resident":
        initial, left = level, Flux(_fed(setup, readings, values, values["velocity"]), "caputo")
    elif setup.step:
        initial, left = Front(0.0, level + amplitude, level), Dirichlet(level + amplitude)
        if decay and memory is None:
            left = Dirichlet(lambda t: level + amplitude * jnp.exp(-decay * t))
    else:
        initial, left = PointMass(0.0, amplitude, background=level), Dirichlet(level)
    return Problem(
        alpha=alpha,
        k_left=dispersion * (1 + skew) / 2,
        k_right=dispersion * (1 - skew) / 2,
        velocity=values["velocity"],
        decay=decay,
        domain=_domain(setup, readings, values) if domain is None else domain,
        initial=initial,
        source=_upkeep(setup, values, filled),
        left=left,
        right=Outflow() if setup.below_inlet else Dirichlet(level),
        memory=None if memory is None else memory.for_solver(values, filled),
        tempering=values.get("tempering") or None,
    )


def _require_problem(
    setup: Setup, values: Mapping[str, float], domain: tuple[float, float] | None
) -> None:
    if "duration" in values and not setup.below_inlet:
        raise ValueError(
            f"A release with duration = {values['duration']:g} has no Problem on the open line: it "
            "is the difference of two fronts that start at different times, and a Problem has one "
            "initial state. Use predict, or solve a step twice and subtract."
        )
    if values.get("background_slope"):
        raise ValueError(
            "A background that drifts has no Problem, since transport does not explain it. "
            "Subtract it from the readings, and fit again."
        )
    if setup.below_inlet and domain is not None and np.ravel(domain)[0] != 0:
        raise ValueError(f"domain = {domain} does not start at the inlet. Give (0, length).")
    if setup.inflow is not None:
        end = np.append(setup.inflow.jump_times, setup.inflow.times).max()
        if setup.inflow.passed(0.0)[2][-1] > 1e-4 * setup.inflow.passed(max(end, 0.0))[2][-1]:
            raise ValueError(
                "The inflow starts before t = 0, where a Problem does. Count the times of the "
                "inflow and the readings from its start, and fit again."
            )


def _jumps(setup: Setup, values: Mapping[str, float]) -> tuple[float, float]:
    every = {**setup.own, **values}
    return every["alpha"], every.get("skew", 0.0)


def _fed(
    setup: Setup, readings: Readings, values: Mapping[str, float], factor: float
) -> float | Callable[[Array], Array]:
    """The concentration of the water that enters, times `factor`."""
    height, level = factor * values["amplitude"], factor * values.get("background", 0.0)
    signal = setup.signal
    if isinstance(signal, Series):
        signal = Series(signal.times, height * signal.values, signal.kind)
    elif signal is not None:
        signal = Pulse(height * signal.value, signal.duration, signal.start)
    elif "duration" in values:
        signal = Pulse(height, values["duration"])
    elif setup.step:
        return level + height
    else:
        nearest = np.array([readings.x[readings.x > 0].min()])
        delay, first = arrival(nearest, _latest(readings, values), setup.model, values)
        duration = _INSTANT * float(first[0] - delay[0])
        signal = Pulse(height / (values["velocity"] * duration), duration)
    return (lambda t: level + signal(t)) if level else signal


def _upkeep(
    setup: Setup, values: Mapping[str, float], filled: bool
) -> Callable[[Array, Array], Array] | None:
    """The source that keeps a background level, against decay and against an empty store."""
    level, decay, memory = values.get("background"), values.get("decay", 0.0), setup.model.memory
    empty = memory is not None and not (filled or memory.holds_release)
    if not level or not (decay or empty):
        return None
    if not empty:
        return lambda x, t: jnp.full_like(x, level * decay)
    if "order" in values:
        raise ValueError(
            f"A pulse on a background has no Problem in the {setup.name} model on the open line: "
            "its store would be full of the one and empty of the other. Subtract the background "
            "from the readings, and fit again."
        )
    capacity, rate = values["capacity"], values["rate"]
    return lambda x, t: jnp.full_like(x, level * (decay + capacity * rate * jnp.exp(-rate * t)))


def _latest(readings: Readings, values: Mapping[str, float]) -> float:
    return float(readings.t.max() - values.get("released_at", 0.0))


def _domain(setup: Setup, readings: Readings, values: Mapping[str, float]) -> tuple[float, float]:
    (alpha, skew), memory = _jumps(setup, values), setup.model.memory
    velocity, dispersion, moving = (
        values["velocity"],
        values["dispersion"],
        _latest(readings, values),
    )
    if memory is not None:  # Chernoff's bound on the time that tracer spends in motion
        s = np.geomspace(1, 1e6, 60) / moving
        moving = np.min((_DEPTH + s * moving) / memory.psi(s, values))
    times = np.linspace(0, moving, 50)
    spread = np.sin(np.pi / 2 * (alpha - 1))
    scales = (dispersion * times * spread) ** (1 / alpha)
    lags = skew * np.sin(np.pi / 2 * (2 - alpha)) / spread * scales
    bulk = velocity * times - lags
    padding = scales[-1] * (_LIGHT_PADDING if setup.below_inlet else _PADDING)
    if tempering := values.get("tempering"):
        variance = alpha * (alpha - 1) * dispersion * tempering ** (alpha - 2) * moving
        if (reach := 6 * np.sqrt(variance) + 4 / tempering) < padding + abs(lags[-1]):
            bulk, padding = velocity * times, reach
        else:
            bulk = np.append(bulk, velocity * times)
    places = np.concatenate([bulk, readings.x])
    low, high = float(places.min() - padding), float(places.max() + padding)
    if not setup.below_inlet:
        # Tracer from the left end has not decayed as the rest has, so it must not arrive.
        stale = setup.step and memory is not None and values.get("decay") and velocity > 0
        return low - velocity * moving * bool(stale), high
    if alpha == 2:  # only jumps bring tracer back from far downstream
        high = min(high, 1.1 * float(readings.x.max()) + _DEPTH * dispersion / velocity)
    return 0.0, high
