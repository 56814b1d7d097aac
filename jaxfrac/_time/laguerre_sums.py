"""The running sums of a Laguerre series, to which terms are added a block at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._jax.loops import select
from jaxfrac._space.space import Factors
from jaxfrac._time.laguerre_plan import Plan, Spectrum
from jaxfrac._time.laguerre_weights import Recurrence, next_weights
from jaxfrac._time.marching import Outcome, no_strain
from jaxfrac._time.memory import State
from jaxfrac._time.pieces import Pieces
from jaxfrac._time.readout import Outputs
from jaxfrac._time.system import System

_MOST_AT_ONCE, _NUMBERS_AT_ONCE = 32, 2**19  # terms, and the values of u in them
_FADED = 1e6  # rounding errors of the peak, below which a sum may have less than two digits


class Task(NamedTuple):
    system: System
    outputs: Outputs
    t_end: Array
    spectrum: Spectrum
    is_doomed: Array  # whether the result will be NaN anyway, so that a few terms will do


class _Handover(NamedTuple):
    """The state from which a piece starts, and the sum that will give the one at its end."""

    start: State
    end: State
    weight: Array

    def passed_on(self, is_empty: Array) -> "_Handover":
        """For the next piece. One of no length starts with its whole sum."""
        start = jax.tree.map(lambda leaf: leaf / self.weight, self.end)
        weight = is_empty.astype(self.weight.dtype)
        return _Handover(start, jax.tree.map(lambda leaf: weight * leaf, start), weight)


class Sums(NamedTuple):
    values: Array
    weights: Float[Array, " lags"]  # those so far; dividing by them keeps a constant exact
    means: Float[Array, " lags"]  # of the whole field
    height: Array
    peak: Array
    iterations: Array
    recurrence: Recurrence
    state: State  # C^k of the start
    handover: _Handover | None  # None for a run in one piece


def terms_at_once(system: System) -> int:
    return min(max(_NUMBERS_AT_ONCE // system.initial.size, 2), _MOST_AT_ONCE)


def nothing(task: Task, pieces: Pieces) -> Sums:
    """A lag of 0 starts with its whole sum."""
    outputs, state = task.outputs, task.system.start()
    weights, zero = (pieces.lags <= 0).astype(task.t_end.dtype), jnp.zeros_like(task.t_end)
    at_start = pieces.of_outputs(weights)[..., None]
    return Sums(
        values=outputs.weighted(at_start, task.system.observe(state)[None]),
        weights=weights,
        means=jnp.zeros_like(weights),
        height=jnp.zeros_like(outputs.times),
        peak=zero,
        iterations=zero,
        recurrence=Recurrence.start(jnp.zeros_like(weights)),
        state=state,
        handover=_Handover(state, state, zero + 1) if pieces.count > 1 else None,
    )


def added(
    task: Task,
    pieces: Pieces,
    plan: Plan,
    factors: Factors,
    place: tuple[Array, Array],
    sums: Sums,
) -> Sums:
    """The sums with one more block of terms. `place` holds the pass, and its blocks so far."""
    (index, done), system, dtype = place, task.system, task.t_end.dtype
    gamma, piece, is_first = plan.gamma[index], plan.piece[index], done == 0
    at_once, is_own = terms_at_once(system), plan.owner == index
    terms = (done * at_once).astype(dtype) + np.arange(at_once, dtype=dtype)
    sigma = jnp.where(is_own, pieces.lags, 0) / gamma
    recurrence = select(is_first, Recurrence.start(sigma), sums.recurrence)
    recurrence, weights = next_weights(recurrence, sigma, plan.taper, terms)
    counted = jnp.where((pieces.lags > 0)[None], weights, weights - lax.stop_gradient(weights))
    weights = jnp.where(is_own[None], counted, 0)

    handover, end_weights = sums.handover, None
    if handover is not None:
        is_new = is_first & ((index == 0) | (plan.piece[index - 1] != piece))
        is_empty, end_weights = (
            pieces.of_end(pieces.lags, piece) <= 0,
            pieces.of_end(weights, piece),
        )
        current = select(is_new, handover.passed_on(is_empty), handover)
        handover = current._replace(weight=current.weight + end_weights.sum())
    forcing = system.forcing(pieces.middles[piece])

    def term(carry: tuple[State, State | None], weight: Array | None) -> tuple[tuple, tuple]:
        state, end = carry
        middle, iterations = system.implicit_step(factors, gamma, state, forcing, None)
        if end is not None:
            end = jax.tree.map(lambda total, part: total + weight * part, end, middle)
        state = jax.tree.map(lambda w, u: 2 * w - u, middle, state)
        return (state, end), (system.observe(middle), iterations)

    start = system.start() if handover is None else handover.start
    carry = select(is_first, start, sums.state), None if handover is None else handover.end
    (state, end), (observed, iterations) = lax.scan(term, carry, end_weights, length=at_once)
    # Crank–Nicolson itself is near each time at the term σ/2, and so shows the size of u there.
    is_near = pieces.of_outputs(is_own & (sigma / 2 >= terms[0]))
    height = jnp.max(jnp.abs(lax.stop_gradient(observed[-1])))
    own = jnp.moveaxis(pieces.of_outputs(weights), 0, -1)
    return Sums(
        values=sums.values + task.outputs.weighted(own, observed),
        weights=sums.weights + weights.sum(axis=0),
        means=sums.means + lax.stop_gradient(observed.mean(axis=1) @ weights),
        height=jnp.where(is_near, height, sums.height),
        peak=jnp.maximum(sums.peak, jnp.max(jnp.abs(lax.stop_gradient(observed[0])))),
        iterations=sums.iterations + iterations.sum(),
        recurrence=recurrence,
        state=state,
        handover=None if handover is None or end is None else handover._replace(end=end),
    )


def outcome_of(
    task: Task,
    pieces: Pieces,
    plan: Plan,
    sums: Sums,
    blocks: Array,
    errors: Array,
    is_too_long: Array,
) -> Outcome:
    outputs, terms = task.outputs, blocks * terms_at_once(task.system)
    weights = pieces.of_outputs(sums.weights)
    readings = outputs.nothing(jax.eval_shape(task.system.observe, sums.state))
    if outputs.probe is None:
        readings = readings._replace(values=sums.values / weights[:, None])
    else:
        readings = readings._replace(values=sums.values / weights, height=sums.height)
    # A solve that errs by δ moves a rate by δ/γ, however many terms there are.
    count, round_off = terms.sum(dtype=jnp.int32), errors @ plan.pace
    iterations = sums.iterations / jnp.maximum(count, 1).astype(errors.dtype)
    strain = no_strain(jnp.zeros_like(round_off))._replace(iterations=iterations)
    error = jnp.exp(-task.spectrum.lifetime) + round_off
    has_faded = _has_faded(outputs, pieces, sums)
    return Outcome(readings, strain, errors.max(), round_off, error, count, is_too_long, has_faded)


def _has_faded(outputs: Outputs, pieces: Pieces, sums: Sums) -> Array:
    """Whether nothing is left at any time, here or elsewhere. Small values alone are no sign."""
    is_later, floor = outputs.times > 0, _FADED * jnp.finfo(sums.peak.dtype).eps * sums.peak
    means = pieces.of_outputs(sums.means)
    is_read = is_later[:, None] if outputs.probe is None else is_later
    is_left = (is_read & (jnp.abs(sums.values) >= floor)).any()
    return is_later.any() & ~is_left & ~(is_later & (jnp.abs(means) >= floor)).any()
