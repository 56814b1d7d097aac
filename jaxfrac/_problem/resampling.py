"""Node values on another grid of the same domain."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

_REACH = 5  # fine nodes on each side, for a grid about twice as coarse


def interpolated(values: Float[Array, " m+1"], n: int) -> Float[Array, " n+1"]:
    """By straight lines, which keep signs and bounds."""
    size = values.shape[0] - 1
    place = jnp.arange(n + 1, dtype=values.dtype) * size / n
    cell = jnp.minimum(place.astype(jnp.int32), size - 1)
    return values[cell] + (values[cell + 1] - values[cell]) * (place - cell.astype(place.dtype))


def restricted(values: Float[Array, " m+1"], n: int) -> Float[Array, " n+1"]:
    """On a coarser grid, to order 4, and with the mass of what is narrower than its cells."""
    size = values.shape[0] - 1
    if size > 2 * n + 1:
        return restricted(restricted(values, size // 2), n)
    ratio = size / n
    place = jnp.arange(n + 1, dtype=values.dtype)[:, None] * ratio
    offsets = jnp.arange(-_REACH, _REACH + 1, dtype=values.dtype)[None]
    nodes = jnp.round(place) + offsets
    s = jnp.abs(nodes - place) / ratio
    # The cardinal function of cubic interpolation.
    weights = jnp.where(s < 1, (1 + s) * (1 - s) * (2 - s) / 2, (1 - s) * (2 - s) * (3 - s) / 6)
    weights = jnp.where(s < 2, weights, 0)
    extended = jnp.pad(values, _REACH, mode="reflect", reflect_type="odd")
    return (weights * extended[nodes.astype(jnp.int32) + _REACH]).sum(axis=1) / weights.sum(axis=1)
