"""The calls that `jaxfrac solve` makes to the solver, each under a clock or a bar."""

import dataclasses
import math
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np

from jaxfrac._cli.interrupts import interruptibly
from jaxfrac._cli.terminal import working
from jaxfrac._files import ProblemFile, on_grid
from jaxfrac._problem import Problem2D
from jaxfrac._solve import Solution, plane_entry, solve, solve_steady
from jaxfrac._solve.options import Options, Query
from jaxfrac._solve.run import run
from jaxfrac._time.tableau import STAGES

_LONG_RUN = 5 * 10**8  # nodes times linear solves: so long that compiling is a small part of it
_USUAL_ADAPTIVE_STEPS = 100
_PLANE_COST = 20  # of a node in a linear solve, against one on a line


def options_of(file: ProblemFile) -> Options:
    names = {field.name for field in dataclasses.fields(Options)}
    return Options(**{name: value for name, value in file.options.items() if name in names})


def solved(file: ProblemFile, times: np.ndarray) -> Solution:
    """What the file asks for, at these times."""
    if file.steady:
        return _waited(lambda: solve_steady(file.problem, **file.options))
    is_plane = isinstance(file.problem, Problem2D)
    # The search for an accuracy makes an unknown number of runs.
    has_bar = "accuracy" not in file.options and _earns_bar(options_of(file), is_plane)
    options: dict[str, Any] = file.options | {"save_at": times, "progress": has_bar}
    if is_plane and "save_at" not in file.options:
        del options["save_at"]  # The last field alone may be reached without taking each step.
    return _waited(lambda: solve(file.problem, **options), has_bar)


def solved_aside(file: ProblemFile, options: Options, times: np.ndarray) -> Solution:
    """A run with other options. It is not the result, so no run is compiled to judge it."""
    is_plane = isinstance(file.problem, Problem2D)
    problem = file.problem if is_plane else on_grid(file, options.intervals())
    if file.steady:
        query = Query(dataclasses.replace(problem, initial=0.0, memory=None), None)
    else:
        query = Query(problem, file.options["t_end"], times)
        options = dataclasses.replace(options, progress=_earns_bar(options, is_plane))
    if is_plane:
        return _waited(lambda: plane_entry.answer(query, options, None, False), options.progress)
    return _waited(lambda: run(*options.planned(query)).solution, options.progress)


def _earns_bar(options: Options, is_plane: bool = False) -> bool:
    """A bar calls the host, and JAX caches no program that does. So short runs get a clock."""
    method = options.method()
    each_step = {"crank-nicolson": 1, "laguerre": 3, "runge-kutta": STAGES}.get(
        method.name or "", 0
    )
    solves = each_step * (method.steps or _USUAL_ADAPTIVE_STEPS)
    if is_plane:
        nodes = _PLANE_COST * math.prod(plane_entry.intervals(options.n))
    else:
        nodes = options.intervals()
    return nodes * solves >= _LONG_RUN and sys.stderr.isatty()


def _waited(call: Callable[[], Solution], has_bar: bool = False) -> Solution:
    if has_bar:
        print("Compiling …", end="\r", file=sys.stderr, flush=True)  # The bar writes over this.
    with nullcontext() if has_bar else working("Solving"):
        return interruptibly(lambda: jax.block_until_ready(call()))
