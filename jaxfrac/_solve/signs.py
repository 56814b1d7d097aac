"""Signs, in a finished run, that its grid, its step or its precision does not resolve it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._solve.status import Caution, Failure, maxima
from jaxfrac._time.marching import Outcome
from jaxfrac._time.readout import Readings

# A Gaussian reaches this fourth difference when its width σ is about two cells.
_ROUGH_IN_SPACE = 0.12
_ROUGH_IN_TIME = 0.02
_UNDERSHOOT = 0.02
_DECAYED = 1e-4  # of the initial data: what is left below this is not judged by its own size
_ROUND_OFF_CAUTION, _ROUND_OFF_FAILURE = 1e-3, 5e-2

Flags = tuple[dict[Failure, Array], dict[Caution, Array]]


def signs_in(
    readings: Readings, judged: Array, axes: tuple[int, ...], initial_size: Array
) -> dict[Caution, Array]:
    """Judge the readings where `judged` holds, each against the largest value along `axes`."""
    values, in_space, in_time = (jnp.where(judged, p, 0) for p in lax.stop_gradient(readings[:3]))
    size, rough, sudden, dip = maxima(
        jnp.abs(values), jnp.abs(in_space), jnp.abs(in_time), -values, axes=axes
    )
    scale = jnp.maximum(size, _DECAYED * lax.stop_gradient(initial_size))
    rough, sudden, dip = maxima(
        rough > _ROUGH_IN_SPACE * scale,
        sudden > _ROUGH_IN_TIME * scale,
        dip > _UNDERSHOOT * scale,
    )
    return {Caution.GRID: rough, Caution.STEP: sudden, Caution.UNDERSHOOT: dip}


def strain_in(outcome: Outcome) -> Flags:
    """What the measured errors of the linear solves and of the reaction mean."""
    unsolved = ~(outcome.solve_error < 1) | jnp.isinf(outcome.strain.iterations)
    return (
        {Failure.LINEAR_SOLVE: unsolved, Failure.ROUND_OFF: outcome.round_off > _ROUND_OFF_FAILURE},
        {
            Caution.ROUND_OFF: outcome.round_off > _ROUND_OFF_CAUTION,
            Caution.STEP: outcome.strain.reaction_change > _ROUGH_IN_TIME,
        },
    )
