"""Reads a point release, while it is narrower than a few cells, from a second run around it.

That run has the same n on a window of a few dozen cells, and ends before the plume feels the cut.
It passes through the same compiled code, and is skipped unless a point is both near and early.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfrac._arguments import is_traced, is_transforming
from jaxfrac._jax.elementary import fading
from jaxfrac._jax.loops import when
from jaxfrac._problem.initial import PointMass
from jaxfrac._problem.prepared import PowerStore, Prepared
from jaxfrac._solve.settings import Request, Result
from jaxfrac._space.grid import spacing

_WINDOW, _NEAR = 64, 12  # cells
_WIDEST, _FARTHEST = 3, 8  # cells that the plume spreads and drifts, before the second run ends


def may_need_close_up(request: Request) -> bool:
    """Whether the release is all that drives a uniform problem, and a point may lie near it."""
    problem = request.problem
    medium, release, store = problem.medium, problem.initial, problem.store
    if request.points is None or not isinstance(release, PointMass):
        return False
    if problem.moving() or problem.varying() or problem.source is not None or medium.is_periodic:
        return False
    if medium.n < 2 * _WINDOW or (isinstance(store, PowerStore) and store.is_alone):
        return False
    # A direct call keeps one program for all numbers. Inside jit, one that is not needed is spared.
    if not is_transforming(request) or is_traced((request.points, release.x, medium.domain)):
        return True
    h = (medium.domain[1] - medium.domain[0]) / medium.n
    return bool(np.any(np.abs(request.points[0] - release.x) < _NEAR * h))


def with_close_up(compute: Callable[[Request], Result], request: Request) -> Result:
    problem, release = request.problem, request.problem.initial
    assert isinstance(release, PointMass) and request.points and request.times is not None
    (start, end), h, (x,) = problem.medium.domain, spacing(problem.medium), request.points
    until = lax.stop_gradient(jnp.minimum(_time_to_spread(problem, h), 2 * request.t_end))
    others = [release.background, *(data for data in problem.end_data if data is not None)]
    share = fading(request.times / until, 0.6, 1.0) * fading(
        jnp.abs(x - release.x) / h, _NEAR - 4, _NEAR
    )
    is_read = (request.times > 0) & (jnp.array(others) == 0).all() & (share > 0)

    low = jnp.clip(lax.stop_gradient(release.x - _WINDOW / 2 * h), start, end - _WINDOW * h)
    window = low, low + _WINDOW * h
    close = request._replace(
        problem=replace(problem, medium=replace(problem.medium, domain=window)),
        t_end=until,
        times=jnp.where(request.times < until, request.times, 0),
        points=(jnp.where(x < window[0], low, jnp.where(x > window[1], low, x)),),
    )

    compute = jax.jit(compute)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute, request))

    def one_run(is_close: Array) -> Result:
        chosen = jax.tree.map(
            lambda a, b: a if a is b else jnp.where(is_close, a, b), close, request
        )
        return when(~is_close | is_read.any(), partial(compute, chosen), nothing)

    both = lax.map(one_run, np.array([False, True]))
    result = jax.tree.map(lambda pair: pair[0], both)
    whole, near = both.solution.u
    u = whole + jnp.where(is_read, share, 0) * jnp.where(is_read, near - whole, 0)
    return result._replace(solution=replace(result.solution, u=u))


def _time_to_spread(problem: Prepared, h: Array) -> Array:
    medium = problem.medium
    spreading = (medium.k_left + medium.k_right) * jnp.maximum(
        -jnp.cos(np.pi / 2 * medium.alpha), 0.3
    )
    return 1 / jnp.maximum(
        spreading / (_WIDEST * h) ** medium.alpha, jnp.abs(medium.velocity) / (_FARTHEST * h)
    )
