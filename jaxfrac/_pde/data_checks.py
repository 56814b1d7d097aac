"""Signs that a run does not see its data as the user meant them.

A narrow pulse that the nodes or the steps miss leaves a smooth solution of the wrong size, so
nothing in the result would show it.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfrac._pde.boundaries import Dirichlet, Outflow, end_data
from jaxfrac._pde.crank_nicolson import Schedule
from jaxfrac._pde.model import Model
from jaxfrac._pde.status import Caution

_MISSED = 0.02
_END_SAMPLES, _SOURCE_SAMPLES = 8192, 256
_GOLDEN = (math.sqrt(5) - 1) / 2


def data_cautions(model: Model, initial_between: Array | None) -> dict[Caution, Any]:
    """`initial_between` holds an initial function's values halfway between the nodes."""
    velocity = jnp.broadcast_to(model.problem.velocity, model.x.shape)
    enters: Any = False
    for (node, end), inward in zip(model.ends, (1, -1), strict=True):
        if isinstance(end, Outflow):
            enters |= inward * velocity[node] > 0
    cautions = {Caution.INFLOW: enters}
    if initial_between is not None:
        on_nodes = jnp.abs(jnp.asarray(model.problem.initial)) @ model.widths
        between = jnp.sum(jnp.abs(initial_between))
        # The truth is about their mean, so the nodes are off by half the difference.
        cautions[Caution.INITIAL] = _differ(on_nodes, (on_nodes + between) / 2)
    return cautions


def misses_data_in_time(model: Model, schedule: Schedule, tau: Array) -> Any:
    """Whether the source or an end delivers another amount at the steps' times than it should."""

    def misses(data: Any, samples: int, batch: int | None, at_step_ends: bool) -> Array:
        data = lax.stop_gradient(data)
        # One time in each of `samples` equal parts, at offsets that no period can keep up with.
        index = np.arange(samples)
        place = (
            jnp.asarray((index + (index + 1) * _GOLDEN % 1) / samples, tau.dtype) * schedule.steps
        )
        seen = jnp.round(place) if at_step_ends else schedule.data_time(place)
        times = lax.stop_gradient(tau) * jnp.concatenate([place, seen])
        sizes = lax.map(lambda t: jnp.sum(jnp.abs(data(t))), times, batch_size=batch)
        return _differ(*sizes.reshape(2, samples).sum(axis=1))

    missed: Any = False
    if callable(model.problem.source):
        missed |= misses(model.problem.source, _SOURCE_SAMPLES, None, False)
    for _, end in model.ends:
        if callable(end_data(end)):
            missed |= misses(
                end_data(end), _END_SAMPLES, 2 * _END_SAMPLES, isinstance(end, Dirichlet)
            )
    return missed


def _differ(one: Array, other: Array) -> Array:
    return jnp.abs(one - other) > _MISSED * jnp.maximum(one, other)
