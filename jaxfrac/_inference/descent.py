"""Least squares by any Optax optimiser: scaling, bounds, failed steps and when to stop."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfrac._inference.least_squares import Box, Linearise, Point, settle_on_bounds
from jaxfrac._inference.parameters import Layout

_CLOSE_ENOUGH = 1e-3  # standard errors from the optimum
_MARGIN = 0.05  # of a parameter's scale: how far from a bound the fold begins to bend
_PATIENCE = 40  # steps without a new best, after which the updates are halved
_SMALLEST_UPDATE = 1e-6


def descend(
    optimizer: Any,
    residuals: Callable[[Array], Array],
    linearise: Linearise,
    start: Point,
    layout: Layout,
    max_steps: int,
    report: Callable[[int], None],
) -> Point:
    """The best point that `optimizer` reaches from `start`.

    The optimiser sees a dict like the user's, with each parameter in units of its scale, and a
    loss that starts near 1. It sees no bounds, so a line search or a curvature estimate stays valid.
    """
    import optax

    if start.ssr == 0:
        return start
    box = start.box
    optimizer = optax.with_extra_args_support(optimizer)

    def position(scaled: dict[str, Array]) -> Array:
        return _fold(jnp.concatenate([scaled[name].ravel() for name in layout.shapes]), box)

    def loss(scaled: dict[str, Array]) -> Array:
        value = jnp.sum(residuals(position(scaled)) ** 2) / start.ssr
        return jnp.where(jnp.isnan(value), np.inf, value)  # a line search backs away from this

    @jax.jit
    def propose(scaled: Any, state: Any, value: Array, gradient: Any) -> tuple[Any, Any]:
        return optimizer.update(gradient, state, scaled, value=value, grad=gradient, value_fn=loss)

    @jax.jit
    def move(scaled: Any, update: Any, fraction: float) -> tuple[Any, Array, Any, Array]:
        moved = jax.tree.map(lambda here, change: here + fraction * change, scaled, update)
        value, gradient = jax.value_and_grad(loss)(moved)
        total = value + sum(jnp.sum(abs(each)) for each in gradient.values())
        return moved, value, gradient, jnp.isfinite(total)

    def linearised(scaled: Any) -> Point:
        return Point.at(np.asarray(position(scaled)), linearise, box)

    scaled = layout.unpack(jnp.asarray(start.vector / box.scale))
    scaled, value, gradient, _ = move(scaled, scaled, 0.0)
    state = optimizer.init(scaled)
    best, lowest, improved_at, damping = scaled, float(value), 0, 1.0
    check_every = max(5, start.vector.size)  # a check costs a Jacobian, so about p gradients
    for step in range(1, max_steps + 1):
        update, state = propose(scaled, state, value, gradient)
        fraction = damping
        while not (trial := move(scaled, update, fraction))[-1] and fraction > _SMALLEST_UPDATE:
            fraction /= 4
        if not trial[-1]:
            break
        scaled, value, gradient, _ = trial
        report(step)
        if value < lowest:
            best, lowest, improved_at = scaled, float(value), step
        elif (step - improved_at) % _PATIENCE == 0:
            damping /= 2  # a constant learning rate circles the optimum for ever
        news = step % check_every == 0 and step - improved_at < check_every
        if damping < _SMALLEST_UPDATE or (news and linearised(best).distance <= _CLOSE_ENOUGH):
            break
    return settle_on_bounds(linearise, min(start, linearised(best), key=lambda each: each.ssr))


def _fold(scaled: Array, box: Box) -> Array:
    """Map all of ℝᵖ into the box: unchanged inside, a parabola near a bound, mirrored beyond it.

    An optimum on a bound becomes an ordinary smooth minimum, at a finite distance.
    """
    has_low, has_high = np.isfinite(box.low), np.isfinite(box.high)
    low = np.where(has_low, box.low / box.scale - _MARGIN, 0.0)
    high = np.where(has_high, box.high / box.scale + _MARGIN, 0.0)
    period = np.where(has_low & has_high, 2 * (high - low), 1.0)

    outside = has_low & has_high & ((scaled < 2 * low - high) | (scaled > high))
    y = jnp.where(outside, low + jnp.mod(scaled - low, period), scaled)
    y = jnp.where(has_low & (y < low), 2 * low - y, y)
    y = jnp.where(has_high & (y > high), 2 * high - y, y)
    near_low, near_high = has_low & (y < low + 2 * _MARGIN), has_high & (y > high - 2 * _MARGIN)
    above_low = np.where(has_low, box.low, 0.0) + box.scale * (y - low) ** 2 / (4 * _MARGIN)
    below_high = np.where(has_high, box.high, 0.0) - box.scale * (y - high) ** 2 / (4 * _MARGIN)
    return jnp.where(near_low, above_low, jnp.where(near_high, below_high, box.scale * y))
