"""Judges a run by a second one on a coarser grid, with longer steps."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._arguments import is_transforming
from jaxfrac._jax.compiling import entry_point
from jaxfrac._problem.ends import EndRule
from jaxfrac._solve.run import compute, in_working_precision, run
from jaxfrac._solve.settings import Request, Result, Settings
from jaxfrac._solve.solution import Solution
from jaxfrac._solve.status import Caution
from jaxfrac._space.probe import Probe

FEWEST_INTERVALS = 8
# Halving multiplies the error by 2 to 16. So this difference means an error of 0.13 % to 2 %, and
# the lower end is rare: a run that is coarse enough to matter has not reached its order.
ALARMING = 0.02
LOOSER = 16  # the coarse run's tolerance in time
_QUICK_LOOK = 256  # intervals, for a first comparison that spares a large grid the second


def run_and_judge(request: Request, settings: Settings) -> Solution:
    """The solution, with a warning if its error is probably above 1 %."""
    n = request.problem.medium.n
    halvings = (n // _QUICK_LOOK).bit_length() - 1
    if halvings < 3 or is_transforming(request):
        return _together(request, settings)
    result = run(request, settings)
    if result.solution.ok and _is_alarming(result, request, settings, _Intervals(n >> halvings)):
        differs = _is_alarming(result, request, settings, _Intervals(n // 2))
        return _with_cause(warned(result.solution, differs, settings), differs, request)
    return result.solution


@jax.tree_util.register_static
class _Intervals(int):
    pass


def _run_both(request: Request, settings: Settings) -> Solution:
    """As one program, the two runs can take a core each."""
    result, half = run(request, settings), _Intervals(request.problem.medium.n // 2)
    differs = _compare(*lax.stop_gradient((result, request)), settings, half)
    return _with_cause(warned(result.solution, differs, settings), differs, request)


def _with_cause(solution: Solution, differs: Array, request: Request) -> Solution:
    """No grid helps where a reaction has had the time to grow round-off, so say that too."""
    reaction, t_end = lax.stop_gradient((request.problem.reaction, solution.t.max()))
    if reaction is None:
        return solution
    eps = jnp.full_like(solution.x, jnp.finfo(solution.x.dtype).eps)
    rate = jax.jvp(lambda u: reaction.function(reaction.x, t_end, u), (eps,), (eps,))[1] / eps
    is_noisy = differs & solution.ok & jnp.any(rate * t_end > -0.7 * jnp.log(eps))
    return replace(
        solution, _cautions=solution._cautions | jnp.where(is_noisy, Caution.GROWING_NOISE.value, 0)
    )


def _compare(result: Result, request: Request, settings: Settings, n: _Intervals) -> Array:
    """Whether a run on n intervals differs by an alarming amount, or fails."""
    request, method = in_working_precision(request), settings.method
    looser = request.tolerance * (1 if method.shows_own_error else LOOSER)
    coarser = request._replace(problem=request.problem.coarsened(int(n)), tolerance=looser)
    other = compute(coarser, replace(settings, method=method.scaled(0.5), progress=False)).solution
    is_profile = request.points is None
    gap = difference(result, other, request.problem.medium.ends, is_profile, each_time=is_profile)
    return ~(gap <= ALARMING)


_run_both.__name__ = "run"  # in JAX's logs and profiles, like the run that is not compared
_together, _is_alarming = entry_point(_run_both), entry_point(_compare)


def warned(solution: Solution, differs: Array, settings: Settings) -> Solution:
    caution = Caution.COARSE_RUN if settings.method.steps else Caution.COARSE_GRID
    flag = jnp.where(differs & solution.ok, caution.value, 0)
    return replace(solution, _cautions=solution._cautions | flag)


def difference(
    fine: Result, coarse: Solution, ends: tuple[EndRule, EndRule], is_profile: bool, each_time: bool
) -> Array:
    """The largest, as a part of the largest value: of each profile, or of all that is asked for.

    The start does not count, where a point mass is as high as the grid is fine. Nor does a point
    outside the run, nor the node at a wall, where u is unbounded.
    """
    u, other, t, floor = fine.solution.u, coarse.u, fine.solution.t, fine.floor
    is_judged = (t > 0) | (fine.solution.integrator is None)
    if is_profile:
        u, other = jnp.atleast_2d(u), jnp.atleast_2d(other)
        n, m = u.shape[1] - 1, other.shape[1] - 1
        nodes = jnp.arange(m + 1, dtype=u.dtype)
        u = jax.vmap(Probe.at(nodes * n / m, n))(u)
        at_wall = ((nodes == 0) & ends[0].is_wall) | ((nodes == m) & ends[1].is_wall)
        is_judged, floor = is_judged.reshape(-1, 1) & ~at_wall[None], floor.reshape(-1, 1)
    else:
        is_judged &= ~jnp.isnan(u)
    return relative_gap(u, other, is_judged, floor, each_time)


def relative_gap(u: Array, other: Array, is_judged: Array, floor: Array, each_time: bool) -> Array:
    size = jnp.max(
        jnp.where(is_judged, jnp.abs(u), 0), axis=1 if each_time else None, keepdims=True
    )
    scale = jnp.maximum(jnp.maximum(size, floor), jnp.finfo(u.dtype).tiny)
    if each_time:  # A profile that is a mere trace of another need not have digits of its own.
        scale = jnp.maximum(scale, 1e-4 * size.max())
    gaps = jnp.where(is_judged, jnp.abs(u - other), 0) / scale
    return jnp.max(jnp.where(jnp.isnan(gaps), jnp.inf, gaps))
