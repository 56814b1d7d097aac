"""A problem on a grid: what crosses from the user's `Problem` into the solver.

It holds arrays and traced functions only. A coefficient is one number or n + 1 node values.
"""

from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfrac._problem.ends import EndRule
from jaxfrac._problem.initial import Front, PointMass
from jaxfrac._problem.inputs import EndData, Field
from jaxfrac._problem.problem import COEFFICIENTS
from jaxfrac._problem.resampling import interpolated, restricted

Coefficient: TypeAlias = Float[Array, ""] | Float[Array, " n+1"]
_Part = TypeVar("_Part")
_STATIC = {"static": True}


def staged(value: object) -> Array:
    """A number or NumPy array on its way into `jit`, where it will be an array."""
    return cast(Array, value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Medium:
    """All that the operator in space depends on."""

    alpha: Array
    k_left: Coefficient
    k_right: Coefficient
    velocity: Coefficient
    decay: Coefficient
    tempering: Array | None
    domain: tuple[Array, Array]
    n: int = field(metadata=_STATIC)
    ends: tuple[EndRule, EndRule] = field(metadata=_STATIC)
    conservative: bool = field(metadata=_STATIC)

    def varying(self, names: tuple[str, ...] = COEFFICIENTS) -> list[str]:
        """Which of these coefficients are not one number."""
        return [name for name in names if getattr(getattr(self, name), "ndim", 0)]

    @property
    def is_periodic(self) -> bool:
        return self.ends[0].wraps

    @property
    def has_flux_end(self) -> bool:
        """Whether an end's row balances fluxes."""
        return not all(end.holds_value or end.wraps for end in self.ends)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ZoneStore:
    capacity: Float[Array, "zones 1"] | Float[Array, "1 n+1"]
    rate: Float[Array, "zones 1"] | Float[Array, "1 n+1"]
    is_filled: bool = field(metadata=_STATIC)

    @property
    def varies(self) -> bool:
        return self.capacity[0].size > 1 or self.rate[0].size > 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PowerStore:
    """ψ(s) = capacity · ((s + rate)^order − rate^order), plus s unless it `is_alone`."""

    capacity: Array
    order: Array
    rate: Array | None
    is_filled: bool = field(metadata=_STATIC)
    is_alone: bool = field(metadata=_STATIC)
    varies = False


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sampling:
    """What putting the data on the grid found out about them."""

    initial_between: Array | None = None  # an initial function's values between the nodes
    is_initial_too_narrow: Array | None = None
    other_too_narrow: tuple[Array, ...] = ()
    has_decay_at_nodes: bool = field(default=False, metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prepared:
    medium: Medium
    initial: Coefficient | PointMass | Front
    source: Coefficient | Field | None
    reaction: Field | None
    end_data: tuple[Array | EndData | None, ...]
    store: ZoneStore | PowerStore | None
    sampling: Sampling

    def moving(self) -> list[str]:
        """Which parts keep the problem from being linear with constant data."""
        parts = {"source": self.source, "reaction": self.reaction}
        ends = dict(zip(("left", "right"), self.end_data, strict=True))
        return [name for name, part in (parts | ends).items() if callable(part)]

    def varying(self) -> list[str]:
        """Which parts of the operator vary in x."""
        return self.medium.varying() + ["memory"] * (self.store is not None and self.store.varies)

    def coarsened(self, n: int) -> "Prepared":
        """The same problem on n intervals, from its values on this grid."""

        def coefficient(values: Array) -> Array:
            return interpolated(values, n) if values.ndim else values

        def amount(values: Array) -> Array:
            return restricted(values, n) if values.ndim else values

        def data(part: _Part) -> _Part:
            if isinstance(part, Field):
                return cast(_Part, replace(part, coarse_n=n))
            return cast(_Part, amount(part)) if isinstance(part, Array) else part

        medium, store = self.medium, self.store
        if isinstance(store, ZoneStore):
            capacity, rate = (
                part if part.shape[1] == 1 else interpolated(part[0], n)[None]
                for part in (store.capacity, store.rate)
            )
            store = replace(store, capacity=capacity, rate=rate)
        return replace(
            self,
            medium=replace(
                medium,
                n=n,
                k_left=coefficient(medium.k_left),
                k_right=coefficient(medium.k_right),
                velocity=coefficient(medium.velocity),
                decay=amount(jnp.asarray(medium.decay)),
            ),
            store=store,
            sampling=Sampling(),
            initial=data(self.initial),
            source=data(self.source),
            reaction=data(self.reaction),
        )
