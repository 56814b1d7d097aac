"""Signs that a run does not see its data as the user meant them.

A narrow pulse that the nodes or the steps miss leaves a smooth solution of the wrong size, so
nothing in the result would show it.
"""

from typing import TypeGuard

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfrac._jax.elementary import GOLDEN
from jaxfrac._problem.prepared import Prepared
from jaxfrac._solve.status import Caution
from jaxfrac._time.schedule import Schedule
from jaxfrac._time.system import Signal, System

_MISSED = 0.02
_END_SAMPLES, _SOURCE_SAMPLES = 8192, 256
_LONE_NODE, _FEWEST_NODES = 0.3, 32


def data_cautions(problem: Prepared, corrected: bool) -> dict[Caution, Array | bool]:
    medium, sampling = problem.medium, problem.sampling
    velocity = jnp.atleast_1d(medium.velocity)
    enters: Array | bool = False
    for end, inward in zip(medium.ends, (velocity[0], -velocity[-1]), strict=True):
        if end.passes_drift:
            enters |= inward > 0
    cautions = {Caution.INFLOW: enters}
    if sampling.initial_between is not None:
        on_nodes = jnp.trapezoid(jnp.abs(jnp.asarray(problem.initial)))
        between = jnp.sum(jnp.abs(sampling.initial_between))
        # The truth is about their mean, so the nodes are off by half the difference.
        cautions[Caution.INITIAL] = _differ(on_nodes, (on_nodes + between) / 2)
    if sampling.is_initial_too_narrow is not None:
        cautions[Caution.INITIAL] = sampling.is_initial_too_narrow
    doubts = list(sampling.other_too_narrow)
    if corrected and sampling.has_decay_at_nodes and medium.n >= _FEWEST_NODES:
        # Node values cannot say how wide a barrier of one or two nodes is.
        doubts.append(jnp.max(jnp.abs(medium.decay)) > _LONE_NODE * jnp.sum(jnp.abs(medium.decay)))
    return cautions | {Caution.DATA_IN_SPACE: bool(doubts) and jnp.stack(doubts).any()}


def misses_data_in_time(system: System, schedule: Schedule, tau: Array) -> Array | bool:
    """Whether the source or an end delivers another amount at the steps' times than it should."""

    def misses(data: Signal, samples: int, batch: int | None, at_step_ends: bool) -> Array:
        data = lax.stop_gradient(data)
        # One time in each of `samples` equal parts, at offsets that no period can keep up with.
        index = np.arange(samples)
        place = (
            jnp.asarray((index + (index + 1) * GOLDEN % 1) / samples, tau.dtype) * schedule.steps
        )
        seen = jnp.round(place) if at_step_ends else schedule.data_time(place)
        times = lax.stop_gradient(tau) * jnp.concatenate([place, seen])
        sizes = lax.map(lambda t: jnp.sum(jnp.abs(data(t))), times, batch_size=batch)
        return _differ(*sizes.reshape(2, samples).sum(axis=1))

    def is_sampled(data: Array | Signal | None) -> TypeGuard[Signal]:
        return callable(data) and not (system.is_corrected and data.breaks)

    missed: Array | bool = False
    if is_sampled(system.source):
        missed |= misses(system.source, _SOURCE_SAMPLES, None, False)
    for data, holds in zip(system.ends, system.space.holds, strict=True):
        if is_sampled(data):
            missed |= misses(data, _END_SAMPLES, 2 * _END_SAMPLES, holds)
    return missed


def _differ(one: Array, other: Array) -> Array:
    return jnp.abs(one - other) > _MISSED * jnp.maximum(one, other)
