"""The compiled core that `solve`, `sample` and `solve_steady` share: assemble, integrate, judge."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._arguments import float_dtype
from jaxfrac._display.solver_progress import report
from jaxfrac._jax.batching import batch_aware
from jaxfrac._jax.breaks import clipped, slack_at
from jaxfrac._jax.compiling import entry_point
from jaxfrac._problem.problem import is_between
from jaxfrac._schemes import is_stable
from jaxfrac._solve.assemble import has_negative_data, shortest_time, space_of, system_of
from jaxfrac._solve.close_up import with_close_up
from jaxfrac._solve.costs import LARGEST_DENSE, Job
from jaxfrac._solve.data_checks import data_cautions
from jaxfrac._solve.settings import Batch, Call, Request, Result, Settings
from jaxfrac._solve.signs import signs_in, strain_in
from jaxfrac._solve.solution import Solution
from jaxfrac._solve.status import Caution, Failure, combined, first_failure, merged, nan_where
from jaxfrac._solve.validity import input_failures, is_singular
from jaxfrac._space.grid import widths
from jaxfrac._space.probe import roughness
from jaxfrac._space.space import EndValues
from jaxfrac._time.readout import Outputs, Readings
from jaxfrac._time.system import System

_Tree = TypeVar("_Tree")

_FLOOR_OF_HEIGHT, _FLOOR_OF_START = 1e-8, 1e-11


def in_working_precision(tree: _Tree) -> _Tree:
    """Numbers become arrays of the working precision; flags and a function's constants stay."""

    def converted(leaf: Array) -> Array:
        is_kept = callable(leaf) or jnp.result_type(leaf) == jnp.bool_
        return leaf if is_kept else jnp.asarray(leaf, float_dtype())

    return jax.tree.map(converted, tree, is_leaf=callable)


@entry_point
def run(request: Request, settings: Settings) -> Result:
    request = in_working_precision(request)
    shares_factors = settings.method.steps or settings.method.name == "exponential"
    if settings.progress or not shares_factors or request.problem.medium.n >= LARGEST_DENSE:
        return compute(request, settings)

    def for_batch(members: int, batched: Request) -> Callable[[Request], Result] | None:
        problem = batched.problem
        if any(jax.tree.leaves([problem.medium, problem.store, batched.t_end, batched.times])):
            return None
        shares_data = not any(jax.tree.leaves([problem.source, problem.end_data]))
        return partial(compute, settings=replace(settings, batch=Batch(members, shares_data)))

    return batch_aware(partial(compute, settings=settings), for_batch)(request)


def compute(request: Request, settings: Settings) -> Result:
    if settings.has_close_up:
        plain = replace(settings, has_close_up=False)
        return with_close_up(lambda request: compute(request, plain), request)
    problem, method, points = request.problem, settings.method, request.points
    medium, is_steady = problem.medium, method.name is None
    t_end = request.t_end
    times = t_end[None] if request.times is None else request.times
    failures = input_failures(problem, settings)
    is_timely = is_between(times, 0, t_end)
    if is_steady:
        failures[Failure.SINGULAR] = is_singular(medium, jnp)
    else:
        failures[Failure.TIME] = ~((t_end > 0) & jnp.isfinite(t_end))
    if points is None:
        failures[Failure.TIME] = failures.get(Failure.TIME, False) | ~is_timely.all()
        is_outside = jnp.bool_(False)
    else:
        is_outside = ~is_between(points[0], *medium.domain) | ~is_timely

    bad_input = first_failure(failures)

    space = space_of(medium, settings.scheme, settings.corrected)
    is_linear = problem.reaction is None and problem.store is None
    is_plain = is_linear and (settings.batch.shares_data or not problem.moving())
    profiles = times.size if points is None else None
    job = Job(
        math.prod(space.shape), bool(problem.varying()), is_plain, profiles, settings.batch.members
    )
    algebra = method.algebra(job)
    system, is_too_narrow = system_of(
        problem, space, times, t_end, algebra.dense, settings.corrected
    )
    # A point that is no number must not reach the control of the steps, which all points share.
    probe = None if points is None else space.probe(*map(finite_or_zero, points))
    outputs = Outputs(finite_or_zero(times), probe)
    if settings.progress:
        report(0.0)
    findings = method.integrate(
        Call(
            system=system,
            outputs=outputs,
            t_end=shortest_time(medium) if is_steady else t_end,
            tolerance=request.tolerance,
            is_doomed=bad_input != 0,
            algebra=algebra,
            report=report if settings.progress else None,
            axes=((medium, settings.scheme),),
            decay=medium.decay,
        )
    )
    outcome = findings.outcome
    readings, stored = _read_out(system, outputs, outcome.readings, is_steady)

    is_judged = (times > 0) | is_steady
    judged = is_judged[:, None] if points is None else is_judged & ~is_outside
    axes = (1,) if points is None else tuple(range(readings.values.ndim))
    start = jnp.abs(lax.stop_gradient(system.start().u))
    seen, raised = signs_in(readings, judged, axes, start @ widths(space.x) / medium.n)
    raised[Caution.UNDERSHOOT] &= system.is_autonomous & ~has_negative_data(problem)
    if settings.is_compared:
        raised = {}
    if system.reaction is not None:
        seen[Failure.REACTION] = seen[Failure.NOT_FINITE] & is_undefined_below_zero(system, t_end)
        seen[Failure.NOT_FINITE] &= ~seen[Failure.REACTION]
    strained, warned = strain_in(outcome)
    status = first_failure(merged(findings.failures, seen, strained))
    status = jnp.where(bad_input != 0, bad_input, status)
    doubts = {
        Caution.UNSTABLE: ~jnp.asarray(is_stable(medium.alpha, settings.scheme)),
        Caution.DATA_IN_SPACE: is_too_narrow,
    }
    cautions = merged(
        raised, warned, doubts, findings.cautions, data_cautions(problem, settings.corrected)
    )

    u = nan_where((status != 0) | is_outside, readings.values)
    if settings.progress:
        report(1.0, after=u)
    mass = jnp.zeros_like(t_end) if points is not None else space.mass(u)
    if points is None and settings.corrected and request.times is not None:
        mass = jnp.where(is_judged, mass, space.initial_mass(u))
    stored = nan_where(status != 0, stored)
    if is_steady and points is None:
        times, u, mass, stored = times[0], u[0], mass[0], stored[0]
    solution = Solution(
        x=space.x,
        t=times,
        u=u,
        mass=mass,
        stored=stored,
        status=status,
        iterations=outcome.strain.iterations,
        error_estimate=outcome.error_estimate,
        grid_error=None,
        _cautions=jnp.where(status == 0, combined(cautions), 0),
        _chosen_steps=outcome.steps,
        scheme=settings.scheme.name,
        integrator=method.name,
        _fixed_steps=method.steps,
    )
    return Result(solution, floor_of(readings.height, start.max()))


