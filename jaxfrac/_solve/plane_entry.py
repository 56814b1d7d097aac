"""Answers a query about a `Problem2D`: its grid, its plan, its limits and its judging."""

import math
from dataclasses import replace

import jax
import numpy as np
from jax import lax

from jaxfrac._arguments import as_count, is_traced, is_transforming, warn_if_float32
from jaxfrac._problem.ends import rule_of
from jaxfrac._problem.memory import Exchange
from jaxfrac._problem.plane import TRANSPORT, Problem2D
from jaxfrac._problem.plane_prepare import prepare_plane
from jaxfrac._problem.plane_prepared import PreparedPlane
from jaxfrac._problem.prepared import staged
from jaxfrac._schemes import require_stable
from jaxfrac._solve import methods, plane_run
from jaxfrac._solve.accuracy import Search, refined
from jaxfrac._solve.comparison import FEWEST_INTERVALS, warned
from jaxfrac._solve.limits import require_memory
from jaxfrac._solve.options import DEFAULT_STEPS, Options, Query, require_correctable
from jaxfrac._solve.plane_methods import ByAlternating, split_if_possible
from jaxfrac._solve.plane_run import Intervals
from jaxfrac._solve.settings import Method, PlaneRequest, Result, Settings
from jaxfrac._solve.solution import Solution
from jaxfrac._solve.status import REASONS, Failure
from jaxfrac._solve.validity import is_singular
from jaxfrac._space.direction import mean_medium

DEFAULT_INTERVALS = 128
_MOST_INTERVALS = 2**14
_QUICK_LOOK = 64, 256  # intervals, for a first comparison that spares a large grid the second
_POWER_LAW_ZONES = 26
_LEAST_FIELDS, _LEAST_MATRICES = 16, 6  # that any run holds, of the grid's and of each axis's size
_MOST_WORK = 2**38  # operations of a product along each axis, times linear solves, in one run
_ITERATIVE_WORK = 12


def intervals(n: object) -> tuple[int, int]:
    given = DEFAULT_INTERVALS if n is None else n
    pair = (
        given
        if isinstance(given, tuple | list) or getattr(given, "shape", ()) != ()
        else (given, given)
    )
    if len(pair) != 2:  # type: ignore[arg-type]
        raise ValueError(f"n = {n!r:.60} is not a pair. Give (nx, ny), or one number for both.")
    nx, ny = (as_count("n", count, 2, _MOST_INTERVALS) for count in pair)  # type: ignore[attr-defined]
    _require_numbers((nx, ny), _LEAST_FIELDS, _LEAST_MATRICES)
    return nx, ny


def coordinates(points: object) -> dict[str, object]:
    if not (isinstance(points, tuple | list) and len(points) == 2):
        raise ValueError(
            f"x = {points!r:.60} is not a pair, but the problem has two dimensions. "
            "Give (x, y), with a number or an array for each."
        )
    return {"x": points[0], "y": points[1]}


def answer(query: Query, options: Options, accuracy: float | None, can_warn: bool) -> Solution:
    if accuracy is not None:
        warn_if_float32()
        return refined(query, options, accuracy, PlaneSearch).solution
    request, settings = _planned(query, options)
    warn_if_float32()
    result = plane_run.run(request, settings)
    return _judged(result, request, settings) if can_warn else result.solution


def _planned(query: Query, options: Options) -> tuple[PlaneRequest, Settings]:
    problem, t_end, corrected = query.problem, query.t_end, options.is_corrected()
    assert isinstance(problem, Problem2D)
    n, method = intervals(options.n), methods.Steady() if t_end is None else options.method()
    if method.name == "exponential":
        raise ValueError(
            "integrator = 'exponential' does not cover a Problem2D. Leave integrator out."
        )
    tolerance = options.tolerance_in_time(problem, method)
    first_time = 0.0 if t_end is None else t_end / (2 * (method.steps or DEFAULT_STEPS))
    prepared = prepare_plane(problem, n, options.scheme, corrected, first_time)
    for axis, scheme in zip((problem.x, problem.y), prepared.schemes, strict=True):
        require_correctable(scheme, corrected)
        if not options.allow_unstable:
            require_stable(axis.alpha, scheme)
    if t_end is None and not is_traced((prepared.media, prepared.decay)):
        is_closed = all(is_singular(mean_medium(medium), np) for medium in prepared.media)
        if is_closed and not np.any(prepared.decay):
            raise ValueError(f"problem has decay = 0. {REASONS[Failure.SINGULAR]}")
    method = split_if_possible(options.method_for(prepared, method), prepared, query.times is None)
    _require_room(query, prepared, method)
    points = None if query.points is None else tuple(map(staged, query.points))
    end = staged(0.0 if t_end is None else t_end)
    return PlaneRequest(prepared, end, staged(query.times), points, staged(tolerance)), Settings(
        scheme=prepared.schemes[0],
        method=method,
        corrected=corrected,
        allow_unstable=bool(options.allow_unstable),
        progress=bool(options.progress),
        is_compared=True,
    )


