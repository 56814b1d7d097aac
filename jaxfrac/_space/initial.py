"""Initial data at the nodes."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfrac._problem.initial import Front, PointMass
from jaxfrac._space.grid import widths
from jaxfrac._space.interpolation import node_stencil
from jaxfrac._space.line import Line
from jaxfrac._space.ring import Ring

_END_NODES = 4


def initial_field(
    initial: PointMass | Front | Array, space: Line | Ring, roughness: Array | None
) -> Float[Array, " n+1"]:
    """`roughness` is 1 at the nodes where a function has become its means."""
    cells, (left, right) = widths(space.x), space.holds
    u = _node_values(initial, space.x, cells, (left, right))
    if isinstance(space, Ring):
        return space.pinned(u, ())
    if isinstance(initial, PointMass | Front):
        roughness = jnp.ones_like(u)
    if roughness is None or space.correction is None or (left and right):
        return u
    # Such data have their mass by the trapezoidal rule, and must keep it under the corrected one.
    weights, near = space.weights(), jnp.arange(u.size) < _END_NODES
    bump = jnp.pad(jnp.array([1.0, 0.5], u.dtype), (0, u.size - 2))
    for flip, is_held in ((slice(None), left), (slice(None, None, -1), right)):
        if not is_held:
            surplus = jnp.sum(jnp.where(near, ((weights - cells) * u)[flip], 0))
            share = roughness[flip][:_END_NODES].max()
            u -= share * surplus / (weights[flip] @ bump) * bump[flip]
    return u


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
