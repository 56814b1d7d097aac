"""Initial data that a function of x cannot express on a grid."""

from dataclasses import dataclass, field

from jaxfrac._jax.records import pytree
from jaxfrac._problem.fields import Number, check_numbers, number


@pytree()
@dataclass(frozen=True)
class PointMass:
    """A release at one point: u(·, 0) = background + mass · δ(· − x).

    Between nodes it is spread over the six nearest, with small negative lobes. That keeps its
    mass, its position and the order of the scheme, and makes the solution differentiable in x.
    Within one cell of a Dirichlet end, that end absorbs its share at once. In a `Problem2D`,
    `x` is the pair (x, y).

    Raises `ValueError` for a number that is not finite.
    """

    x: Number  # on a plane, a pair of them
    mass: Number = 1.0
    background: Number = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        values = vars(self)
        place, values["x"] = values["x"], 0.0
        check_numbers(self)
        if getattr(place, "shape", None) == (2,) or (
            isinstance(place, tuple | list) and len(place) == 2
        ):
            values["x"] = number("x", place[0]), number("x", place[1])
        else:
            values["x"] = number("x", place)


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
