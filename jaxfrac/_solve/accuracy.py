"""Finds the grid and the steps that meet an accuracy, by solving on finer and finer ones."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxfrac._arguments import float_dtype, is_transforming, require
from jaxfrac._problem.ends import rule_of
from jaxfrac._problem.fields import number
from jaxfrac._problem.memory import Caputo, PowerLaw
from jaxfrac._problem.prepare import node_valued
from jaxfrac._problem.problem import COEFFICIENTS, Problem
from jaxfrac._solve.comparison import difference
from jaxfrac._solve.options import Options, Query
from jaxfrac._solve.run import run
from jaxfrac._solve.settings import Result
from jaxfrac._solve.solution import Solution
from jaxfrac._solve.status import Caution
from jaxfrac._time.memory import ZONE_ERROR

_FIRST_N, _LARGEST_N = 256, 2**17
_MOST_WORK = 2**28  # nodes times linear solves, in one run
_ITERATIVE_WORK = 12  # how much more a solve costs where coefficients vary
_MOST_ROUNDS = 16
_MARGIN = 0.7  # of the accuracy, which the estimate must meet
_LOWEST = {"float64": 1e-12, "float32": 1e-5}
_MENDED_BY_REFINING = Caution.INITIAL | Caution.DATA_IN_TIME | Caution.DATA_IN_SPACE

_difference = jax.jit(difference, static_argnums=(2, 3, 4))


class Refinement(NamedTuple):
    options: Options
    solution: Solution  # with its `grid_error`


def refined(
    query: Query, options: Options, accuracy: object, kind: "type[Search] | None" = None
) -> Refinement:
    asked = _checked(query, options, accuracy)
    has_power_law = isinstance(query.problem.memory, PowerLaw | Caputo)
    bias = ZONE_ERROR if has_power_law else 0.0  # No refining shows it, or removes it.
    goal = _MARGIN * max(asked - bias, bias / 3)
    search = (kind or Search)(query, options, {})
    n, pace = search.first_n, 1
    best: tuple[float, int, int] | None = None
    for _ in range(_MOST_ROUNDS):
        solution = search.result(n, pace).solution
        if not solution.ok:
            break
        in_time, (in_space, order) = search.error_in_time(n, pace), search.error_in_space(n, pace)
        error, is_unseen = in_time + in_space, solution._cautions & _MENDED_BY_REFINING.value
        if best is None or error <= best[0] or is_unseen:
            best = error, n, pace
        elif n >= 16 * best[1] or pace >= 16 * best[2]:
            break  # Round-off has taken over, or the solution has no limit.
        if error <= goal and not is_unseen:
            return search.finished(error + bias, n, pace, is_met=error + bias <= asked)
        wants_steps = (
            in_time > max(goal / 3, in_space / 3) or is_unseen & Caution.DATA_IN_TIME.value
        )
        wants_nodes = not wants_steps or in_space > max(goal, 3 * in_time)
        # Each grid costs a compilation, so pass over those that must fall short.
        is_far = in_space > goal * 2 ** (2 * max(order, 2) + 1)
        choices = [
            (n * more, pace * (2 if wants_steps else 1))
            for more in ((8, 2) if wants_nodes and is_far else (2,) if wants_nodes else (1,))
        ]
        affordable = [choice for choice in choices if search.is_in_reach(n, pace, *choice)]
        if not affordable:
            break
        n, pace = affordable[0]
    if best is None:
        return Refinement(search.options_at(n, pace), search.result(n, pace).solution)
    return search.finished(best[0] + bias, *best[1:], is_met=best[0] + bias <= asked)


@dataclass(frozen=True)
class Search:
    """The runs so far, by n and by how many times shorter than usual their steps are."""

    query: Query
    options: Options
    results: dict[tuple[int, float], Result]
    first_n = _FIRST_N

    def options_at(self, n: int, pace: float) -> Options:
        options = replace(self.options, n=n)
        return (
            options if self.query.t_end is None else options.finer_in_time(self.query.problem, pace)
        )

    def result(self, n: int, pace: float) -> Result:
        if (n, pace) not in self.results:
            self.results[n, pace] = self.solved(self.options_at(n, pace))
        return self.results[n, pace]

    def solved(self, options: Options) -> Result:
        request, settings = options.planned(self.query)
        return run(request, replace(settings, is_compared=True))

    def between(self, fine: Result, coarse: Solution) -> jax.Array:
        problem, is_profile = self.query.problem, self.query.points is None
        assert isinstance(problem, Problem)
        ends = rule_of(problem.left), rule_of(problem.right)
        return _difference(fine, coarse, ends, is_profile, False)

    def gap(self, fine: tuple[int, float], coarse: tuple[int, float]) -> float:
        gap = float(self.between(self.result(*fine), self.result(*coarse).solution))
        return math.inf if math.isnan(gap) else gap

    def error_in_time(self, n: int, pace: int) -> float:
        solution = self.result(n, pace).solution
        if solution.integrator in (None, "exponential"):
            return float(solution.error_estimate or 0)
        # Halving the steps gains 4 to 16 times, but beside a jump it may gain as little as 2.
        return self.gap((n, pace), (n, pace / 2)) / (2 if self.options.method().steps else 3)

    def error_in_space(self, n: int, pace: int) -> tuple[float, float]:
        """The error, and the order at which it falls. With two grids that is taken to be 1."""
        last, order = self.gap((n, pace), (n // 2, pace)), 1.0
        coarser = [
            key for key in self.results if key[0] < n // 2 and (key[0] * 2, key[1]) in self.results
        ]
        if coarser and 0 < last < math.inf:
            m, other_pace = max(coarser)
            before = self.gap((2 * m, other_pace), (m, other_pace))
            seen = math.log2(max(before, last) / last) / math.log2(n / (2 * m))
            # A grid that only now resolves the solution shows an order that will not last.
            order = min(max(seen, 0.4), 2.0) if seen < 5 else 1.0
        return last / (2**order - 1), order

    def is_in_reach(self, n: int, pace: int, next_n: int, next_pace: int) -> bool:
        solution = self.result(n, pace).solution
        solves = {None: 100, "exponential": 200, "runge-kutta": 6}.get(solution.integrator, 1)
        count = solves * int(solution.steps or 1) * next_pace / pace
        return self.is_affordable(next_n, count, next_pace)

    def is_affordable(self, n: int, solves: float, pace: int) -> bool:
        is_iterative = any(callable(getattr(self.query.problem, name)) for name in COEFFICIENTS)
        work = n * solves * (_ITERATIVE_WORK if is_iterative else 1)
        return n <= _LARGEST_N and work <= _MOST_WORK

    def finished(self, error: float, n: int, pace: int, is_met: bool) -> Refinement:
        solution = self.result(n, pace).solution
        cautions = solution._cautions | (0 if is_met else Caution.OUT_OF_REACH.value)
        found = replace(solution, grid_error=jnp.asarray(error, float_dtype()), _cautions=cautions)
        return Refinement(self.options_at(n, pace), found)


def _checked(query: Query, options: Options, accuracy: object) -> float:
    if is_transforming((query.problem, query.t_end, query.times, query.points, accuracy)):
        raise ValueError(
            "accuracy needs concrete values, which do not exist inside jit, grad or fit. Call "
            "grid = jaxfrac.choose_grid(problem, t, accuracy=...) outside, and pass **grid here."
        )
    value, lowest = float(number("accuracy", accuracy)), _LOWEST[float_dtype().name]
    require("accuracy", value, lambda e: (e > 0) & (e < 1), "is not in (0, 1). Try 1e-3.")
    remedy = f"is below round-off in {float_dtype().name}. Give {lowest:g} or more."
    require("accuracy", value, lambda e: e >= lowest, remedy)
    for name in ("n", "steps", "step_tolerance"):
        if (given := getattr(options, name)) is not None:
            raise ValueError(
                f"accuracy picks n and the steps, but {name} = {given!r} is given. Drop one."
            )
    if names := node_valued(query.problem):
        raise ValueError(
            f"accuracy picks n, but {names[0]} holds node values, which fix it. "
            "Give it as a function of x, such as lambda x: jnp.interp(x, nodes, values)."
        )
    return value
