"""Reading a row of errors: the observed orders, the round-off floor, and why an order is low."""

from collections.abc import Callable

import numpy as np

# How far an observed order may lie below the scheme's before it is called low.
_SHORTFALL = 0.25


def observed_orders(errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        orders = -np.diff(np.log(errors), prepend=np.nan) / np.diff(np.log(n), prepend=np.nan)
    return np.where(np.isfinite(orders), orders, np.nan)


def round_off_floor(
    errors: np.ndarray, orders: np.ndarray, expected: int, unit: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Which errors are round-off, given one rounding of u and the most that it could grow to.

    That bound is pessimistic, so an error below it counts only once it has no steady slope.
    """
    possible = errors <= reach
    repeats = abs(np.diff(orders)) < 0.2
    steady = (np.append(False, repeats) | np.append(repeats, False)) & (orders > 0.2)
    off_slope = ~(steady | (abs(orders - expected) < 0.5))
    off_slope[0] = not orders[1] > 0.2 and possible[1]
    reached = (errors <= 16 * unit) | (possible & off_slope)
    return np.logical_or.accumulate(reached) & possible


def low_order_warning(
    n: np.ndarray,
    orders: np.ndarray,
    at_floor: np.ndarray,
    expected: int,
    profiles: list[np.ndarray],
    *,
    has_exact: bool,
    change_with_half_step: Callable[[int], float],
    order_in_time: int = 2,
    is_corrected: bool = False,
    is_periodic: bool = False,
    has_power_law: bool = False,
) -> str | None:
    """What is likely wrong, if the last order above the floor is low.

    `profiles` holds the error at the nodes of each grid. `change_with_half_step(n)` is the
    largest change of the solution on n intervals when the time step is halved.
    """
    usable = np.flatnonzero(np.isfinite(orders) & ~at_floor)
    if not len(usable) or orders[usable[-1]] >= expected - _SHORTFALL:
        return None
    grid = int(usable[-1])
    order, profile = orders[grid], abs(profiles[grid])
    # A smooth error falls to 0 towards an end, and a singular one stays large up to it.
    near = 2 + n[grid] // 50
    beside = {"left": profile[:near].max(), "right": profile[-near:].max()}
    ends = [side for side, error in beside.items() if error > 0.5 * profile.max()]
    if len(usable) > 1:
        catching_up = order - orders[usable[-2]] > 0.25 * (expected - order)
    else:
        catching_up = order > 0.75 * expected
    if order < -0.5:
        cause = "The error grows, so the scheme is probably unstable here: see stable_range."
    elif change_with_half_step(int(n[grid])) > 0.3 * profile.max():
        cause = (
            "The time step limits it: halving the step changes the solution by as much as the "
            f"error. {_remedy_in_time(expected, order_in_time, has_power_law)}"
        )
    elif order < 0.1 and has_exact:
        cause = (
            "The error does not fall, so `exact` probably does not solve this problem. Check the "
            "source, its sign, and the boundary values."
        )
    elif ends and not is_periodic:
        place = "both ends" if len(ends) == 2 else f"the {ends[0]} end"
        cause = (
            f"The error is large beside {place}, so the solution is probably not smooth there. "
            "That is usual for α < 2, and holds back every scheme"
        ) + (
            ". The corrections remove the strongest singular terms, and the rest set this order."
            if is_corrected
            else " as printed. Give corrected=True, which adds the terms for singular ends."
        )
    elif catching_up:
        cause = "It is near or still rising, so the grids are probably too coarse. Add finer ones."
    else:
        cause = (
            "The solution is probably not smooth enough: look for a jump or kink in the initial "
            "data, source or coefficients, or a solution that meets an end with a slope."
        )
    return f"The observed order {order:.2f} is below the scheme's {expected}. {cause}"


def growth_of_steps(order: int, order_in_time: int) -> float:
    """The power of n by which the steps must grow, for the error in time to keep pace."""
    return max(order / order_in_time, 1)


def _remedy_in_time(order: int, order_in_time: int, has_power_law: bool) -> str:
    if has_power_law:
        return (
            "This memory is singular at t = 0, which lowers the order of equal steps. Take more "
            "steps on every grid."
        )
    growth = f"Let steps grow as n^{growth_of_steps(order, order_in_time):g}"
    if order_in_time > 2:
        return f"{growth}, or faster if the data are rough."
    return f"{growth}, and keep smoothing=True for rough data."
