"""One run of `jaxfrac solve`: the solution, its error estimate, its summary and its plot."""

import sys
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxfrac._cli.interrupts import interruptibly
from jaxfrac._cli.terminal import working
from jaxfrac._display.profiles import solution_figure
from jaxfrac._display.table import Table
from jaxfrac._files import PROBLEM_FORMAT_VERSION, ProblemFile, Results, on_grid
from jaxfrac._solve import Solution, solve, solve_steady

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAP_TIMES = 101
_MAP_NUMBERS = 10**7
_SUMMARY_ROWS = 10
_LONG_RUN = 5 * 10**8  # nodes times steps: so long that compiling is a small part of the wait


class Run:
    """Solves `file` at its own times, and also at those of the space–time map if it is wanted."""

    def __init__(self, file: ProblemFile, *, with_map: bool) -> None:
        self.file = file
        t_end = file.options.get("t_end", np.inf)
        asked = np.asarray(file.options.get("save_at", [t_end]))
        self.frames = np.empty(0)
        if with_map and not file.steady and t_end > 0:
            count = np.clip(_MAP_NUMBERS // file.options.get("n", 1), 6, _MAP_TIMES)
            self.frames = np.linspace(0, t_end, count)
        self.map = solution = _solved(file, np.append(asked, self.frames))
        may_be_the_map = solution.warnings if solution.ok else solution.integrator == "exponential"
        if self.frames.size and may_be_the_map:
            # The map's early times are harder to resolve, and must not speak for the result.
            solution = _solved(file, asked)
        if not solution.ok:
            raise ValueError(solution.reason)
        x, self.steps = np.asarray(solution.x), solution.steps and int(solution.steps)
        self.method = {"n": len(x) - 1, "scheme": solution.scheme}
        if not file.steady:
            self.method["integrator"] = solution.integrator
        if self.steps:
            self.method |= {"steps": self.steps, "smoothing": file.options.get("smoothing", True)}
        self.results = Results(
            x, asked, np.atleast_2d(solution.u)[: len(asked)],
            np.atleast_1d(solution.mass)[: len(asked)],
            {"format_version": PROBLEM_FORMAT_VERSION} | file.entries | self.method,
            solution.warnings,
        )  # fmt: skip
        doubts = self.map.warnings if self.map.ok else [self.map.reason]
        self.notes = [f"For the plot alone: {d}" for d in doubts if d not in solution.warnings]

    def compare_with_coarser(self) -> None:
        """Takes the largest difference from a run of half the n and steps as the error.

        With order p, the error is that difference over 2^p − 1. The order is not known where the
        solution is singular, so the estimate assumes p = 1.
        """
        from scipy.interpolate import CubicSpline

        fine, n = self.results, len(self.results.x) - 1
        if n < 8 or self.steps == 1:
            raise ValueError("--estimate-error needs n ≥ 8 and steps ≥ 2. Raise them.")
        coarse = _solved(on_grid(self.file, n // 2, int(self.steps or 0) // 2), fine.t)
        later = fine.t > 0  # At t = 0, a point mass is as high as the grid is fine.
        if not coarse.ok or not later.any():
            reason = "No saved time is after 0." if coarse.ok else coarse.reason
            self.notes.append(f"Warning: The coarser run gave no error estimate. {reason}")
            return
        x, u = np.asarray(coarse.x), fine.u[later]
        shared = u[:, ::2] if n % 2 == 0 else CubicSpline(fine.x, u, axis=1)(x)
        difference = np.abs(shared - np.atleast_2d(coarse.u)[later])
        self.results = replace(fine, grid_error=float(difference.max()))
        self.notes.append(
            f"Estimated error: {difference.max():.2g}, the largest difference from a run with "
            f"n = {n // 2}{f' and {coarse.steps} steps' if coarse.steps else ''}, at "
            f"x = {x[difference.max(axis=0).argmax()]:.6g}. The mean is {difference.mean():.2g}."
        )

    def table(self, name: str) -> Table:
        results, method = self.results, self.method
        picked = np.unique(np.linspace(0, len(results.t) - 1, _SUMMARY_ROWS).round().astype(int))
        rows = [
            (
                "steady" if self.file.steady else f"{results.t[i]:.6g}",
                *(f"{v:.6g}" for v in (results.mass[i], results.u[i].min(), results.u[i].max())),
                f"{results.x[results.u[i].argmax()]:.6g}",
            )
            for i in picked
        ]
        stepping = f"{self.steps} steps" if self.steps else method.get("integrator", "steady")
        return Table(
            f"{name}: n = {method['n']}, {method['scheme']}, {stepping}",
            ("t", "mass", "min u", "max u", "at x"),
            rows,
            [*self.notes, *(f"Warning: {warning}" for warning in results.warnings)],
        )

    def figure(self, title: str) -> "Figure":
        results = self.results
        if not self.frames.size or not self.map.ok:
            t, first = np.unique(results.t, return_index=True)
            return solution_figure(results.x, t, results.u[first], np.arange(len(t)), title)
        t, first = np.unique(np.append(results.t, self.frames), return_index=True)
        shown = results.t if len(results.t) > 1 else self.frames[:: (len(self.frames) - 1) // 5][1:]
        u = np.asarray(self.map.u)[first]
        return solution_figure(results.x, t, u, np.searchsorted(t, np.unique(shown)), title)


def _solved(file: ProblemFile, times: np.ndarray) -> Solution:
    solver: Any = solve_steady if file.steady else solve
    is_stepped = not file.steady and file.options.get("integrator") != "exponential"
    # A bar calls the host, and JAX caches no program that does. So all other runs get a clock.
    updates = file.options.get("n", 512) * file.options.get("steps", 200)
    has_bar = is_stepped and updates >= _LONG_RUN and sys.stderr.isatty()
    options = file.options | ({} if file.steady else {"save_at": times, "progress": has_bar})
    if has_bar:
        print("Compiling …", end="\r", file=sys.stderr, flush=True)  # The bar writes over this.
    with nullcontext() if has_bar else working("Solving"):
        return interruptibly(lambda: jax.block_until_ready(solver(file.problem, **options)))