def _judged(result: Result, request: PlaneRequest, settings: Settings) -> Solution:
    """The solution, with a warning if its error is probably above 1 %."""
    solution, n = result.solution, request.problem.n
    coarse = replace(settings, method=settings.method.scaled(0.5), progress=False)

    def differs(halvings: int) -> jax.Array:
        fixed = lax.stop_gradient((result, request)) if is_fixed else (result, request)
        counts = (count >> halvings if count >= FEWEST_INTERVALS else count for count in n)
        return plane_run.check(*fixed, coarse, Intervals(counts))

    if is_fixed := is_transforming((result, request)):
        return warned(solution, differs(1), settings)
    most, least = ((min(n) // count).bit_length() - 1 for count in _QUICK_LOOK)
    halvings = max(min(most, 2), least)
    if not solution.ok or (halvings > 1 and not differs(halvings)):
        return solution
    return warned(solution, differs(1), settings)


def _require_numbers(n: tuple[int, ...], fields: int, matrices: int) -> int:
    numbers = fields * math.prod(count + 1 for count in n) + matrices * sum(count**2 for count in n)
    require_memory(f"n = {n}", numbers, "Use a smaller n.")
    return numbers


def _require_room(query: Query, problem: PreparedPlane, method: Method) -> None:
    """The counts are those of the compiled programs, rounded up."""
    assert isinstance(query.problem, Problem2D)
    memory, size = query.problem.memory, math.prod(count + 1 for count in problem.n)
    zones = 0 if memory is None else _POWER_LAW_ZONES
    if isinstance(memory, Exchange):
        zones = max(map(len, jax.tree.leaves(problem.store)))
    fields, matrices = _LEAST_FIELDS, _LEAST_MATRICES
    if isinstance(method, ByAlternating):
        fields += math.isqrt(method.steps) * (method.by_squaring and callable(problem.source))
    else:
        fields = (40 if method.name == "runge-kutta" else 16) * (1 + zones) + 20
        fields += 0 if problem.is_separable() else 200 if method.name is None else 90
        matrices = 36
    numbers = _require_numbers(problem.n, fields, matrices)
    if query.times is None:
        return
    count = query.times.size
    if query.points is None:
        stored = min(4 * count, method.steps or 0) + 4 * count
        request = f"save_at, with {count:,} times at n = {problem.n},"
        remedy = "Save fewer times, or use sample for a few points."
        require_memory(request, numbers + stored * size, remedy)
    else:
        shape = np.broadcast_shapes(query.times.shape, *(part.shape for part in query.points))
        numbers += 400 * math.prod(shape) + 8 * count * sum(problem.n)
        require_memory(f"x and t, with the shape {shape},", numbers, "Ask for fewer points.")


_difference = jax.jit(plane_run.difference, static_argnums=(2, 3, 4))


class PlaneSearch(Search):
    """Its n is that of both sides."""

    first_n = 64

    def solved(self, options: Options) -> Result:
        return plane_run.run(*_planned(self.query, options))

    def between(self, fine: Result, coarse: Solution) -> jax.Array:
        axes = self._problem.x, self._problem.y
        walls = tuple(rule_of(end).is_wall for axis in axes for end in (axis.left, axis.right))
        return _difference(fine, coarse, walls, self.query.points is None, False)

    def is_affordable(self, n: int, solves: float, pace: int) -> bool:
        problem = self._problem
        parts = [getattr(axis, name) for axis in (problem.x, problem.y) for name in TRANSPORT]
        work = n**3 * solves * (_ITERATIVE_WORK if any(map(callable, parts)) else 1)
        if work > _MOST_WORK:
            return False
        try:
            _planned(self.query, self.options_at(n, pace))
        except ValueError:  # It is past the memory.
            return False
        return True

    @property
    def _problem(self) -> Problem2D:
        assert isinstance(self.query.problem, Problem2D)
        return self.query.problem
