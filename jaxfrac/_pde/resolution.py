"""Signs, in a finished run, that its grid, its step or its precision does not resolve it."""

import operator
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._pde.boundaries import end_data
from jaxfrac._pde.initial import PointMass
from jaxfrac._pde.model import Model
from jaxfrac._pde.readout import Readings
from jaxfrac._pde.status import Caution, Failure, maxima
from jaxfrac._schemes import is_stable

# A Gaussian reaches this fourth difference when its width σ is about two cells.
_ROUGH_IN_SPACE = 0.12
_ROUGH_IN_TIME = 0.02
_UNDERSHOOT = 0.02
_DECAYED = 1e-4  # of the initial data: what is left below this is not judged by its own size
_ROUND_OFF_CAUTION, _ROUND_OFF_FAILURE = 1e-3, 5e-2


def verdict(
    model: Model, readings: Readings, judged: Any, axes: tuple[int, ...], reaction_change: Any = 0.0
) -> tuple[dict[Failure, Any], dict[Caution, Any]]:
    """Judge the readings where `judged` holds, each against the largest value along `axes`."""
    values, in_space, in_time = (jnp.where(judged, part, 0) for part in lax.stop_gradient(readings))
    size, rough, jerky, dip = maxima(
        jnp.abs(values), jnp.abs(in_space), jnp.abs(in_time), -values, axes=axes
    )
    initial = lax.stop_gradient(model.initial_state())
    scale = jnp.maximum(size, _DECAYED * (jnp.abs(initial) @ model.widths) / model.n)
    infinite, rough, jerky, dip = maxima(
        ~jnp.isfinite(size),
        rough > _ROUGH_IN_SPACE * scale,
        jerky > _ROUGH_IN_TIME * scale,
        dip > _UNDERSHOOT * scale,
    )
    return {Failure.NOT_FINITE: infinite}, {
        Caution.GRID: rough,
        Caution.STEP: jerky | (reaction_change > _ROUGH_IN_TIME),
        Caution.UNDERSHOOT: dip & _has_no_negative_data(model, initial),
        Caution.UNSTABLE: ~jnp.asarray(is_stable(model.problem.alpha, model.scheme)),
    }


def round_off(
    error: Array, iterations: Array, solves: int
) -> tuple[dict[Failure, Any], dict[Caution, Any]]:
    """What the measured error of one linear solve means, when `solves` of them add up."""
    total = error * solves
    unsolved = ~(error < 1) | jnp.isinf(iterations)
    failures = {Failure.LINEAR_SOLVE: unsolved, Failure.ROUND_OFF: total > _ROUND_OFF_FAILURE}
    return failures, {Caution.ROUND_OFF: total > _ROUND_OFF_CAUTION}


def _has_no_negative_data(model: Model, initial: Array) -> Array:
    """True only where that is plain to see, so never for functions of time."""
    problem = model.problem
    data = [problem.source, problem.reaction, end_data(problem.left), end_data(problem.right)]
    pulse = problem.initial
    data += [pulse.mass, pulse.background] if isinstance(pulse, PointMass) else [initial]
    if any(map(callable, data)):
        return jnp.bool_(False)
    return ~reduce(operator.or_, maxima(*(part < 0 for part in data if part is not None)))
