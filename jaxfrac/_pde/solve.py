"""`solve` and `sample`: check the arguments, then hand over to the compiled core."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfrac._arguments import as_finite, is_traced, is_transforming, require, warn_if_float32
from jaxfrac._jax import listening
from jaxfrac._pde.arnoldi import MOST_VECTORS
from jaxfrac._pde.prepare import initial_between_nodes, prepare, varies_in_time
from jaxfrac._pde.problem import Problem, is_between, require_inside
from jaxfrac._pde.run import Request, run
from jaxfrac._pde.settings import Settings, checked_intervals, checked_steps, require_memory
from jaxfrac._pde.solution import Solution
from jaxfrac._problem.fields import number
from jaxfrac._schemes import Scheme


def solve(
    problem: Problem,
    t_end: ArrayLike,
    *,
    n: int = 512,
    steps: int | None = None,
    scheme: str | Scheme | None = None,
    save_at: Any = None,
    smoothing: bool = True,
    integrator: str | None = None,
    tolerance: ArrayLike = 1e-9,
    allow_unstable: bool = False,
    progress: bool = False,
) -> Solution:
    """Solve the problem from t = 0 to `t_end`.

        (P − τ/2 · L) u⁺ = (P + τ/2 · L) u + τ P f(t + τ/2),    τ = t_end / steps

    `jit`, `vmap`, `grad`, `jvp` and `hessian` compose over it.

    Args:
        problem: The equation.
        t_end: The last time, above 0.
        n: Intervals, so n + 1 nodes.
        steps: Crank–Nicolson steps; 200 by default.
        scheme: A name or a `Scheme`. None takes "compact4" where it is valid, else "shifted2".
        save_at: T times in [0, t_end], in any order; t_end alone by default.
        smoothing: Replace the first two steps by four implicit Euler half steps, so that rough
            data do not ring. False gives plain Crank–Nicolson.
        integrator: "crank-nicolson" (the default) or "exponential". The second takes no steps,
            and covers linear problems whose source and boundary data are constant in time.
        tolerance: The exponential integrator's relative error in time; at least 1e-4 in float32.
        allow_unstable: Run a scheme outside its stable range.
        progress: Show a bar on standard error.

    Returns:
        A `Solution` with `u` of shape (T, n + 1). A bad traced value or a failed run gives
        `ok=False` and NaN. Read its `warnings` too.

    Raises:
        ValueError: For a bad concrete value, or a result too large for memory.
    """
    t_end = number("t_end", t_end)
    require("t_end", t_end, lambda t: t > 0, "is not positive. Give a time above 0.")
    n, steps = checked_intervals(n), checked_steps(integrator, steps)
    times = None
    if save_at is not None:
        times = as_finite("save_at", save_at)
        if times.ndim > 1 or not times.size:
            raise ValueError(f"save_at has shape {times.shape}. Give one time, or a list of times.")
        times = times.reshape(-1)
        if not is_traced(t_end):
            remedy = f"is outside the run, [0, {t_end}]. Drop that time, or raise t_end."
            require("save_at", times, lambda t: is_between(t, 0, t_end), remedy)
        stored = min(4 * times.size, steps or 0) + 3 * times.size
        request = f"save_at, with {times.size:,} times at n = {n:,},"
        require_memory(
            request, stored * (n + 1), "Save fewer times, or use sample for a few points."
        )
    warn_if_float32()
    options = scheme, smoothing, tolerance, allow_unstable, progress
    return _start(problem, t_end, times, None, n, steps, *options)


def sample(
    problem: Problem,
    x: Any,
    t: Any,
    *,
    n: int = 512,
    steps: int | None = None,
    scheme: str | Scheme | None = None,
    smoothing: bool = True,
    integrator: str | None = None,
    tolerance: ArrayLike = 1e-9,
    allow_unstable: bool = False,
    progress: bool = False,
) -> Float[Array, "*points"]:
    """The solution u(x, t) at points on or off the grid, from one run to the largest t.

    `x` and `t` broadcast against each other, and the result has their joint shape. It is
    differentiable in both. No profile is stored. The keywords are those of `solve`; the step
    is max(t) / steps, so times that span decades need many steps, or the exponential integrator.

    A failed run gives NaN, and so does a traced point outside the run. Outside JAX's
    transformations, the reason and any sign of poor resolution come as Python warnings.

    Raises:
        ValueError: As `solve` does; for a point outside the domain or a negative time; and for
            shapes that do not broadcast.
    """
    x, t = as_finite("x", x), as_finite("t", t)
    try:
        shape = np.broadcast_shapes(x.shape, t.shape)
    except ValueError:
        raise ValueError(
            f"x has shape {x.shape} and t has shape {t.shape}, which do not broadcast. "
            "Give pairs of equal length, or x[None, :] and t[:, None] for every combination."
        ) from None
    require("t", t, lambda t: t >= 0, "is before the run starts. Give times of 0 or more.")
    if isinstance(problem, Problem):
        require_inside("x", x, problem.domain)
    n, steps = checked_intervals(n), checked_steps(integrator, steps)
    fields = getattr(problem, "__dict__", {}).values()
    has_node_values = any(getattr(field, "ndim", 0) for field in fields)
    if not has_node_values and not is_transforming((problem, x, t)):
        factor = listening.refinement()
        n, steps = n * factor, steps and steps * factor
    if not math.prod(shape):
        return jnp.zeros(shape, x.dtype)
    numbers = 4 * math.prod(shape) + (4 * MOST_VECTORS * t.size if steps is None else 0)
    require_memory(f"x and t, with the shape {shape},", numbers, "Ask for fewer points.")
    x, t = (part.reshape((1,) * (len(shape) - part.ndim) + part.shape) for part in (x, t))
    xp: Any = jnp if is_traced(t) else np
    latest = xp.max(xp.where(xp.isfinite(t), t, 0))
    warn_if_float32()
    options = scheme, smoothing, tolerance, allow_unstable, progress
    result = _start(problem, xp.where(latest > 0, latest, 1), t, x, n, steps, *options)
    if not is_traced(result):
        for words in result.warnings if result.ok else [result.reason]:
            listening.warn(words)
    return result.u


def _start(
    problem: Problem,
    t_end: Any,
    times: Any,
    points: Any,
    n: int,
    steps: int | None,
    scheme: Any,
    smoothing: bool,
    tolerance: Any,
    allow_unstable: bool,
    progress: bool,
) -> Solution:
    tolerance = number("tolerance", tolerance)
    require("tolerance", tolerance, lambda e: (e > 0) & (e < 1), "is not in (0, 1). Try 1e-9.")
    first_time = t_end / (2 * steps) if steps else t_end
    prepared, scheme = prepare(problem, n, scheme, allow_unstable, first_time)
    if steps is None and (parts := varies_in_time(prepared)):
        trouble = "a reaction" if "reaction" in parts else f"{parts[0]} data that depend on t"
        raise ValueError(
            f"integrator = 'exponential' covers linear problems that are constant in time, but "
            f"this one has {trouble}. Use integrator='crank-nicolson'."
        )
    settings = Settings(n, scheme, bool(allow_unstable), steps, bool(smoothing), bool(progress))
    between = initial_between_nodes(problem, n)
    return run(Request(prepared, t_end, times, points, tolerance, between), settings)
