"""The solution of a linear problem whose data are constant but for a few jumps, as a series.

With Z for the implicit Euler step of length γ, and C = 2Z − 1 for Crank–Nicolson's of 2γ,

    u(t) = Σ_k 2 (−1)^k e^(−t/γ) L_k(2t/γ) · Z C^k u(0),

by the generating function of Laguerre's polynomials, as in Weeks's inversion of a Laplace
transform. So Crank–Nicolson's midpoints, summed with these weights, have no error from their steps,
and each term is one linear solve. A jump in the data ends a piece, and the next starts from there.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfrac._jax.derivatives import jvp_of_moving
from jaxfrac._jax.loops import repeat
from jaxfrac._space.space import Factors
from jaxfrac._time.laguerre_plan import BANDS, Plan, plan_of
from jaxfrac._time.laguerre_sums import Sums, Task, added, nothing, outcome_of, terms_at_once
from jaxfrac._time.marching import Outcome, Report
from jaxfrac._time.pieces import Pieces, pieces_of
from jaxfrac._time.system import System

_MOST_TERMS = 2**22
_LIGHT_STATE = 2**12  # numbers, up to which reverse mode may keep a state for each few terms


_factorise = jax.jit(System.factorise)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def integrate(report: Report | None, task: Task) -> Outcome:
    system, pieces = task.system, pieces_of(task.system, task.outputs.times, task.t_end)
    plan = _planned(task, pieces, pieces.count * BANDS, pieces.lags > 0)
    blocks, is_too_long = _blocks(task, plan, _MOST_TERMS)

    def one_pass(index: Array, carry: tuple[Sums, Array]) -> tuple[Sums, Array]:
        factors = _factorise(system, plan.gamma[index])

        def block(done: Array, sums: Sums) -> Sums:
            if report is not None:
                before = jnp.where(jnp.arange(len(blocks), dtype=index.dtype) < index, blocks, 0)
                report((before.sum(dtype=done.dtype) + done) / blocks.sum(dtype=done.dtype))
            return added(task, pieces, plan, factors, (index, done), sums)

        sums = lax.fori_loop(jnp.int32(0), blocks[index], block, carry[0])
        return sums, carry[1].at[index].set(factors.error)

    carry = nothing(task, pieces), jnp.zeros_like(plan.gamma)
    if len(blocks) == 1:
        sums, errors = one_pass(jnp.int32(0), carry)
    else:
        sums, errors = lax.fori_loop(jnp.int32(0), plan.passes, one_pass, carry)
    return outcome_of(task, pieces, plan, sums, blocks, errors, is_too_long)


def _most_terms_with_derivatives(system: System) -> int:
    """Reverse mode sets memory aside for this many."""
    return max(2**13, 16 * max(system.space.shape)) * (2 if system.signals else 1)


def _derivative(
    report: Report | None, primals: tuple[Task], tangents: tuple[Task]
) -> tuple[Outcome, Outcome]:
    """A loop of unknown length has no reverse mode, so this one has room for the longest run.

    It reports no progress, which reverse mode would repeat backwards.
    """
    fixed = lax.stop_gradient(primals[0])
    system, at_once = fixed.system, terms_at_once(fixed.system)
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

        def block(sums: Sums, count: Array) -> Sums:
            if room == 1:
                return added(task, pieces, plan, factors, (jnp.int32(0), count), sums)
            index = jnp.sum(stops <= count, dtype=jnp.int32)
            own = jax.tree.map(lambda stack: stack[index], factors)
            return added(task, pieces, plan, own, (index, count - (stops - blocks)[index]), sums)

        sums = repeat(block, nothing(task, pieces), stops[-1], shape, is_heavy)
        return outcome_of(
            task, pieces, plan, sums, blocks, jnp.atleast_1d(factors.error), is_too_long
        )

    return jvp_of_moving(summed, primals[0], tangents[0])


integrate.defjvp(_derivative, symbolic_zeros=True)


def _planned(task: Task, pieces: Pieces, room: int, needs_terms: Array) -> Plan:
    room = min(room, pieces.lags.size)
    is_wanted = pieces.is_wanted & needs_terms
    return plan_of(task.spectrum, pieces.lags, pieces.of_lag, is_wanted, (pieces.count, room))


def _blocks(task: Task, plan: Plan, most: int) -> tuple[Array, Array]:
    """How often each pass adds terms, and whether the run is past its limit."""
    at_once = terms_at_once(task.system)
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
    empty = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), jnp.minimum(plan.passes, room), add, empty)
