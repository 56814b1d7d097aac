"""What the discretisations of one axis share: the nodes, their cells, and k at the faces."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfrac._problem.prepared import Medium


def spacing(medium: Medium) -> Array:
    start, end = medium.domain
    return jnp.asarray((end - start) / medium.n)


def is_node(n: int, node: int) -> Array:
    return jnp.arange(n + 1) == node


def widths(x: Float[Array, " n+1"]) -> Float[Array, " n+1"]:
    """Of the cell around each node, in units of h."""
    n = x.size - 1
    return jnp.where(is_node(n, 0) | is_node(n, n), 0.5, jnp.ones_like(x))


def rows(*parts: Array | float) -> Array:
    """`jnp.stack` for rows that broadcast. It fuses with its neighbours, so compiles faster."""
    index = np.arange(len(parts))[:, None]
    picked = [jnp.where(index == k, jnp.atleast_2d(row), 0) for k, row in enumerate(parts)]
    return sum(picked[1:], picked[0])


def face_gains(medium: Medium, in_series: bool) -> Float[Array, "2 2 n+1"]:
    """The k that multiplies the face after each node, and the face before it.

    The second axis is the derivative: the left, and then the right on the mirrored grid. With
    `in_series`, a face between two layers takes their harmonic mean, which keeps the flux.
    """
    n = medium.n
    left, right = (jnp.broadcast_to(k, (n + 1,)) for k in (medium.k_left, medium.k_right))
    k = rows(left, right[::-1])
    after, before = k[:, :-1], k[:, 1:]
    if medium.conservative:
        mean = (after + before) / 2
        if in_series and medium.varying(("k_left", "k_right")):
            is_open = (after > 0) & (before > 0)
            mean = jnp.where(is_open, after * before / jnp.where(is_open, mean, 1), mean)
        after = before = mean
    return jnp.stack([jnp.pad(after, ((0, 0), (0, 1))), jnp.pad(before, ((0, 0), (1, 0)))])
