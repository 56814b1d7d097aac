"""Initial data that a function of x cannot express on a grid."""

from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfrac._jax.records import pytree
from jaxfrac._pde.interpolation import node_stencil
from jaxfrac._problem.fields import Number, check_numbers


@pytree()
@dataclass(frozen=True)
class PointMass:
    """A release at one point: u(·, 0) = background + mass · δ(· − x).

    Between nodes it is spread over the six nearest, with small negative lobes. That keeps its
    mass, its position and the order of the scheme, and makes the solution differentiable in x.
    Within one cell of a Dirichlet end, that end absorbs its share at once.

    Raises `ValueError` for a number that is not finite.
    """

    x: Number
    mass: Number = 1.0
    background: Number = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        check_numbers(self)


@pytree()
@dataclass(frozen=True)
class Front:
    """A jump: u(·, 0) is `left` below x, and `right` above it.

    Each node takes the average under its hat function, which is monotone, of second order, and
    differentiable in x. Raises `ValueError` for a number that is not finite.
    """

    x: Number
    left: Number = 1.0
    right: Number = 0.0

    def __post_init__(self) -> None:
        check_numbers(self)


def node_values(
    initial: PointMass | Front | Array,
    x: Float[Array, " n+1"],
    widths: Float[Array, " n+1"],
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
        return initial.background + masses / (h * widths)
    reach = jnp.clip(place - jnp.arange(n + 1, dtype=x.dtype), -1, 1)
    below = 0.5 + reach - jnp.where(reach < 0, -0.5, 0.5) * reach**2
    below = below.at[0].add(-0.5) / widths
    return initial.right + (initial.left - initial.right) * below


def _shares(place: Array, n: int, held: tuple[bool, bool]) -> tuple[Array, Array]:
    """The nodes that receive a unit mass, and their shares. A held end takes none from afar."""
    first, last = int(held[0]), n - int(held[1])
    inside = jnp.where(
        held[0] & (place < first), first, jnp.where(held[1] & (place > last), last, place)
    )
    nodes, weights = node_stencil(inside - first, last - first)
    return nodes + first, weights * (1 - jnp.abs(place - inside))
