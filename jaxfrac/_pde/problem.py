"""The equation to solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxfrac._arguments import is_traced, require
from jaxfrac._jax.records import pytree
from jaxfrac._pde.boundaries import Boundary, Dirichlet
from jaxfrac._pde.initial import Front, PointMass
from jaxfrac._problem.fields import Number, Profile, number, profile

COEFFICIENTS = ("k_left", "k_right", "velocity", "decay")
_ABSORBING = Dirichlet(0.0)


@pytree("conservative")
@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A space-fractional transport problem on `domain = (a, b)`; an immutable pytree.

        u_t = k_left · D₊^α u + k_right · D₋^α u − (velocity · u)_x − decay · u
              + source(x, t) + reaction(u, x, t)

    D₊ and D₋ are the left and right Riemann–Liouville derivatives. In a hydrologist's terms,
    k_left = dispersion · (1 + skew)/2 and k_right = dispersion · (1 − skew)/2.

    Attributes:
        alpha: The order α, from 1 to 2.
        k_left, k_right, velocity, decay: Each a number, a function of x, or n + 1 node values.
            k_left and k_right are not negative. A negative decay is growth.
        domain: The two ends, in rising order.
        initial: The same as a coefficient, or a `PointMass` or `Front`.
        source: None, or f(x, t), where x has shape (n + 1,) and t is one number.
        reaction: None, or f(u, x, t).
        left, right: `Dirichlet`, `Flux` or `Outflow`.
        conservative: If true, a k that varies stands inside the outer derivative:
            u_t = −J_x + …, with J = velocity · u − k_left · D₊^(α−1) u + k_right · D₋^(α−1) u.

    Write functions with `jax.numpy`. Every number is differentiable, those that a function closes
    over included. `dataclasses.replace` makes a changed copy.

    Raises:
        ValueError: For a concrete value that is out of range, not finite or of the wrong kind.
    """

    alpha: Number
    k_left: Profile = 0.0
    k_right: Profile = 0.0
    velocity: Profile = 0.0
    decay: Profile = 0.0
    domain: tuple[Number, Number] = (0.0, 1.0)
    initial: Profile | PointMass | Front = 0.0
    source: Callable[..., Any] | None = None
    reaction: Callable[..., Any] | None = None
    left: Boundary = _ABSORBING
    right: Boundary = _ABSORBING
    conservative: bool = False

    def __post_init__(self) -> None:
        values = vars(self)
        values["alpha"] = number("alpha", self.alpha)
        require(
            "alpha", self.alpha, lambda a: (a >= 1) & (a <= 2), "is outside [1, 2]. Give 1 ≤ α ≤ 2."
        )
        for name in COEFFICIENTS:
            values[name] = checked_coefficient(name, values[name])
        values["domain"] = _checked_domain(self.domain)
        if isinstance(self.initial, PointMass | Front):
            require_inside("initial.x", self.initial.x, self.domain)
        else:
            values["initial"] = profile("initial", self.initial)
        for name, form in (("source", "lambda x, t: ..."), ("reaction", "lambda u, x, t: ...")):
            if values[name] is not None and not callable(values[name]):
                raise ValueError(f"{name} = {values[name]!r:.60} is not a function. Give {form}")
        for name in ("left", "right"):
            if not isinstance(values[name], Boundary):
                raise ValueError(
                    f"{name} = {values[name]!r:.60} is not a boundary condition. "
                    "Give Dirichlet(value), Flux(inward) or Outflow()."
                )
        if is_traced(self.conservative) or self.conservative not in (True, False):
            raise ValueError(f"conservative = {self.conservative!r:.60}. Give True or False.")
        values["conservative"] = bool(self.conservative)


def checked_coefficient(name: str, value: Any) -> Any:
    value = profile(name, value)
    if name.startswith("k_") and not callable(value):
        require(name, value, lambda k: k >= 0, "is negative. Give a coefficient of 0 or more.")
    return value


def require_inside(name: str, points: Any, domain: tuple[Any, Any]) -> None:
    if not is_traced(domain):
        remedy = f"is outside the domain {domain}. Move the point, or widen the domain."
        require(name, points, lambda x: is_between(x, *domain), remedy)


def is_between(value: Any, low: Any, high: Any) -> Any:
    """Whether low ≤ value ≤ high, give or take the rounding of a float32 input."""
    slack = 2e-7 * (high - low)
    return (value >= low - slack) & (value <= high + slack)


def _checked_domain(domain: Any) -> tuple[Any, Any]:
    try:
        start, end = domain
    except (TypeError, ValueError):
        raise ValueError(f"domain = {domain!r:.60} is not a pair. Give (a, b).") from None
    ends = number("domain", start), number("domain", end)
    if not is_traced(ends) and ends[0] >= ends[1]:
        raise ValueError(f"domain = {ends} is reversed or empty. Give (a, b) with a < b.")
    return ends
