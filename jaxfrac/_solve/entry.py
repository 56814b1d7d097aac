"""The public functions: they check what is asked, and share one way to answer it."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfrac._arguments import (
    Reals,
    as_finite,
    float_dtype,
    is_traced,
    is_transforming,
    require,
    warn_if_float32,
)
from jaxfrac._jax import listening
from jaxfrac._jax.records import rebuilt
from jaxfrac._problem.fields import Number, number
from jaxfrac._problem.plane import Problem2D
from jaxfrac._problem.prepare import node_valued, validated
from jaxfrac._problem.problem import Problem, is_between, require_inside
from jaxfrac._schemes import Scheme
from jaxfrac._solve import plane_entry
from jaxfrac._solve.accuracy import refined
from jaxfrac._solve.comparison import run_and_judge
from jaxfrac._solve.limits import require_memory
from jaxfrac._solve.options import Options, Query
from jaxfrac._solve.run import run
from jaxfrac._solve.solution import Solution
from jaxfrac._time.arnoldi import MOST_VECTORS


def solve(
    problem: Problem | Problem2D,
    t_end: ArrayLike,
    *,
    n: int | tuple[int, int] | None = None,
    steps: int | None = None,
    scheme: str | Scheme | None = None,
    save_at: ArrayLike | list | None = None,
    smoothing: bool = True,
    integrator: str | None = None,
    tolerance: Number = 1e-9,
    allow_unstable: bool = False,
    progress: bool = False,
    corrected: bool | None = None,
    accuracy: float | None = None,
    step_tolerance: Number | None = None,
) -> Solution:
    """Solve the problem from t = 0 to `t_end`.

    By default the solver controls its own error in time, corrects for singular ends and jumps, and
    warns if the error is probably above 1 %. `jit`, `vmap`, `grad`, `jvp` and `hessian` compose
    over it.

    Args:
        problem: The equation: a `Problem` or a `Problem2D`.
        t_end: The last time, above 0.
        n: Intervals, so n + 1 nodes; 512 by default. On a plane, (nx, ny) or one number for both;
            128 by default.
        steps: A fixed number of equal steps. Crank–Nicolson takes 200 by default.
        scheme: A name or a `Scheme`. None takes "compact4" where it is valid, else "shifted2".
        save_at: T times in [0, t_end], in any order; t_end alone by default.
        smoothing: Replace Crank–Nicolson's first two steps by four implicit Euler half steps, so
            that rough data do not ring.
        integrator: "laguerre", a series for linear problems whose data are constant but for a few
            jumps; "runge-kutta", of order 4, which picks its own steps unless `steps` is given;
            "crank-nicolson"; or "exponential", for linear problems with constant data. None takes
            one of the first two, unless `steps`, `scheme`, `corrected=False` or `smoothing=False`
            is given.
        tolerance: The exponential integrator's relative error in time; at least 1e-4 in float32.
        allow_unstable: Run a scheme outside its stable range.
        progress: Show a bar on standard error.
        corrected: Add the terms for singular ends, and average data that are not smooth. False is
            the scheme as printed. None means True unless a scheme is named.
        accuracy: The largest error, as a part of the largest value. It picks n and the steps, and
            needs concrete values; under a transformation use `choose_grid`.
        step_tolerance: The relative error allowed in each step that the solver picks; 1e-4.

    Returns:
        A `Solution` with `u` of shape (T, n + 1), or (T, nx + 1, ny + 1). A bad traced value or a
        failed run gives `ok=False` and NaN. Read its `warnings` too.

    Raises:
        ValueError: For a bad concrete value, or a result too large for memory.
    """
    options = Options(
        n=n, steps=steps, scheme=scheme, smoothing=smoothing, integrator=integrator,
        tolerance=tolerance, allow_unstable=allow_unstable, progress=progress,
        corrected=corrected, step_tolerance=step_tolerance,
    )  # fmt: skip
    return _answer(_profiles(problem, t_end, save_at), options, accuracy)


def sample(
    problem: Problem | Problem2D,
    x: ArrayLike | list | tuple,
    t: ArrayLike | list,
    *,
    n: int | tuple[int, int] | None = None,
    steps: int | None = None,
    scheme: str | Scheme | None = None,
    smoothing: bool = True,
    integrator: str | None = None,
    tolerance: Number = 1e-9,
    allow_unstable: bool = False,
    progress: bool = False,
    corrected: bool | None = None,
    accuracy: float | None = None,
    step_tolerance: Number | None = None,
) -> Float[Array, "*points"]:
    """The solution u(x, t) at points on or off the grid, from one run to the largest t.

    `x` and `t` broadcast against each other, and the result has their joint shape. It is
    differentiable in both. No profile is stored. The keywords are those of `solve`. For a
    `Problem2D`, `x` is the pair (x, y), and all three broadcast.

    A failed run gives NaN, and so does a traced point outside the run. Outside JAX's
    transformations, the reason and any doubt of the accuracy come as Python warnings.

    Raises:
        ValueError: As `solve` does; for a point outside the domain or a negative time; and for
            shapes that do not broadcast.
    """
    options = Options(
        n=n, steps=steps, scheme=scheme, smoothing=smoothing, integrator=integrator,
        tolerance=tolerance, allow_unstable=allow_unstable, progress=progress,
        corrected=corrected, step_tolerance=step_tolerance,
    )  # fmt: skip
    query = _points(problem, x, t)
    if not math.prod(shape := _shape_of(query)):
        return jnp.zeros(shape, float_dtype())
    can_warn = not is_transforming((query.problem, query.times, query.points))
    if can_warn and accuracy is None and not node_valued(query.problem):
        factor = listening.refinement()
        if factor > 1:
            if isinstance(problem, Problem2D):
                nx, ny = plane_entry.intervals(n)
                options = replace(options, n=(factor * nx, factor * ny))
            else:
                options = replace(options, n=factor * options.intervals())
            options = options.finer_in_time(query.problem, factor)
    solution = _answer(query, options, accuracy, can_warn)
    if not is_traced(solution):
        _speak(solution)
    return solution.u


def solve_steady(
    problem: Problem | Problem2D,
    *,
    n: int | tuple[int, int] | None = None,
    scheme: str | Scheme | None = None,
    allow_unstable: bool = False,
    corrected: bool | None = None,
    accuracy: float | None = None,
) -> Solution:
    """Solve the problem with u_t = 0, and with its data taken at t = 0.

        0 = k_left · D₊^α u + k_right · D₋^α u − (velocity · u)_x − decay · u + source(x, 0)

    So D₊^α u = f is `k_left=1` and `source=−f`. The initial data and any memory play no part. The
    keywords are those of `solve`.

    Returns:
        A `Solution` with `u` of shape (n + 1,).

    Raises:
        ValueError: As `solve` does; for a reaction; and for a singular operator.
    """
    options = Options(n=n, scheme=scheme, allow_unstable=allow_unstable, corrected=corrected)
    return _answer(_steady(problem), options, accuracy)


def choose_grid(
    problem: Problem | Problem2D,
    t: ArrayLike | list | None,
    x: ArrayLike | list | tuple | None = None,
    *,
    accuracy: float = 1e-3,
    scheme: str | Scheme | None = None,
    integrator: str | None = None,
    corrected: bool | None = None,
) -> dict[str, object]:
    """The keywords that meet an accuracy, for use under `jit` or in a fit.

        grid = choose_grid(problem, t, x);  jax.jit(lambda p: sample(p, x, t, **grid))

    With `x` they are for `sample`. Without it they are for `solve`, with the profiles at the times
    `t`; and with `t=None` they are for `solve_steady`. They suit problems that are like this one.

    Returns:
        `n`, what sets the steps (`step_tolerance` or `steps`), and any of the last three keywords
        that were given. An accuracy out of reach gives the best in reach, and a warning.

    Raises:
        ValueError: As `solve` does with `accuracy`, and for a run that fails.
    """
    if t is None:
        if integrator is not None:
            raise ValueError(
                "integrator is given, but with t = None the problem is steady. Give t."
            )
        query = _steady(problem)
        if x is not None:
            query = replace(_points(query.problem, x, 0.0), t_end=None)
    elif x is None:
        times = as_finite("t", t)
        query = _profiles(problem, times.max() if times.size else 0.0, times.ravel())
    else:
        query = _points(problem, x, t)
    given = Options(scheme=scheme, integrator=integrator, corrected=corrected)
    search = plane_entry.PlaneSearch if isinstance(problem, Problem2D) else None
    options, solution = refined(query, given, accuracy, search)
    if not solution.ok:
        raise ValueError(f"problem cannot be solved. {solution.reason}")
    _speak(solution)
    names = "n", "steps", "step_tolerance", "scheme", "integrator", "corrected"
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _answer(
    query: Query, options: Options, accuracy: float | None, can_warn: bool = True
) -> Solution:
    if isinstance(query.problem, Problem2D):
        return plane_entry.answer(query, options, accuracy, can_warn)
    _require_room(query, options)
    if accuracy is not None:
        warn_if_float32()
        return refined(query, options, accuracy).solution
    request, settings = options.planned(query)
    warn_if_float32()
    if settings.is_compared and can_warn:
        return run_and_judge(request, settings)
    return run(request, settings).solution


def _speak(solution: Solution) -> None:
    for words in solution.warnings if solution.ok else [solution.reason]:
        listening.warn(words)


def _profiles(
    problem: Problem | Problem2D, t_end: ArrayLike, save_at: ArrayLike | list | None
) -> Query:
    end = number("t_end", t_end)
    require("t_end", end, lambda t: t > 0, "is not positive. Give a time above 0.")
    if save_at is None:
        return Query(validated(problem), end)
    times = as_finite("save_at", save_at)
    if times.ndim > 1 or not times.size:
        raise ValueError(f"save_at has shape {times.shape}. Give one time, or a list of times.")
    times = times.reshape(-1)
    if not is_traced(end):
        remedy = f"is outside the run, [0, {end}]. Drop that time, or raise t_end."
        require("save_at", times, lambda t: is_between(t, 0, end), remedy)
    return Query(validated(problem), end, times)


def _points(
    problem: Problem | Problem2D, x: ArrayLike | list | tuple, t: ArrayLike | list
) -> Query:
    given = plane_entry.coordinates(x) if isinstance(problem, Problem2D) else {"x": x}
    places, times = {name: as_finite(name, given[name]) for name in given}, as_finite("t", t)
    try:
        rank = len(np.broadcast_shapes(*(part.shape for part in places.values()), times.shape))
    except ValueError:
        shapes = ", ".join(f"{name} has shape {part.shape}" for name, part in places.items())
        raise ValueError(
            f"{shapes} and t has shape {times.shape}, which do not broadcast. "
            "Give pairs of equal length, or x[None, :] and t[:, None] for every combination."
        ) from None
    require("t", times, lambda t: t >= 0, "is before the run starts. Give times of 0 or more.")
    problem = validated(problem)
    for name, part in places.items():
        axis = getattr(problem, name) if isinstance(problem, Problem2D) else problem
        require_inside(name, part, axis.domain)

    def ranked(part: Reals) -> Reals:
        return part.reshape((1,) * (rank - part.ndim) + part.shape)

    xp = jnp if is_traced(times) else np
    latest = xp.max(xp.where(xp.isfinite(times), times, 0), initial=0)
    points = tuple(map(ranked, places.values()))
    return Query(problem, xp.where(latest > 0, latest, 1), ranked(times), points)


def _steady(problem: Problem | Problem2D) -> Query:
    problem = validated(problem)
    if problem.reaction is not None:
        raise ValueError(
            "reaction is given, but solve_steady covers linear problems. "
            "Use solve with a long t_end, or put a linear reaction into decay."
        )
    return Query(rebuilt(problem, initial=0.0, memory=None), None)


def _shape_of(query: Query) -> tuple[int, ...]:
    assert query.times is not None and query.points is not None
    return np.broadcast_shapes(query.times.shape, *(part.shape for part in query.points))


def _require_room(query: Query, options: Options) -> None:
    if query.times is None:
        return
    method, count, n = options.method(), query.times.size, options.intervals()
    if query.points is None:
        stored = min(4 * count, method.steps or 0) + 3 * count
        request = f"save_at, with {count:,} times at n = {n:,},"
        require_memory(
            request, stored * (n + 1), "Save fewer times, or use sample for a few points."
        )
    else:
        shape, basis = _shape_of(query), MOST_VECTORS * count * (method.name == "exponential")
        numbers = 4 * (math.prod(shape) + basis) + 120 * (query.points[0].size + count)
        require_memory(f"x and t, with the shape {shape},", numbers, "Ask for fewer points.")
