"""Runge–Kutta steps whose length follows their error.

A `while_loop` finds the steps, and that is all a plain run does. It has no reverse mode, so a
derivative takes the accepted steps again, in a loop that has, with the factors that were kept.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfrac._jax.derivatives import jvp_of_moving
from jaxfrac._jax.loops import in_any_member, repeat, select
from jaxfrac._space.space import Factors
from jaxfrac._time import control
from jaxfrac._time.control import LEVELS, Scales
from jaxfrac._time.jumps import Span, piece_count
from jaxfrac._time.marching import Outcome, Report, Strain, added, no_strain
from jaxfrac._time.memory import State
from jaxfrac._time.readout import Outputs, Readings
from jaxfrac._time.runge_kutta import dense_weights, recorded, take_step
from jaxfrac._time.survey import Survey
from jaxfrac._time.system import System
from jaxfrac._time.tableau import GAMMA

MOST_STEPS = 2**19
_MOST_FORCED = 200  # steps that are too inaccurate, but cannot be cut
_LIGHT_BYTES = 2**19  # of factors and state, below which a chunk's steps need no checkpoints
_KEPT_BYTES, _MOST_KEPT = 2**26, 14
_REPORTED_STEPS = 16
_FINEST_FOR_BREAKS = 14


class Task(NamedTuple):
    system: System
    outputs: Outputs
    t_end: Array
    tolerance: Array
    is_doomed: Array  # whether the result will be NaN anyway, so that one step will do


class _Steps(NamedTuple):
    """The accepted steps, for a derivative to take again."""

    levels: Array
    positions: Array


class _Run(NamedTuple):
    state: State
    readings: Readings
    position: Array  # as a part of the run, like all times here
    level: Array
    repeats: Array  # steps at this level
    last_break: Array
    scales: Scales
    taken: Array
    forced: Array
    strain: Strain
    solve_error: Array
    round_off: Array
    error: Array
    steps: _Steps | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Kept:
    """Factors by level, in a fixed number of slots."""

    factors: Factors
    levels: Array

    def has(self, level: Array) -> Array:
        return self.levels[level % len(self.levels)] == level

    def at(self, level: Array) -> Factors:
        return jax.tree.map(lambda stack: stack[level % len(self.levels)], self.factors)

    def adding(self, level: Array, factors: Factors) -> "_Kept":
        slot = level % len(self.levels)
        return jax.tree.map(
            lambda stack, one: lax.dynamic_update_index_in_dim(stack, one, slot, 0),
            self,
            _Kept(factors, level),
        )


def most_steps_with_derivatives(system: System) -> int:
    """Reverse mode sets memory aside for this many, so it is no more than such problems need."""
    usual = max(2048, 2 * max(system.space.shape)) if system.is_autonomous else 2**15
    return min(usual + 2 * system.breaks, MOST_STEPS)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def integrate(report: Report | None, task: Task) -> Outcome:
    return _outcome(_find_steps(task, report, None)[0])


def _derivative(
    report: Report | None, primals: tuple[Task], tangents: tuple[Task]
) -> tuple[Outcome, Outcome]:
    most = most_steps_with_derivatives(primals[0].system)
    length = 2 ** int(np.log2(most) / 2 - 1)
    chunks = -(-most // length)
    run, kept = _find_steps(lax.stop_gradient(primals[0]), report, chunks * length)

    is_heavy = _bytes(kept) / LEVELS + 8 * _bytes(run.state) > _LIGHT_BYTES

    def again(task: Task) -> Outcome:
        system, t_end = task.system.differentiable(), lax.stop_gradient(task.t_end)
        pieces = piece_count(system, None)

        def body(carry: tuple[State, Array], index: Array) -> tuple[State, Array]:
            assert run.steps is not None
            level, position = run.steps.levels[index], run.steps.positions[index]
            span, tau = _span(system, t_end, position, level)
            step = take_step(kept.at(level), carry[0], span, tau, pieces, estimates=False)
            weights = _weights(task.outputs.times, t_end, position, level)
            return step.state, carry[1] + task.outputs.weighted(weights, step.terms)

        start = system.start(), jnp.zeros_like(run.readings.values)
        values = repeat(body, start, jnp.maximum(run.taken, 1), (chunks, length), is_heavy)[1]
        return _outcome(run._replace(readings=run.readings._replace(values=values)))

    return jvp_of_moving(again, primals[0], tangents[0])


integrate.defjvp(_derivative, symbolic_zeros=True)


def _outcome(run: _Run) -> Outcome:
    taken = run.taken.astype(run.error.dtype)
    strain = run.strain._replace(iterations=run.strain.iterations / jnp.maximum(taken, 1))
    return Outcome(
        run.readings, strain, run.solve_error, run.round_off, run.error, run.taken, run.position < 1
    )


def _bytes(tree: object) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def _fraction(level: Array, dtype: np.dtype) -> Array:
    return jnp.asarray(0.5 ** np.arange(LEVELS), dtype)[level]


def _span(system: System, t_end: Array, position: Array, level: Array) -> tuple[Span, Array]:
    fraction = _fraction(level, t_end.dtype)
    return Span(system, position * t_end, (position + fraction) * t_end), fraction * t_end


def _weights(times: Array, t_end: Array, position: Array, level: Array) -> Array:
    fraction, place = _fraction(level, t_end.dtype), lax.stop_gradient(times) / t_end
    stop = position + fraction
    is_inside = ((place > position) | (position == 0)) & ((place <= stop) | (stop >= 1))
    return dense_weights(times, is_inside, position * t_end, fraction * t_end)


def _find_steps(task: Task, report: Report | None, room: int | None) -> tuple[_Run, _Kept]:
    """Run to the end. With `room` for so many steps, keep them and all their factors."""
    system, t_end = task.system, task.t_end
    survey = None if system.is_autonomous else Survey.of(system, t_end)
    factorise = jax.jit(System.factorise)
    shapes = jax.eval_shape(factorise, system, t_end)
    slots = LEVELS if room else min(max(_KEPT_BYTES // _bytes(shapes), 1), _MOST_KEPT)
    nothing = jax.tree.map(lambda leaf: jnp.zeros((slots, *leaf.shape), leaf.dtype), shapes)

    def is_running(run: _Run) -> Array:
        has_room = (run.taken < (room or MOST_STEPS)) & (run.forced < _MOST_FORCED)
        return (run.position < 1) & has_room

    def with_next_factors(both: tuple[_Run, _Kept]) -> tuple[_Run, _Kept]:
        run, kept = both
        gamma = GAMMA * t_end * _fraction(run.level, t_end.dtype)
        kept = kept.adding(run.level, factorise(system, gamma))
        run = lax.while_loop(
            lambda run: is_running(run) & kept.has(run.level),
            lambda run: _attempt(task, survey, kept, run, report),
            run,
        )
        return run, kept

    start = _first_run(task, survey, room), _Kept(nothing, jnp.full(slots, -1, jnp.int32))
    return lax.while_loop(lambda both: is_running(both[0]), with_next_factors, start)


def _first_run(task: Task, survey: Survey | None, room: int | None) -> _Run:
    state, places = task.system.start(), task.outputs.times / task.t_end
    zero, none = jnp.zeros_like(task.t_end), jnp.int32(0)
    earliest = jnp.min(jnp.where(places > 0, places, 1))
    level = _cautious_level(task.system, earliest) if room else control.first_level(earliest)
    return _Run(
        state=state,
        readings=task.outputs.nothing(task.system.observe(state)),
        position=zero,
        level=jnp.where(task.is_doomed, 0, level),
        repeats=none,
        last_break=zero,
        scales=Scales(zero, zero, zero if survey is None else survey.reach),
        taken=none,
        forced=none,
        strain=no_strain(zero),
        solve_error=zero,
        round_off=zero,
        error=zero,
        steps=_Steps(jnp.zeros(room, jnp.int32), jnp.zeros(room, zero.dtype)) if room else None,
    )


def _cautious_level(system: System, following: Array) -> Array:
    """A quiet state, or flat data, make no error to go by. But their derivatives do move."""
    between_breaks = min(int(2 * system.breaks).bit_length(), _FINEST_FOR_BREAKS)
    return jnp.clip(control.first_level(following) + 2, between_breaks, LEVELS - 1)


def _attempt(
    task: Task, survey: Survey | None, kept: _Kept, run: _Run, report: Report | None
) -> _Run:
    """Try one step. Whether or not it is accepted, choose the next level."""
    system, outputs, t_end = task.system, task.outputs, task.t_end
    factors, fraction = kept.at(run.level), _fraction(run.level, t_end.dtype)
    span, tau = _span(system, t_end, run.position, run.level)
    step = take_step(factors, run.state, span, tau, piece_count(system, None), estimates=True)
    weights = _weights(outputs.times, t_end, run.position, run.level)
    readings = recorded(run.readings, outputs, weights, step)

    stop, places = run.position + fraction, outputs.times / t_end
    following = jnp.min(jnp.where(places > stop, places, 1))
    last_break = jnp.where(step.has_break, run.position, run.last_break)
    heights = jnp.max(jnp.abs(run.state.u)), jnp.max(jnp.abs(step.state.u))
    height = jnp.maximum(*heights)
    scale = jnp.maximum(height, run.scales.floor())
    wait, age = (following - stop) / fraction, (stop - last_break) / fraction
    lasting = (
        control.lasting_error(step, heights, wait, age, task.tolerance)
        + step.strain.reaction_change * height
    )
    is_read = jnp.where(places > 0, weights[..., 0], 0)
    if outputs.probe is None:
        read = jnp.max(is_read) * jnp.max(jnp.abs(step.error[: run.state.u.size]))
        seen = jnp.max(is_read) * heights[1]
    else:
        read = jnp.max(is_read * jnp.abs(outputs.probe(step.error)))
        seen = jnp.max(is_read * jnp.abs(readings.values))
    estimate = jnp.where(
        jnp.isfinite(step.state.u).all(), jnp.maximum(lasting, read) / scale, jnp.nan
    )
    noise = 30 * factors.error + 100 * jnp.finfo(t_end.dtype).eps
    excess = estimate / jnp.maximum(task.tolerance, jnp.minimum(noise, 1e-2))

    is_blind = step.strain.has_lost_breaks
    if survey is not None:
        is_blind |= survey.is_missed(span, step, run.position, fraction, t_end)
    excess = jnp.where(is_blind, jnp.maximum(excess, 2), excess)
    is_good, finest = excess <= 1, control.finest_level(run.position)
    is_forced = ~is_good & ((run.level >= finest) | task.is_doomed)
    # Nothing can follow a step that is not finite, so its NaN goes to all the outputs.
    is_lost = is_forced & ~jnp.isfinite(excess)
    readings = readings._replace(values=readings.values * jnp.where(is_lost, jnp.nan, 1))

    level = control.after_acceptance(run.level, excess, stop, run.repeats, kept.has)
    steps = run.steps
    if steps is not None:
        cautious = jnp.minimum(_cautious_level(system, following), finest)
        is_quiet = (estimate < 1e-4 * task.tolerance) | bool(system.signals)
        level = jnp.where(is_quiet, jnp.maximum(level, cautious), level)
        # A rejected step is overwritten by the next.
        steps = _Steps(
            steps.levels.at[run.taken].set(run.level),
            steps.positions.at[run.taken].set(run.position),
        )
    if report is not None:
        lax.cond(
            in_any_member(run.taken % _REPORTED_STEPS == 0), report, lambda _: None, run.position
        )
    dilution = jnp.minimum(jnp.maximum(heights[0], run.scales.floor()) / scale, 1)
    accepted = _Run(
        state=step.state,
        readings=readings,
        position=jnp.where(is_lost, 1, stop),
        level=level,
        repeats=jnp.where(level == run.level, run.repeats + 1, 0),
        last_break=last_break,
        scales=run.scales._replace(
            seen=jnp.maximum(run.scales.seen, seen), peak=jnp.maximum(run.scales.peak, height)
        ),
        taken=run.taken + 1,
        forced=run.forced + (is_forced & ~step.has_break).astype(jnp.int32),
        strain=added(run.strain, step.strain),
        solve_error=jnp.maximum(run.solve_error, factors.error),
        round_off=run.round_off + factors.error,
        error=run.error * dilution + control.committed(estimate),
        steps=None,
    )
    finer = jnp.minimum(control.after_rejection(run.level, excess, kept.has), finest)
    rejected = run._replace(level=finer, repeats=jnp.int32(0), steps=None)
    return select(is_good | is_forced, accepted, rejected)._replace(steps=steps)
