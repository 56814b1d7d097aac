"""The solution of a linear problem whose data are constant but for a few jumps, as a series.

With Z for the implicit Euler step of length γ, and C = 2Z − 1 for Crank–Nicolson's of 2γ,

    u(t) = Σ_k 2 (−1)^k e^(−t/γ) L_k(2t/γ) · Z C^k u(0),

by the generating function of Laguerre's polynomials, as in Weeks's inversion of a Laplace
transform. So Crank–Nicolson's midpoints, summed with these weights, have no error from their steps,
and each term is one linear solve. A jump in the data ends a piece, and the next starts from there.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._jax.derivatives import jvp_of_moving
from jaxfrac._jax.loops import repeat, select
from jaxfrac._space.space import Factors
from jaxfrac._time.laguerre_plan import BANDS, Plan, Spectrum, plan_of
from jaxfrac._time.laguerre_weights import Recurrence, next_weights
from jaxfrac._time.marching import Outcome, Report, no_strain
from jaxfrac._time.memory import State
from jaxfrac._time.pieces import Pieces, pieces_of
from jaxfrac._time.readout import Outputs
from jaxfrac._time.system import System

_MOST_TERMS = 2**22
_MOST_AT_ONCE, _NUMBERS_AT_ONCE = 32, 2**19  # terms, and the values of u in them
_FADED = 1e6  # rounding errors of the peak, below which a sum may have less than two digits
_LIGHT_STATE = 2**12  # numbers, up to which reverse mode may keep a state for each few terms


class Task(NamedTuple):
    system: System
    outputs: Outputs
    t_end: Array
    spectrum: Spectrum
    is_doomed: Array  # whether the result will be NaN anyway, so that a few terms will do


class _Sums(NamedTuple):
    values: Array
    weights: Float[Array, " lags"]  # those so far; dividing by them keeps a constant exact
    means: Float[Array, " lags"]  # of the whole field
    height: Array
    peak: Array
    iterations: Array
    recurrence: Recurrence
    state: State  # C^k of the start
    handover: (
        tuple[State, State, Array] | None
    )  # the piece's start; the sum for its end; its weight


_factorise = jax.jit(System.factorise)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def integrate(report: Report | None, task: Task) -> Outcome:
    system, pieces = task.system, pieces_of(task.system, task.outputs.times, task.t_end)
    plan = _planned(task, pieces, pieces.count * BANDS, pieces.lags > 0)
    blocks, is_too_long = _blocks(task, plan, _MOST_TERMS)

    def one_pass(index: Array, carry: tuple[_Sums, Array]) -> tuple[_Sums, Array]:
        factors = _factorise(system, plan.gamma[index])

        def block(done: Array, sums: _Sums) -> _Sums:
            if report is not None:
                before = jnp.where(jnp.arange(len(blocks), dtype=index.dtype) < index, blocks, 0)
                report((before.sum(dtype=done.dtype) + done) / blocks.sum(dtype=done.dtype))
            return _added(task, pieces, plan, factors, (index, done), sums)

        sums = lax.fori_loop(jnp.int32(0), blocks[index], block, carry[0])
        return sums, carry[1].at[index].set(factors.error)

    carry = _nothing(task, pieces), jnp.zeros_like(plan.gamma)
    if len(blocks) == 1:
        sums, errors = one_pass(jnp.int32(0), carry)
    else:
        sums, errors = lax.fori_loop(jnp.int32(0), plan.passes, one_pass, carry)
    return _outcome(task, plan, sums, blocks, errors, is_too_long)


def _most_terms_with_derivatives(system: System) -> int:
    """Reverse mode sets memory aside for this many."""
    return max(2**13, 16 * max(system.space.shape)) * (2 if system.signals else 1)


def _derivative(
    report: Report | None, primals: tuple[Task], tangents: tuple[Task]
) -> tuple[Outcome, Outcome]:
    """A loop of unknown length has no reverse mode, so this one has room for the longest run."""
    fixed = lax.stop_gradient(primals[0])
    system, at_once = fixed.system, _terms_at_once(fixed.system)
    pieces = pieces_of(system, fixed.outputs.times, fixed.t_end)
    # A lag of 0 needs no terms for its value, but does for its derivative.
    plan = _planned(fixed, pieces, 2 * pieces.count + 4, jnp.bool_(True))
    most, room = _most_terms_with_derivatives(system), len(plan.gamma)
    blocks, is_too_long = _blocks(fixed, plan, most)
    stops = jnp.cumsum(blocks, dtype=jnp.int32)
    factors = _all_factors(system, plan)

    start = jax.eval_shape(system.start)
    is_heavy = sum(leaf.size for leaf in jax.tree.leaves(start)) > _LIGHT_STATE
    length = math.isqrt(most // at_once) if is_heavy else 1
    shape = -(-most // at_once // length), length

    def summed(task: Task) -> Outcome:
        task = task._replace(system=task.system.differentiable())
        pieces = pieces_of(task.system, task.outputs.times, lax.stop_gradient(task.t_end))

        def block(sums: _Sums, count: Array) -> _Sums:
            if report is not None:
                report(count / stops[-1])
            if room == 1:
                return _added(task, pieces, plan, factors, (jnp.int32(0), count), sums)
            index = jnp.sum(stops <= count, dtype=jnp.int32)
            own = jax.tree.map(lambda stack: stack[index], factors)
            return _added(task, pieces, plan, own, (index, count - (stops - blocks)[index]), sums)

        sums = repeat(block, _nothing(task, pieces), stops[-1], shape, is_heavy)
        return _outcome(task, plan, sums, blocks, jnp.atleast_1d(factors.error), is_too_long)

    return jvp_of_moving(summed, primals[0], tangents[0])


integrate.defjvp(_derivative, symbolic_zeros=True)


def _planned(task: Task, pieces: Pieces, room: int, needs_terms: Array) -> Plan:
    room = min(room, pieces.lags.size)
    is_wanted = pieces.is_wanted & needs_terms
    return plan_of(task.spectrum, pieces.lags, pieces.of_lag, is_wanted, (pieces.count, room))


def _terms_at_once(system: System) -> int:
    return min(max(_NUMBERS_AT_ONCE // system.initial.size, 2), _MOST_AT_ONCE)


def _blocks(task: Task, plan: Plan, most: int) -> tuple[Array, Array]:
    """How often each pass adds terms, and whether the run is past its limit."""
    at_once = _terms_at_once(task.system)
    blocks = jnp.ceil(plan.terms / at_once)
    is_too_long = ~(blocks.sum() * at_once <= most) | (plan.passes > len(blocks))
    is_first = np.eye(1, len(blocks), dtype=np.int32)[0]
    cut_short = jnp.where(is_too_long | task.is_doomed, is_first, blocks.astype(jnp.int32))
    return cut_short, is_too_long


def _all_factors(system: System, plan: Plan) -> Factors:
    """Stacked, if there is room for more than one pass."""
    if len(plan.gamma) == 1:
        return _factorise(system, plan.gamma[0])

    def add(index: Array, stacks: Factors) -> Factors:
        factors = _factorise(system, plan.gamma[index])
        return jax.tree.map(lambda stack, one: stack.at[index].set(one), stacks, factors)

    shapes, room = jax.eval_shape(_factorise, system, plan.gamma[0]), len(plan.gamma)
    nothing = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), jnp.minimum(plan.passes, room), add, nothing)


def _nothing(task: Task, pieces: Pieces) -> _Sums:
    """A lag of 0 starts with its whole sum."""
    outputs, state = task.outputs, task.system.start()
    weights, zero = (pieces.lags <= 0).astype(task.t_end.dtype), jnp.zeros_like(task.t_end)
    at_start = pieces.of_outputs(weights)[..., None]
    return _Sums(
        values=outputs.weighted(at_start, task.system.observe(state)[None]),
        weights=weights,
        means=jnp.zeros_like(weights),
        height=jnp.zeros_like(outputs.times),
        peak=zero,
        iterations=zero,
        recurrence=Recurrence.start(jnp.zeros_like(weights)),
        state=state,
        handover=(state, state, zero + 1) if pieces.count > 1 else None,
    )


def _added(
    task: Task,
    pieces: Pieces,
    plan: Plan,
    factors: Factors,
    place: tuple[Array, Array],
    sums: _Sums,
) -> _Sums:
    """The sums with one more block of terms. `place` holds the pass, and its blocks so far."""
    (index, done), system, dtype = place, task.system, task.t_end.dtype
    gamma, piece, is_first = plan.gamma[index], plan.piece[index], done == 0
    at_once, is_own = _terms_at_once(system), plan.owner == index
    terms = (done * at_once).astype(dtype) + np.arange(at_once, dtype=dtype)
    sigma = jnp.where(is_own, pieces.lags, 0) / gamma
    recurrence = select(is_first, Recurrence.start(sigma), sums.recurrence)
    recurrence, weights = next_weights(recurrence, sigma, plan.taper, terms)
    counted = jnp.where((pieces.lags > 0)[None], weights, weights - lax.stop_gradient(weights))
    weights = jnp.where(is_own[None], counted, 0)

    start, end, end_weights = system.start(), None, None
    if sums.handover is not None:
        start, end, total = sums.handover
        is_new = is_first & ((index == 0) | (plan.piece[index - 1] != piece))
        divisor = jnp.where(is_new, total, 1)
        start = select(is_new, jax.tree.map(lambda leaf: leaf / divisor, end), start)
        length, end_weights = pieces.of_end(pieces.lags, piece), pieces.of_end(weights, piece)
        given = (length <= 0).astype(dtype)
        end, total = select(is_new, jax.tree.map(lambda a: given * a, (start, 1)), (end, total))
    forcing = system.forcing(pieces.middles[piece])

    def term(carry: tuple[State, State | None], weight: Array | None) -> tuple[tuple, tuple]:
        state, end = carry
        middle, iterations = system.implicit_step(factors, gamma, state, forcing, None)
        if end is not None:
            end = jax.tree.map(lambda total, part: total + weight * part, end, middle)
        state = jax.tree.map(lambda w, u: 2 * w - u, middle, state)
        return (state, end), (system.observe(middle), iterations)

    carry = select(is_first, start, sums.state), end
    (state, end), (observed, iterations) = lax.scan(term, carry, end_weights, length=at_once)
    # Crank–Nicolson itself is near each time at the term σ/2, and so shows the size of u there.
    is_near = pieces.of_outputs(is_own & (sigma / 2 >= terms[0]))
    height = jnp.max(jnp.abs(lax.stop_gradient(observed[-1])))
    own = jnp.moveaxis(pieces.of_outputs(weights), 0, -1)
    return _Sums(
        values=sums.values + task.outputs.weighted(own, observed),
        weights=sums.weights + weights.sum(axis=0),
        means=sums.means + lax.stop_gradient(observed.mean(axis=1) @ weights),
        height=jnp.where(is_near, height, sums.height),
        peak=jnp.maximum(sums.peak, jnp.max(jnp.abs(lax.stop_gradient(observed[0])))),
        iterations=sums.iterations + iterations.sum(),
        recurrence=recurrence,
        state=state,
        handover=None if end is None else (start, end, total + jnp.sum(jnp.asarray(end_weights))),
    )


def _outcome(
    task: Task, plan: Plan, sums: _Sums, blocks: Array, errors: Array, is_too_long: Array
) -> Outcome:
    outputs, terms = task.outputs, blocks * _terms_at_once(task.system)
    weights = sums.weights[: outputs.times.size].reshape(outputs.times.shape)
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
    has_faded = _has_faded(outputs, sums)
    return Outcome(readings, strain, errors.max(), round_off, error, count, is_too_long, has_faded)


def _has_faded(outputs: Outputs, sums: _Sums) -> Array:
    """Whether nothing is left at any time, here or elsewhere. Small values alone are no sign."""
    is_later, floor = outputs.times > 0, _FADED * jnp.finfo(sums.peak.dtype).eps * sums.peak
    means = sums.means[: is_later.size].reshape(is_later.shape)
    is_read = is_later[:, None] if outputs.probe is None else is_later
    is_left = (is_read & (jnp.abs(sums.values) >= floor)).any()
    return is_later.any() & ~is_left & ~(is_later & (jnp.abs(means) >= floor)).any()
