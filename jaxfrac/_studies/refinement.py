"""Convergence studies: one problem, solved on finer and finer grids."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from jaxfrac._arguments import as_choice, as_count, as_number, float_dtype
from jaxfrac._display.convergence import member_labels
from jaxfrac._pde import Problem, Solution, solve, solve_steady
from jaxfrac._schemes import Scheme, as_scheme, require_stable
from jaxfrac._studies.diagnosis import low_order_warning, observed_orders, round_off_floor
from jaxfrac._studies.family import Family
from jaxfrac._studies.grids import solve_on_grids
from jaxfrac._studies.table import ConvergenceTable

_NORMS = {
    "max": ("maximum", lambda error: abs(error).max()),
    "rms": ("root mean square", lambda error: np.sqrt(np.mean(error**2))),
}


def convergence(
    problem: Problem | Callable[..., Problem],
    t_end: float | None = None,
    *,
    n: Sequence[int] = (32, 64, 128, 256),
    steps: int | Callable[[int], int] | None = None,
    scheme: Scheme | str | None = None,
    exact: Callable[..., Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    norm: str = "max",
    progress: bool = False,
    **options: Any,
) -> ConvergenceTable:
    """Solve on a series of grids, and tabulate the errors and the observed orders.

        error_i = ‖u on grid i − exact‖,    order_i = log(error_{i−1} / error_i) / log(n_i / n_{i−1})

    Without `exact`, each solution is compared with the one on a grid twice as fine. That gives
    the same order p, and 1 − 2^−p times the true error.

    Args:
        problem: a `Problem`, or a function that takes the `parameters` by name and returns one.
        t_end: the time at which to compare. None solves the steady problem.
        n: two or more rising numbers of intervals.
        steps: a number, or a function of n. By default n on the first grid, growing from there
            as n^(p/2) for a scheme of order p > 2, so that the time error keeps pace.
        scheme: as for `solve`.
        exact: the solution, a function of the nodes x. It also gets, by name, whichever of `t`
            and the parameters it lists: `lambda x, t, alpha: ...`. NumPy and SciPy are fine.
        parameters: lists of M values by name, such as `{"alpha": [1.1, 1.5, 1.9]}`, which run
            together under `vmap`. If `problem` is a `Problem`, they replace its fields.
        norm: "max" or "rms", over the nodes.
        progress: whether to show a progress bar.
        **options: passed on to `solve` or `solve_steady`, such as `smoothing=False`.

    Returns:
        A `ConvergenceTable`, whose errors have the shape (M, len(n)), or (len(n),) without
        parameters. It flags the round-off floor, and a low order with its likely cause.

    Raises:
        ValueError: for a bad argument, and for whatever the solver refuses.
    """
    sizes, family = _checked_sizes(n), Family(problem, parameters)
    norm_name, norm_of = _NORMS[as_choice("norm", norm, _NORMS)]
    time = 0.0 if t_end is None else float(as_number("t_end", t_end))
    if "save_at" in options:
        raise ValueError("save_at is not allowed: errors are taken at t_end. Leave it out.")
    if t_end is None and steps is not None:
        raise ValueError("steps is given, but without t_end the problem is steady. Give t_end.")
    solver = (
        partial(solve_steady, **options) if t_end is None else partial(solve, t_end=time, **options)
    )
    chosen = _checked_scheme(family, solver, scheme, sizes[0], options.get("allow_unstable", False))
    expected = chosen.order()
    stepping = t_end is not None and (
        steps is not None or options.get("integrator") != "exponential"
    )
    rule = _step_rule(steps, sizes[0], expected) if stepping else lambda size: None
    members = range(len(family.members))

    if exact is not None:
        references = [
            [family.exact_values(exact, m, size, time) for size in sizes] for m in members
        ]
    needed = sizes if exact is not None else sorted({*sizes, *(2 * size for size in sizes)})
    run = partial(solve_on_grids, family, partial(solver, scheme=chosen))
    solved = run({size: rule(size) for size in needed}, progress)
    if exact is None:
        references = [[_final(solved[2 * size][m])[::2] for size in sizes] for m in members]

    @cache
    def with_half_step(size: int) -> list[Solution]:
        return run({size: 2 * (rule(size) or 0)})[size]

    def change_with_half_step(member: int, grid: int) -> float:
        if not stepping:
            return 0.0
        size = sizes[grid]
        return abs(_final(with_half_step(size)[member]) - _final(solved[size][member])).max()

    grids = np.array(sizes)
    counts = np.array([rule(size) or 0 for size in sizes])
    rows, warnings = [], []
    for m, label in enumerate(member_labels(family.parameters)):
        profiles = [
            _final(solved[size][m]) - u for size, u in zip(sizes, references[m], strict=True)
        ]
        errors = np.array([norm_of(profile) for profile in profiles])
        orders = observed_orders(errors, grids)
        scale = np.array([abs(u).max() for u in references[m]])
        unit = np.finfo(float_dtype()).eps * scale
        # Round-off grows with the condition number, about n^α, and with the number of steps.
        reach = unit * (1000 + grids ** float(family.problems[m].alpha) + counts)
        if t_end is not None and not stepping:
            reach += options.get("tolerance", 1e-9) * scale
        at_floor = round_off_floor(errors, orders, expected, unit, reach)
        rows.append((errors, orders, at_floor))
        failed = [size for size in needed if not solved[size][m].ok]
        notes = [f"The solve failed at n = {size}: {solved[size][m].reason}" for size in failed[:1]]
        low = low_order_warning(
            grids, orders, at_floor, expected, profiles,
            has_exact=exact is not None, change_with_half_step=partial(change_with_half_step, m),
        )  # fmt: skip
        warnings += [f"{label}: {note}" if label else note for note in (*notes, low) if note]

    errors, orders, at_floor = (np.array(part) for part in zip(*rows, strict=True))
    if at_floor.any():
        warnings.append("* At the round-off floor: these errors say nothing about the order.")
    if not family.parameters:
        errors, orders, at_floor = errors[0], orders[0], at_floor[0]
    measure = "error" if exact is not None else "difference from a grid twice as fine"
    return ConvergenceTable(
        grids, counts if stepping else None, family.parameters, errors, orders, at_floor,
        chosen.name, expected, warnings, f"{norm_name} {measure}",
    )  # fmt: skip


def _checked_sizes(n: Any) -> list[int]:
    sizes = [as_count("n", size, 2) for size in n] if np.iterable(n) else []
    if len(sizes) < 2 or sizes != sorted(set(sizes)):
        raise ValueError(
            f"n = {n!r:.60} is not a series of grids. Give two or more rising numbers of "
            "intervals, such as (32, 64, 128)."
        )
    return sizes


def _checked_scheme(
    family: Family, solver: Callable[..., Solution], scheme: Any, n: int, allow_unstable: bool
) -> Scheme:
    """The scheme that the solver takes. Under `vmap` it could not refuse an unstable one."""
    if scheme is None:
        scheme = jax.eval_shape(lambda: solver(family.problems[0], n=n)).scheme
    chosen = as_scheme(scheme)
    if not allow_unstable:
        for problem in family.problems:
            require_stable(problem.alpha, chosen)
    return chosen


def _step_rule(steps: Any, first: int, order: int) -> Callable[[int], int]:
    if steps is None:
        return lambda n: math.ceil(first * (n / first) ** max(order / 2, 1) - 1e-6)
    if np.iterable(steps):
        raise ValueError(
            f"steps = {steps!r:.60} is not allowed. Give one number, or a function of n such as "
            "lambda n: n**2."
        )
    if callable(steps):
        return lambda n: as_count("steps", round(float(as_number("steps", steps(n)))), 1)
    return lambda n: as_count("steps", steps, 1)


def _final(solution: Solution) -> np.ndarray:
    return np.atleast_2d(solution.u)[-1]
