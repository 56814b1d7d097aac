"""The checks on a problem that traced values escaped on the way in."""

import operator
from functools import reduce
from types import ModuleType

import jax
import jax.numpy as jnp
from jax import Array

from jaxfrac._problem.initial import Front, PointMass
from jaxfrac._problem.prepared import Medium, PowerStore, Prepared
from jaxfrac._problem.problem import COEFFICIENTS, is_between
from jaxfrac._schemes import is_stable
from jaxfrac._solve.ending import Asked
from jaxfrac._solve.settings import PlaneRequest, Request, Settings
from jaxfrac._solve.status import Failure, first_failure, maxima, merged


def input_failures(problem: Prepared, settings: Settings) -> dict[Failure, Array | bool]:
    medium, initial, store = problem.medium, problem.initial, problem.store
    # A source may be infinite at a node that is not used, and so may a constant in a function.
    leaves = jax.tree.leaves((medium, initial, problem.end_data), is_leaf=callable)
    infinite, negative, moving = maxima(
        reduce(operator.or_, (~jnp.isfinite(leaf) for leaf in leaves if not callable(leaf))),
        (medium.k_left < 0) | (medium.k_right < 0),
        (medium.k_left != 0) | (medium.k_right != 0) | (medium.velocity != 0),
    )
    stored = jax.tree.leaves(store)
    is_disordered = isinstance(store, PowerStore) and (store.order == 0) | (store.order > 1)
    return {
        Failure.INPUT: reduce(operator.or_, (~jnp.isfinite(p).all() for p in stored), infinite),
        Failure.ALPHA: (medium.alpha < 1) | (medium.alpha > 2),
        Failure.UNSTABLE: not settings.allow_unstable
        and ~jnp.asarray(is_stable(medium.alpha, settings.scheme)),
        Failure.NEGATIVE_K: negative,
        Failure.NO_TRANSPORT: ~moving,
        Failure.DOMAIN: medium.domain[0] >= medium.domain[1],
        Failure.POSITION: isinstance(initial, PointMass | Front)
        and ~is_between(jnp.asarray(initial.x), *medium.domain),
        Failure.MEMORY: reduce(operator.or_, ((p < 0).any() for p in stored), is_disordered),
        Failure.TEMPERING: medium.tempering is not None and medium.tempering < 0,
    }


def asked_of(
    request: Request | PlaneRequest,
    media: tuple[Medium, ...],
    failures: dict[Failure, Array | bool],
    is_steady: bool,
) -> Asked:
    """A bad time fails a run of profiles, but of points only its own."""
    t_end = request.t_end
    times = t_end[None] if request.times is None else request.times
    is_outside = ~is_between(times, 0, t_end)
    is_untimely = not is_steady and ~((t_end > 0) & jnp.isfinite(t_end))
    if request.points is None:
        is_untimely, is_outside = is_untimely | is_outside.any(), jnp.bool_(False)
    for place, medium in zip(request.points or (), media, strict=False):
        is_outside |= ~is_between(place, *medium.domain)
    return Asked(times, is_outside, first_failure(merged(failures, {Failure.TIME: is_untimely})))


def is_singular(medium: Medium, xp: ModuleType) -> Array:
    """Whether the form of a steady problem makes its operator singular, whatever the grid."""
    k_left, k_right, velocity, decay = (
        xp.atleast_1d(getattr(medium, name)) for name in COEFFICIENTS
    )
    held = [end.holds_value for end in medium.ends]
    if all(held):  # One derivative cannot meet two conditions.
        singular = (medium.alpha == 1) | ~xp.any(k_left + k_right)
    elif any(held):
        is_tempered = medium.tempering is not None and medium.tempering > 0
        singular = (medium.alpha == 1) & xp.all(
            xp.where(is_tempered, 0, k_left - k_right) == velocity
        )
    else:  # Mass cannot leave, or any constant can be added to a solution.
        left, right = (end.passes_drift for end in medium.ends)
        singular = ~((left & (velocity[0] != 0)) | (right & (velocity[-1] != 0)))
        if left and right:
            singular |= xp.all(velocity == velocity[0])
    return singular & ~xp.any(decay)
