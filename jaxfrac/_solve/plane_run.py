"""The compiled core for a `Problem2D`, and the coarser run that judges it."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._display.solver_progress import report
from jaxfrac._jax.compiling import entry_point
from jaxfrac._problem.plane_prepared import PreparedPlane
from jaxfrac._problem.problem import is_between
from jaxfrac._solve.comparison import ALARMING, LOOSER, relative_gap
from jaxfrac._solve.costs import Algebra
from jaxfrac._solve.data_checks import misses_data_in_time
from jaxfrac._solve.plane_assemble import plane_flags, plane_of, plane_system
from jaxfrac._solve.plane_methods import ByAlternating
from jaxfrac._solve.run import (
    ends_around,
    finite_or_zero,
    floor_of,
    in_working_precision,
    is_undefined_below_zero,
)
from jaxfrac._solve.settings import Call, Result, Settings
from jaxfrac._solve.signs import strain_in
from jaxfrac._solve.solution import Solution
from jaxfrac._solve.status import Caution, Failure, combined, first_failure, merged, nan_where
from jaxfrac._space.plane import Plane
from jaxfrac._space.probe import Probe
from jaxfrac._time.readout import Outputs
from jaxfrac._time.schedule import Schedule
from jaxfrac._time.system import System


class PlaneRequest(NamedTuple):
    """As `Request`; the points are x and y."""

    problem: PreparedPlane
    t_end: Array
    times: Array | None
    points: tuple[Array, ...] | None
    tolerance: Array


@entry_point
def run(request: PlaneRequest, settings: Settings) -> Result:
    return _compute(in_working_precision(request), settings)


def _compute(request: PlaneRequest, settings: Settings) -> Result:
    problem, method, points, t_end = request.problem, settings.method, request.points, request.t_end
    times, is_steady = t_end[None] if request.times is None else request.times, method.name is None
    failures, doubts = plane_flags(problem, settings)
    is_outside = ~is_between(times, 0, t_end)
    failures[Failure.TIME] = not is_steady and ~((t_end > 0) & jnp.isfinite(t_end))
    if points is None:
        failures[Failure.TIME] |= is_outside.any()
        is_outside = jnp.bool_(False)
    for place, medium in zip(points or (), problem.media, strict=False):
        is_outside |= ~is_between(place, *medium.domain)

    plane = plane_of(problem, settings.corrected)
    system = plane_system(problem, plane, times, t_end, settings.corrected)
    probe = None if points is None else plane.probe(*map(finite_or_zero, points))
    outputs = Outputs(finite_or_zero(times), probe)
    if settings.progress:
        report(0.0)
    fastest = plane.x.strengths.max() + plane.y.strengths.max() + jnp.abs(plane.decay).max()
    findings = method.integrate(
        Call(
            system=replace(system, is_dense=not is_steady),
            outputs=outputs,
            t_end=lax.stop_gradient(1 / fastest) if is_steady else t_end,
            tolerance=request.tolerance,
            is_doomed=first_failure(failures) != 0,
            algebra=Algebra(dense=True),
            report=report if settings.progress else None,
            axes=tuple(zip(problem.media, problem.schemes, strict=True)),
            decay=problem.decay,
        )
    )
    outcome = findings.outcome
    values, stored = _read_out(system, plane, outputs, outcome.readings.values, is_steady)
    if isinstance(method, ByAlternating) and callable(problem.source):
        # Looking at the whole source that often would cost more than the run.
        glimpsed = replace(system, source=problem.glimpse or problem.source)
        schedule = Schedule(method.steps, method.smoothing)
        doubts[Caution.DATA_IN_TIME] = misses_data_in_time(glimpsed, schedule, t_end / method.steps)

    is_lost = ~(jnp.isfinite(values) | is_outside).all()
    is_reaction = system.reaction is not None and is_lost & is_undefined_below_zero(system, t_end)
    seen = {Failure.NOT_FINITE: is_lost & ~jnp.asarray(is_reaction), Failure.REACTION: is_reaction}
    strained, warned = strain_in(outcome)
    status = first_failure(merged(failures, findings.failures, seen, strained))
    u, stored = nan_where((status != 0) | is_outside, values), nan_where(status != 0, stored)
    if settings.progress:
        report(1.0, after=u)
    mass = jnp.zeros_like(t_end) if points is not None else plane.integral(u)
    if points is None and settings.corrected and request.times is not None:
        mass = jnp.where(times > 0, mass, plane.integral(u, is_initial=True))
    if is_steady and points is None:
        times, u, mass, stored = times[0], u[0], mass[0], stored[0]
    solution = Solution(
        x=plane.x.space.x,
        y=plane.y.space.x,
        t=times,
        u=u,
        mass=mass,
        stored=stored,
        status=status,
        iterations=outcome.strain.iterations,
        error_estimate=outcome.error_estimate,
        grid_error=None,
        _cautions=jnp.where(status == 0, combined(merged(doubts, warned, findings.cautions)), 0),
        _chosen_steps=outcome.steps,
        scheme=" × ".join(dict.fromkeys(scheme.name for scheme in problem.schemes)),
        integrator=method.name,
        _fixed_steps=method.steps,
    )
    height = jnp.zeros_like(times) if points is None else outcome.readings.height
    return Result(solution, floor_of(height, jnp.abs(system.initial).max()))


def _read_out(
    system: System, plane: Plane, outputs: Outputs, values: Array, is_steady: bool
) -> tuple[Array, Array]:
    """The values of u itself, with what its sides hold; and the stored mass."""
    times, size = outputs.times, system.initial.size
    before, now = ends_around(system, times, is_steady)
    shift = jnp.zeros_like(system.initial) if system.shift is None else system.shift
    is_start = (times <= 0) & (not is_steady)
    if outputs.probe is not None:
        values -= jnp.where(is_start, outputs.probe(shift), 0)
        return values + plane.ends_at(outputs.probe, before, now), jnp.zeros((), times.dtype)
    stored = jnp.zeros_like(times)
    if values.shape[1] > size:
        stored = values[:, size] - system.observe(system.start())[size]
    states = values[:, :size].reshape(-1, *plane.shape)
    if system.shift is not None:
        states -= jnp.where(is_start[:, None, None], shift[None], 0)
    u = jax.vmap(plane.lifted)(states, before)
    return jax.vmap(plane.with_end_values)(u, now), stored


@jax.tree_util.register_static
class Intervals(tuple[int, ...]):
    pass


@entry_point
def check(result: Result, request: PlaneRequest, settings: Settings, n: Intervals) -> Array:
    """Whether a run on this grid differs by an alarming amount, or fails."""
    request = in_working_precision(request)
    problem = request.problem.coarsened(tuple(n))
    other = _compute(
        request._replace(problem=problem, tolerance=LOOSER * request.tolerance), settings
    )
    walls = tuple(end.is_wall for medium in problem.media for end in medium.ends)
    is_field = request.points is None
    return ~(difference(result, other.solution, walls, is_field, each_time=is_field) <= ALARMING)


def difference(
    fine: Result, coarse: Solution, walls: tuple[bool, ...], is_field: bool, each_time: bool
) -> Array:
    """As on a line: neither the start counts, nor a point outside the run, nor a wall's nodes."""
    u, other = fine.solution.u, coarse.u
    is_judged = (fine.solution.t > 0) | (fine.solution.integrator is None)
    if not is_field:
        return relative_gap(u, other, is_judged & ~jnp.isnan(u), fine.floor, each_time)
    u, other = (part.reshape(-1, *part.shape[-2:]) for part in (u, other))
    is_bounded = []
    for axis, (left, right) in ((1, walls[:2]), (2, walls[2:])):
        n, m = u.shape[axis] - 1, other.shape[axis] - 1
        nodes = jnp.arange(m + 1, dtype=u.dtype)
        if n % m:
            u = jnp.apply_along_axis(Probe.at(nodes * n / m, n), axis, u)
        else:
            u = lax.slice_in_dim(u, 0, None, n // m, axis)
        is_bounded.append(~((nodes == 0) & left) & ~((nodes == m) & right))
    is_judged = is_judged.reshape(-1, 1) & jnp.outer(is_bounded[0], is_bounded[1]).reshape(1, -1)
    u, other = (part.reshape(len(part), -1) for part in (u, other))
    return relative_gap(u, other, is_judged, fine.floor.reshape(-1, 1), each_time)
