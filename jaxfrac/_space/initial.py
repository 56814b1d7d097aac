"""Initial data at the nodes."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfrac._linalg import at_both_ends, from_both_ends
from jaxfrac._problem.initial import Front, PointMass
from jaxfrac._space.grid import widths
from jaxfrac._space.interpolation import node_stencil
from jaxfrac._space.line import Line
from jaxfrac._space.ring import Ring


def initial_field(initial: PointMass | Front | Array, space: Line | Ring) -> Float[Array, " n+1"]:
    left, right = space.holds
    u = _node_values(initial, space.x, widths(space.x), (left, right))
    return space.pinned(u, ()) if isinstance(space, Ring) else u


def mass_keeping_shift(u: Float[Array, " n+1"], space: Line | Ring) -> Float[Array, " n+1"] | None:
    """What initial data need beside a flux end, to have their mass under the corrected rule too."""
    if isinstance(space, Ring) or space.correction is None or all(space.holds):
        return None
    rows, cells = space.correction.mass_rows, space.correction.width
    bump = jnp.asarray(np.pad([1.0, 0.5], (0, cells - 2)), u.dtype)
    surplus = jnp.sum(rows * at_both_ends(u, cells).reshape(2, -1), axis=1)
    heights = jnp.where(np.array(space.holds), 0, -surplus / (1 + rows @ bump))
    return from_both_ends(jnp.outer(heights, bump).ravel(), u.size)


def _node_values(
    initial: PointMass | Front | Array,
    x: Float[Array, " n+1"],
    cells: Float[Array, " n+1"],
    held: tuple[bool, bool],
) -> Float[Array, " n+1"]:
    """The initial data at the nodes x, whose cells have these widths in units of h.

    `held` says which ends are Dirichlet's.
    """
    if not isinstance(initial, PointMass | Front):
        return jnp.broadcast_to(initial, x.shape)
    n = x.shape[0] - 1
    h = (x[-1] - x[0]) / n
    place = (initial.x - x[0]) / h
    if isinstance(initial, PointMass):
        nodes, weights = _shares(place, n, held if n > 2 else (False, False))
        masses = jnp.zeros_like(x).at[nodes].add(weights * initial.mass)
        return initial.background + masses / (h * cells)
    reach = jnp.clip(place - jnp.arange(n + 1, dtype=x.dtype), -1, 1)
    below = 0.5 + reach - jnp.where(reach < 0, -0.5, 0.5) * reach**2
    below = below.at[0].add(-0.5) / cells
    return initial.right + (initial.left - initial.right) * below


def _shares(place: Array, n: int, held: tuple[bool, bool]) -> tuple[Array, Array]:
    """The nodes that receive a unit mass, and their shares. A held end takes none from afar."""
    first, last = int(held[0]), n - int(held[1])
    inside = jnp.where(
        held[0] & (place < first), first, jnp.where(held[1] & (place > last), last, place)
    )
    nodes, weights = node_stencil(inside - first, last - first)
    return nodes + first, weights * (1 - jnp.abs(place - inside))
