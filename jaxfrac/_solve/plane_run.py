"""The compiled core for a `Problem2D`, and the coarser run that judges it."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._display.solver_progress import report
from jaxfrac._jax.compiling import entry_point
from jaxfrac._solve.comparison import ALARMING, LOOSER, relative_gap
from jaxfrac._solve.costs import Algebra
from jaxfrac._solve.data_checks import misses_data_in_time
from jaxfrac._solve.ending import Layout, ends_around, floor_of, solution_of
from jaxfrac._solve.plane_assemble import plane_flags, plane_of, plane_system
from jaxfrac._solve.plane_methods import ByAlternating
from jaxfrac._solve.run import (
    finite_or_zero,
    in_working_precision,
)
from jaxfrac._solve.settings import Call, PlaneRequest, Result, Settings
from jaxfrac._solve.solution import Solution
from jaxfrac._solve.status import Caution
from jaxfrac._solve.validity import asked_of
from jaxfrac._space.plane import Plane
from jaxfrac._space.probe import Probe
from jaxfrac._time.readout import Outputs
from jaxfrac._time.schedule import Schedule
from jaxfrac._time.system import System


@entry_point
def run(request: PlaneRequest, settings: Settings) -> Result:
    return _compute(in_working_precision(request), settings)


def _compute(request: PlaneRequest, settings: Settings) -> Result:
    problem, method, points, t_end = request.problem, settings.method, request.points, request.t_end
    is_steady, (failures, doubts) = method.name is None, plane_flags(problem, settings)
    asked = asked_of(request, problem.media, failures, is_steady)
    times = asked.times

    plane = plane_of(problem, settings.corrected)
    system = plane_system(problem, plane, times, t_end, settings.corrected)
    probe = None if points is None else plane.probe(*map(finite_or_zero, points))
    outputs = Outputs(finite_or_zero(times), probe)
    if settings.progress:
        report(0.0)
    fastest = plane.x.strengths.max() + plane.y.strengths.max() + jnp.abs(plane.decay).max()
    call = Call(
        system=replace(system, is_dense=not is_steady),
        outputs=outputs,
        t_end=lax.stop_gradient(1 / fastest) if is_steady else t_end,
        tolerance=request.tolerance,
        is_doomed=asked.bad_input != 0,
        algebra=Algebra(dense=True),
        report=report if settings.progress else None,
        axes=tuple(zip(problem.media, problem.schemes, strict=True)),
        decay=problem.decay,
    )
    findings = method.integrate(call)
    readings = findings.outcome.readings
    read = _read_out(system, plane, outputs, readings.values, is_steady)
    if isinstance(method, ByAlternating) and callable(problem.source):
        # Looking at the whole source that often would cost more than the run.
        glimpsed = replace(system, source=problem.glimpse or problem.source)
        schedule = Schedule(method.steps, method.smoothing)
        doubts[Caution.DATA_IN_TIME] = misses_data_in_time(glimpsed, schedule, t_end / method.steps)

    shows_start = settings.corrected and request.times is not None
    layout = Layout(
        nodes=(plane.x.space.x, plane.y.space.x),
        scheme=" × ".join(dict.fromkeys(scheme.name for scheme in problem.schemes)),
        mass=plane.integral,
        initial_mass=partial(plane.integral, is_initial=True) if shows_start else None,
    )
    solution = solution_of(
        call, findings, read, asked=asked, layout=layout, doubts=doubts, settings=settings
    )
    height = jnp.zeros_like(times) if points is None else readings.height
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
