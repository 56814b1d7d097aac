"""Chooses how to run, from measured costs in microseconds: see experiments/crossovers.py."""

import math
from typing import NamedTuple

from jaxfrac._pde.prepare import varies_in_time, varies_in_x
from jaxfrac._pde.problem import Problem
from jaxfrac._pde.settings import Settings

LARGEST_DENSE = 1100
_TYPICAL_KRYLOV_SOLVES = 40


class Method(NamedTuple):
    dense: bool
    squarings: int | None = None  # None: take every step


def choose_method(
    problem: Problem, settings: Settings, times: int | None, solves: int | None = None
) -> Method:
    """The cheapest method for profiles at this many times, or for points if `times` is None."""
    size, batch = settings.n + 1, settings.right_sides
    variable = bool(varies_in_x(problem))
    if size > LARGEST_DENSE or (size > 1000 and batch == 1 and not variable):
        return Method(dense=False)

    def product(columns: int) -> float:
        return 0.4 + size**2 * 1.1e-4 if columns == 1 else 8 + size**2 * (4 + columns) * 2.6e-5

    solves = solves or settings.steps or _TYPICAL_KRYLOV_SOLVES
    inversion = 60 + size**2 * (0.02 + size * 4e-5)
    if variable:
        structured = 1000 + 5 * size + solves * batch * (60 + 0.8 * size)
    else:
        structured = 300 + 3 * size + solves * batch * (3 + 0.021 * size)
    costs = {Method(False): structured, Method(True): inversion + solves * (1 + product(batch))}
    if settings.steps and times and times <= size and not varies_in_time(problem):
        for squarings in range(math.ceil(math.log2(settings.steps)) + 1):
            products = 12 + squarings + (settings.steps >> squarings)
            costs[Method(True, squarings)] = (
                inversion + (1 + squarings) * product(size) + products * product(times * batch)
            )
    return min(costs, key=costs.__getitem__)
