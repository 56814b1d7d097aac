"""What holds at an end of the domain.

Each end states its own `EndRule` and its data. The rest of the solver reads the rule, and never
asks which class it came from.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from jaxfrac._arguments import as_choice
from jaxfrac._jax.records import pytree
from jaxfrac._problem.fields import NumberOrFunction, number_or_function


class EndRule(NamedTuple):
    """An end's row of the equation. By default it balances a half cell, fed by the data."""

    holds_value: bool = False  # its row says u = data
    is_wall: bool = False  # nothing lies beyond it; otherwise u keeps its last value there
    passes_drift: bool = False  # the drift carries u through it
    wraps: bool = False  # it joins the other end

    @property
    def is_sealed(self) -> bool:
        """Whether all that crosses the end is given by its data."""
        return not (self.holds_value or self.passes_drift)


class End:
    """The base of the conditions at an end."""

    _data_field: ClassVar[str | None] = None

    def _rule(self) -> EndRule:
        raise TypeError(f"{type(self).__name__} states no rule.")


@pytree()
@dataclass(frozen=True)
class Dirichlet(End):
    """Holds u = value at this end and beyond it, so that a constant stays constant.

    `value` is a number or a function of t. Raises `ValueError` if the number is not finite.
    """

    value: NumberOrFunction = 0.0
    _data_field = "value"

    def __post_init__(self) -> None:
        vars(self)["value"] = number_or_function("value", self.value)

    def _rule(self) -> EndRule:
        return EndRule(holds_value=True)


@pytree("kind")
@dataclass(frozen=True)
class Flux(End):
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
    _data_field = "inward"

    def __post_init__(self) -> None:
        vars(self)["inward"] = number_or_function("inward", self.inward)
        as_choice("kind", self.kind, ("riemann-liouville", "caputo"))

    def _rule(self) -> EndRule:
        return EndRule(is_wall=self.kind != "caputo")


@pytree()
@dataclass(frozen=True)
class Outflow(End):
    """Lets the drift carry mass through this end, with no dispersive flux: J = velocity · u.

    The derivative that starts at this end is Caputo's, so a constant stays constant.
    """

    def _rule(self) -> EndRule:
        return EndRule(passes_drift=True)


@pytree()
@dataclass(frozen=True)
class Periodic(End):
    """Joins this end to the other, which must be `Periodic` too.

    There are still n + 1 nodes, and the last repeats the first.
    """

    def _rule(self) -> EndRule:
        return EndRule(wraps=True)


def rule_of(end: End) -> EndRule:
    return end._rule()


def data_of(side: str, end: End) -> tuple[str, NumberOrFunction | None]:
    """The name of what this end prescribes, and its number or function, if there is any."""
    field = end._data_field
    return (side, None) if field is None else (f"{side}.{field}", getattr(end, field))


def check_ends(left: object, right: object) -> None:
    rules = []
    for name, end in (("left", left), ("right", right)):
        if not isinstance(end, End):
            raise ValueError(
                f"{name} = {end!r:.60} is not a boundary condition. "
                "Give Dirichlet(value), Flux(inward), Outflow() or Periodic()."
            )
        rules.append(rule_of(end))
    if rules[0].wraps != rules[1].wraps:
        name, other = ("left", "right") if rules[0].wraps else ("right", "left")
        raise ValueError(f"{name} is Periodic, but {other} is not. Make both Periodic, or neither.")
