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
from jaxfrac._jax.compiling import entry_point
from jaxfrac._schemes import is_stable
from jaxfrac._solve.assemble import has_negative_data, shortest_time, space_of, system_of
from jaxfrac._solve.close_up import with_close_up
from jaxfrac._solve.costs import LARGEST_DENSE, Job
from jaxfrac._solve.data_checks import data_cautions
from jaxfrac._solve.ending import Layout, ends_around, floor_of, solution_of
from jaxfrac._solve.settings import Batch, Call, Request, Result, Settings
from jaxfrac._solve.signs import signs_in
from jaxfrac._solve.status import Caution, Failure, merged
from jaxfrac._solve.validity import asked_of, input_failures, is_singular
from jaxfrac._space.grid import widths
from jaxfrac._space.probe import roughness
from jaxfrac._time.readout import Outputs, Readings
from jaxfrac._time.system import System

_Tree = TypeVar("_Tree")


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
    failures = input_failures(problem, settings)
    failures[Failure.SINGULAR] = is_steady and is_singular(medium, jnp)
    t_end, asked = request.t_end, asked_of(request, (medium,), failures, is_steady)
    times = asked.times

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
    call = Call(
        system=system,
        outputs=outputs,
        t_end=shortest_time(medium) if is_steady else t_end,
        tolerance=request.tolerance,
        is_doomed=asked.bad_input != 0,
        algebra=algebra,
        report=report if settings.progress else None,
        axes=((medium, settings.scheme),),
        decay=medium.decay,
    )
    findings = method.integrate(call)
    readings, stored = _read_out(system, outputs, findings.outcome.readings, is_steady)

    start, signs = jnp.abs(lax.stop_gradient(system.start().u)), {}
    if not settings.is_compared:
        is_judged = (times > 0) | is_steady
        judged = is_judged[:, None] if points is None else is_judged & ~asked.is_outside
        axes = (1,) if points is None else tuple(range(readings.values.ndim))
        signs = signs_in(readings, judged, axes, start @ widths(space.x) / medium.n)
        signs[Caution.UNDERSHOOT] &= system.is_autonomous & ~has_negative_data(problem)
    doubts = {
        Caution.UNSTABLE: ~jnp.asarray(is_stable(medium.alpha, settings.scheme)),
        Caution.DATA_IN_SPACE: is_too_narrow,
    }
    shows_start = settings.corrected and request.times is not None
    solution = solution_of(
        call,
        findings,
        (readings.values, stored),
        asked=asked,
        layout=Layout(
            (space.x,),
            settings.scheme.name,
            space.mass,
            space.initial_mass if shows_start else None,
        ),
        doubts=merged(signs, doubts, data_cautions(problem, settings.corrected)),
        settings=settings,
    )
    return Result(solution, floor_of(readings.height, start.max()))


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
