"""The compiled core of `solve` and `sample`: factorise, integrate, and judge the result."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._arguments import float_dtype
from jaxfrac._display.solver_progress import report
from jaxfrac._jax.batching import batch_aware
from jaxfrac._jax.compiling import entry_point
from jaxfrac._pde import exponential
from jaxfrac._pde.crank_nicolson import Schedule, march
from jaxfrac._pde.data_checks import data_cautions, misses_data_in_time
from jaxfrac._pde.linear_solver import factorise
from jaxfrac._pde.method import LARGEST_DENSE, Method, choose_method
from jaxfrac._pde.model import Model
from jaxfrac._pde.powers import leap
from jaxfrac._pde.prepare import varies_in_time
from jaxfrac._pde.problem import COEFFICIENTS, Problem, is_between
from jaxfrac._pde.readout import PointRecorder, Probe, ProfileRecorder, Readings
from jaxfrac._pde.resolution import round_off, verdict
from jaxfrac._pde.settings import Settings
from jaxfrac._pde.solution import Solution
from jaxfrac._pde.status import Caution, Failure, combined, first_failure, input_failures, spoiled

_FLOAT32_TOLERANCE = 1e-4


class Request(NamedTuple):
    problem: Problem  # prepared
    t_end: Any
    times: Any  # None: t_end alone
    points: Any  # None: whole profiles; else of the same rank as the times
    tolerance: Any
    initial_between: Any


class _Outcome(NamedTuple):
    readings: Readings
    failures: dict[Failure, Any]
    cautions: dict[Caution, Any]
    iterations: Array
    error_estimate: Array | None = None
    reaction_change: Any = 0.0


def in_working_precision(tree: Any) -> Any:
    """Python numbers become arrays of the working precision; a function's constants stay."""
    return jax.tree.map(
        lambda leaf: leaf if callable(leaf) else jnp.asarray(leaf, float_dtype()),
        tree,
        is_leaf=callable,
    )


@entry_point
def run(request: Request, settings: Settings) -> Solution:
    """The solution; for points, its `u` holds their values and its `mass` means nothing."""
    request = in_working_precision(request)
    if request.times is None:
        request = request._replace(times=request.t_end[None])
    if settings.progress or settings.n >= LARGEST_DENSE:
        return _run(request, settings)
    return batch_aware(
        lambda members, request: _run(request, replace(settings, right_sides=members)),
        _shares_operator,
    )(request)


def _shares_operator(batched: Request) -> bool:
    parts = [getattr(batched.problem, name) for name in ("alpha", "domain", *COEFFICIENTS)]
    return not any(jax.tree.leaves([parts, batched.t_end, batched.times]))


# Without this, a GPU multiplies float32 matrices with ten bits of mantissa.
@jax.default_matmul_precision("highest")
def _run(request: Request, settings: Settings) -> Solution:
    problem, t_end, times, points = request[:4]
    model = Model.of(problem, settings.n, settings.scheme)
    method = choose_method(problem, settings, times.size if points is None else None)
    is_timely = is_between(times, 0, t_end)
    if points is None:
        place, bad_point, bad_time = None, jnp.bool_(False), ~is_timely.all()
    else:
        place, bad_time = (points - model.x[0]) / model.h, jnp.bool_(False)
        bad_point = ~is_between(points, *problem.domain) | ~is_timely
    if settings.progress:
        report(0.0)
    integrate = _by_exponential if settings.steps is None else _by_steps
    outcome = integrate(model, request, place, settings, method)

    u = outcome.readings.values
    axes: tuple[int, ...]
    if points is None:
        u = jax.vmap(model.with_end_values)(u, times)
        judged, axes = (times > 0)[:, None], (1,)
    else:
        judged, axes = (times > 0) & ~bad_point, tuple(range(u.ndim))
    failures, raised = verdict(
        model, outcome.readings._replace(values=u), judged, axes, outcome.reaction_change
    )
    failures[Failure.TIME] = bad_time | ~((t_end > 0) & jnp.isfinite(t_end))
    status = first_failure(input_failures(problem, settings) | outcome.failures | failures)
    raised |= outcome.cautions | data_cautions(model, request.initial_between)
    u = spoiled(u, (status != 0) | bad_point)
    if settings.progress:
        report(1.0, after=u)
    return Solution(
        x=model.x,
        t=times,
        u=u,
        mass=model.mass(u) if points is None else jnp.zeros_like(t_end),
        status=status,
        iterations=outcome.iterations,
        error_estimate=outcome.error_estimate,
        _cautions=jnp.where(status == 0, combined(raised), 0),
        scheme=settings.scheme.name,
        integrator="exponential" if settings.steps is None else "crank-nicolson",
        steps=settings.steps,
    )


def _by_steps(
    model: Model, request: Request, place: Array | None, settings: Settings, method: Method
) -> _Outcome:
    assert settings.steps is not None
    schedule, tau = Schedule(settings.steps, settings.smoothing), request.t_end / settings.steps
    solver = factorise(model, tau / 2, dense=method.dense)
    # A forced solution forgets its errors; a free one may carry them along.
    memory = 6 if varies_in_time(model.problem) else 200
    window = schedule.window(request.times / request.t_end, memory)
    if method.squarings is not None:
        readings = leap(model, solver, tau, schedule, window, method.squarings)
        iterations = change = jnp.zeros_like(tau)
    else:
        recorder = (
            ProfileRecorder.of(window, schedule.last_count)
            if place is None
            else PointRecorder(window, Probe.at(place, model.n))
        )
        readings, iterations, change = march(
            model, solver, tau, schedule, recorder, report if settings.progress else None
        )
    failures, raised = round_off(solver.error, iterations, settings.steps)
    raised[Caution.DATA_IN_TIME] = misses_data_in_time(model, schedule, tau)
    return _Outcome(readings, failures, raised, iterations, reaction_change=change)


def _by_exponential(
    model: Model, request: Request, place: Array | None, settings: Settings, method: Method
) -> _Outcome:
    tolerance = lax.stop_gradient(request.tolerance)
    if tolerance.dtype == jnp.float32:
        tolerance = jnp.maximum(tolerance, _FLOAT32_TOLERANCE)
    readings, solver, error, iterations = exponential.integrate(
        model, request.times, place, tolerance, method.dense
    )
    failures, raised = round_off(solver.error, iterations, 1)
    failures[Failure.TOLERANCE] = ~(error <= tolerance)
    return _Outcome(readings, failures, raised, iterations, error_estimate=error)
