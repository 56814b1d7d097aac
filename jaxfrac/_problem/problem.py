"""The equation to solve."""

from dataclasses import dataclass
from weakref import WeakSet

from jax import Array

from jaxfrac._arguments import Reals, as_flag, is_traced, require
from jaxfrac._jax.records import pytree
from jaxfrac._problem.ends import Dirichlet, End, check_ends
from jaxfrac._problem.fields import Function, Number, Profile, number, profile
from jaxfrac._problem.initial import Front, PointMass
from jaxfrac._problem.memory import Memory, require_not_negative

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
        source: None; f(x, t), where x has shape (n + 1,) and t is one number; or a `Series` or
            `Pulse`, which is then the same at every x.
        reaction: None, or f(u, x, t).
        left, right: `Dirichlet`, `Flux`, `Outflow`, or both `Periodic`.
        conservative: If true, a k that varies stands inside the outer derivative:
            u_t = −J_x + …, with J = velocity · u − k_left · D₊^(α−1) u + k_right · D₋^(α−1) u.
        memory: None, `Exchange`, `PowerLaw` or `Caputo`. u is then the mobile concentration, and
            decay acts on it alone.
        tempering: None, or λ ≥ 0 in 1/length, which cuts the jumps off near 1/λ. On exp(ikx),
            D₊^α becomes (λ + ik)^α − λ^α − αλ^(α−1) ik, so velocity stays the mean velocity.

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
    source: Function | None = None
    reaction: Function | None = None
    left: End = _ABSORBING
    right: End = _ABSORBING
    conservative: bool = False
    memory: Memory | None = None
    tempering: Number | None = None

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
            if isinstance(self.initial.x, tuple):
                raise ValueError(
                    f"initial.x = {self.initial.x} is a pair, but a Problem has one dimension. "
                    "Give one number, or use a Problem2D."
                )
            require_inside("initial.x", self.initial.x, self.domain)
        else:
            values["initial"] = profile("initial", self.initial)
        for name, form in (("source", "lambda x, t: ..."), ("reaction", "lambda u, x, t: ...")):
            if values[name] is not None and not callable(values[name]):
                raise ValueError(f"{name} = {values[name]!r:.60} is not a function. Give {form}")
        check_ends(self.left, self.right)
        values["conservative"] = as_flag("conservative", self.conservative)
        if self.memory is not None and not isinstance(self.memory, Memory):
            raise ValueError(
                f"memory = {self.memory!r:.60} is not a kind of memory. "
                "Give Exchange(capacity, rate), PowerLaw(capacity, order) or Caputo(order)."
            )
        if self.tempering is not None:
            values["tempering"] = number("tempering", self.tempering)
            require_not_negative("tempering", self.tempering)
        _CHECKED.add(self)


_CHECKED: WeakSet[Problem] = WeakSet()


def is_checked(problem: Problem) -> bool:
    """One that came out of a tree operation is not."""
    return problem in _CHECKED


def checked_coefficient(name: str, value: object) -> Profile:
    checked = profile(name, value)
    if name.startswith("k_") and not callable(checked):
        require(name, checked, lambda k: k >= 0, "is negative. Give a coefficient of 0 or more.")
    return checked


def require_inside(name: str, points: Number | Reals, domain: tuple[Number, Number]) -> None:
    if not is_traced(domain):
        remedy = f"is outside the domain {domain}. Move the point, or widen the domain."
        require(name, points, lambda x: is_between(x, *domain), remedy)


def is_between(value: Array, low: Number, high: Number) -> Array:
    """Whether low ≤ value ≤ high, give or take the rounding of a float32 input."""
    slack = 2e-7 * (high - low)
    return (value >= low - slack) & (value <= high + slack)


def _checked_domain(domain: tuple[Number, Number]) -> tuple[Number, Number]:
    try:
        start, end = domain
    except (TypeError, ValueError):
        raise ValueError(f"domain = {domain!r:.60} is not a pair. Give (a, b).") from None
    ends = number("domain", start), number("domain", end)
    if not is_traced(ends) and ends[0] >= ends[1]:
        raise ValueError(f"domain = {ends} is reversed or empty. Give (a, b) with a < b.")
    return ends
