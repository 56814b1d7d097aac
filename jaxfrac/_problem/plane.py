"""The equation in two dimensions."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from jaxfrac._arguments import as_finite, is_traced, require
from jaxfrac._jax.records import pytree
from jaxfrac._problem.ends import Dirichlet, End
from jaxfrac._problem.fields import Function, Number, Profile, number
from jaxfrac._problem.initial import Front, PointMass
from jaxfrac._problem.memory import Memory
from jaxfrac._problem.problem import Problem, require_inside

TRANSPORT = ("k_left", "k_right", "velocity")
_ABSORBING = Dirichlet(0.0)


@pytree("conservative")
@dataclass(frozen=True, kw_only=True, eq=False)
class Axis:
    """The transport along one direction of a `Problem2D`; an immutable pytree.

        k_left · D₊^α u + k_right · D₋^α u − (velocity · u)′

    The fields mean what they do in `Problem`, but for these. A coefficient is a number, f(x, y), or
    node values of shape (nx + 1, ny + 1). The data of an end are a number, a `Series` or `Pulse`,
    or f(place along that side, t). `left` is the side where this coordinate is lowest.

    Raises `ValueError` for a concrete value that is out of range, not finite or of the wrong kind.
    """

    alpha: Number
    k_left: Profile = 0.0
    k_right: Profile = 0.0
    velocity: Profile = 0.0
    tempering: Number | None = None
    domain: tuple[Number, Number] = (0.0, 1.0)
    left: End = _ABSORBING
    right: End = _ABSORBING
    conservative: bool = False

    def __post_init__(self) -> None:
        values = vars(self)
        shared = {name: value for name, value in values.items() if name not in TRANSPORT}
        line = Problem(**shared)
        values.update({name: getattr(line, name) for name in shared})
        values.update({name: surface(name, values[name]) for name in TRANSPORT})


@pytree()
@dataclass(frozen=True, eq=False)
class Problem2D:
    """A transport problem on a rectangle; an immutable pytree.

        u_t = (transport along x) + (transport along y) − decay · u
              + source(x, y, t) + reaction(u, x, y, t)

    Attributes:
        x, y: An `Axis` each.
        decay: A number, f(x, y), or node values of shape (nx + 1, ny + 1).
        initial: The same, or `PointMass((x, y))`.
        source: None, f(x, y, t), or a `Series` or `Pulse`, which is then the same everywhere.
        reaction: None, or f(u, x, y, t).
        memory: None, `Exchange`, `PowerLaw` or `Caputo`. A function in it takes x and y.

    A function gets x as a column and y as a row, which broadcast to the grid.

    Raises:
        ValueError: For a concrete value that is out of range, not finite or of the wrong kind.
    """

    x: Axis
    y: Axis
    _: KW_ONLY
    decay: Profile = 0.0
    initial: Profile | PointMass = 0.0
    source: Function | None = None
    reaction: Function | None = None
    memory: Memory | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        for name in "xy":
            if not isinstance(values[name], Axis):
                raise ValueError(
                    f"{name} = {values[name]!r:.60} is not an Axis. Give jaxfrac.Axis(alpha=...)."
                )
        values["decay"] = surface("decay", self.decay)
        if isinstance(self.initial, Front):
            raise ValueError(
                "initial is a Front, which a Problem2D does not take. "
                "Give lambda x, y: jnp.where(x < place, left, right)."
            )
        if not isinstance(self.initial, PointMass):
            values["initial"] = surface("initial", self.initial)
        elif not isinstance(self.initial.x, tuple):
            raise ValueError(
                f"initial.x = {self.initial.x} is one number, but a point in the plane has two. "
                "Give PointMass((x, y))."
            )
        else:
            for index, axis in enumerate((self.x, self.y)):
                require_inside(f"initial.x[{index}]", self.initial.x[index], axis.domain)
        for name, form in (("source", "x, y, t"), ("reaction", "u, x, y, t")):
            if values[name] is not None and not callable(values[name]):
                raise ValueError(
                    f"{name} = {values[name]!r:.60} is not a function. Give lambda {form}: ..."
                )
        Problem(alpha=2.0, memory=self.memory)  # It refuses what is no memory.


def surface(name: str, value: object) -> Profile:
    """A number, a function of x and y, or a matrix of node values. A k is not negative."""
    if callable(value):
        return value
    array = as_finite(name, value)
    checked: Profile = array
    if not array.ndim:
        checked = number(name, value)
    elif array.ndim != 2:
        raise ValueError(
            f"{name} has shape {array.shape}. Give a number, a function of x and y, or node "
            "values of shape (nx + 1, ny + 1); values[:, None] if they vary along x alone."
        )
    elif not is_traced(checked):
        checked = np.array(value, np.float64)
        checked.flags.writeable = False
    if name.rpartition(".")[2].startswith("k_"):
        require(name, checked, lambda k: k >= 0, "is negative. Give a coefficient of 0 or more.")
    return checked
