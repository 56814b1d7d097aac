"""What holds at an end of the domain."""

from dataclasses import dataclass
from typing import Any

from jaxfrac._arguments import as_choice
from jaxfrac._jax.records import pytree
from jaxfrac._problem.fields import NumberOrFunction, number_or_function


@pytree()
@dataclass(frozen=True)
class Dirichlet:
    """Holds u = value at this end and beyond it, so that a constant stays constant.

    `value` is a number or a function of t. Raises `ValueError` if the number is not finite.
    """

    value: NumberOrFunction = 0.0

    def __post_init__(self) -> None:
        vars(self)["value"] = number_or_function("value", self.value)


@pytree("kind")
@dataclass(frozen=True)
class Flux:
    """Prescribes the total flux through this end, counted inward. `Flux(0.0)` reflects.

        J = velocity · u − k_left · D₊^(α−1) u + k_right · D₋^(α−1) u

    `inward` is a number or a function of t. `kind` names the derivative that starts at this end.
    With "riemann-liouville" nothing lies beyond the end, and below α = 2 the solution is unbounded
    there. With "caputo" constants carry no dispersive flux, so `Flux(velocity * c, kind="caputo")`
    is the inlet of a column fed with the concentration c.

    Raises `ValueError` for a number that is not finite, or an unknown kind.
    """

    inward: NumberOrFunction = 0.0
    kind: str = "riemann-liouville"

    def __post_init__(self) -> None:
        vars(self)["inward"] = number_or_function("inward", self.inward)
        as_choice("kind", self.kind, ("riemann-liouville", "caputo"))


@pytree()
@dataclass(frozen=True)
class Outflow:
    """Lets the drift carry mass through this end, with no dispersive flux: J = velocity · u.

    The derivative that starts at this end is Caputo's, so a constant stays constant.
    """


Boundary = Dirichlet | Flux | Outflow


def end_data(end: Boundary) -> Any:
    """The number or function that this end prescribes, if any."""
    if isinstance(end, Outflow):
        return None
    return end.value if isinstance(end, Dirichlet) else end.inward