def floor_of(height: Array, start: Array) -> Array:
    """The size below which a value has no digits, from the largest |u| now and at the start."""
    noise = jnp.finfo(start.dtype).eps / jnp.finfo(jnp.float64).eps
    floor = jnp.maximum(_FLOOR_OF_HEIGHT * height, _FLOOR_OF_START * start)
    return lax.stop_gradient(floor * float(noise) ** 0.55)


def ends_around(system: System, times: Array, is_steady: bool) -> tuple[EndValues, EndValues]:
    """What they held just before each time, to which the nodes beside them belong; and at it."""

    def ends(t: Array) -> tuple[EndValues, EndValues]:
        earlier = clipped(t, -jnp.inf, t - 4 * slack_at(t)) if system.breaks else t
        before = system.end_values(earlier)
        if not is_steady:
            pairs = zip(before, system.space.ends_of(system.initial), strict=True)
            before = tuple(
                a if a is None or b is None else jnp.where(t > 0, a.squeeze(), b) for a, b in pairs
            )
        return before, system.end_values(t)

    return jax.tree.map(
        lambda leaf: leaf.reshape(times.shape + leaf.shape[1:]), jax.vmap(ends)(times.ravel())
    )


def _read_out(
    system: System, outputs: Outputs, readings: Readings, is_steady: bool
) -> tuple[Readings, Array]:
    """The readings of u itself, with what its ends hold; and the stored mass."""
    space, times, probe = system.space, outputs.times, outputs.probe
    before, now = ends_around(system, times, is_steady)
    is_start = (times <= 0) & (not is_steady)
    if probe is not None:
        held = space.ends_at(probe, before, now) if system.is_corrected else 0
        if system.shift is not None:
            held -= jnp.where(is_start, probe(system.shift), 0)
        return readings._replace(values=readings.values + held), jnp.zeros((), times.dtype)

    size = system.initial.size
    u, stored = readings.values[:, :size], jnp.zeros_like(times)
    if readings.values.shape[1] > size:
        stored = readings.values[:, size] - system.observe(system.start())[size]
    if system.shift is not None:
        u -= jnp.where(is_start[:, None], system.shift[None], 0)
    if system.is_corrected:
        u = jax.vmap(space.pinned)(u, before)
    u = jax.vmap(space.with_end_values)(u, now)
    in_time = readings.in_time
    if in_time.ndim:
        in_time = jnp.pad(in_time[:, 1 : size - 1], ((0, 0), (1, 1)))
    return Readings(u, roughness(u), in_time, jnp.zeros_like(times)), stored


def finite_or_zero(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)


def is_undefined_below_zero(system: System, t: Array) -> Array:
    assert system.reaction is not None
    law, halves = lax.stop_gradient(system.reaction), jnp.full_like(system.initial, 0.5)
    t = lax.stop_gradient(t)
    return jnp.isfinite(law(t, halves)).all() & ~jnp.isfinite(law(t, -halves)).all()
