"""Memory as immobile zones, so that no history is kept.

    mobile · u_t + Σ capacity · z_t = L u,    inertia · z_t = rate · (u − z)

An implicit step eliminates the zones by hand, which only scales the mass matrix.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxfrac._jax.elementary import over_expm1

_ZONES = 24
ZONE_ERROR = 5e-6  # of a power law by that many, over up to nine decades
_SLOW_TERMS = 48
_SLOWEST, _FASTEST = 0.02, 30.0  # rates, against the longest and the shortest time


class State(NamedTuple):
    u: Array
    zones: Array | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Memory:
    """What a memory does to a step. This base has none. A state is linear in its leaves."""

    def start(self, u: Array, initial: Array) -> State:
        """The state with this u, and a store that is empty or in balance with `initial`."""
        return State(u)

    def storage(self, gamma: Array) -> Array | float:
        """What multiplies the mass matrix in an implicit Euler step of length γ."""
        return 1.0

    def supply(self, gamma: Array, state: State) -> Array:
        """What takes the place of u on the right side of that step."""
        return state.u

    def advanced(self, gamma: Array, state: State, u: Array) -> State:
        """The state after that step, which led to this u."""
        return State(u)

    def content(self, state: State) -> Array | None:
        """The field whose integral is the stored mass."""
        return None

    def rates(self, plain: Complex[Array, "*modes"]) -> Complex[Array, "*modes"]:
        """Rates that bound how fast modes turn and grow, given theirs without a memory."""
        return plain

    def fastest(self) -> Array | float:
        """The highest rate of its own."""
        return 0.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Zones(Memory):
    capacity: Float[Array, " zones *field"]  # these three broadcast against the zones' values
    rate: Float[Array, " zones *field"]
    inertia: Float[Array, " zones *field"]  # 0 for a zone that is always in balance
    is_filled: bool = field(metadata={"static": True})
    order: Array | None = None  # if given, the zones stand for the derivative of this order

    @property
    def is_store(self) -> bool:
        return self.order is None

    def start(self, u: Array, initial: Array) -> State:
        shape = max(len(self.capacity), len(self.rate)), *u.shape
        return State(u, jnp.broadcast_to(initial if self.is_filled else jnp.zeros_like(u), shape))

    def storage(self, gamma: Array) -> Array:
        total = float(self.is_store) + jnp.sum(self.capacity * self._uptake(gamma), axis=0)
        return total.reshape(()) if total.size == 1 else total

    def supply(self, gamma: Array, state: State) -> Array:
        released = _weighted_sum(self.capacity * self._uptake(gamma), state.zones)
        return state.u + released if self.is_store else released

    def advanced(self, gamma: Array, state: State, u: Array) -> State:
        assert state.zones is not None
        return State(u, state.zones + self._uptake(gamma) * (u[None] - state.zones))

    def content(self, state: State) -> Array | None:
        return _weighted_sum(self.capacity, state.zones) if self.is_store else None

    def rates(self, plain: Complex[Array, "*modes"]) -> Complex[Array, "*modes"]:
        if self.order is None:
            return plain  # A store only slows them, and damps them.
        size = jnp.minimum(
            jnp.abs(plain) ** (1 / self.order), jnp.finfo(self.order.dtype).max ** 0.25
        )
        angle = jnp.minimum(jnp.abs(jnp.angle(plain)) / self.order, np.pi)
        return lax.complex(size * jnp.cos(angle), size * jnp.sin(angle))

    def fastest(self) -> Array:
        return jnp.max(self.rate) * (1 + jnp.sum(self.capacity.max(axis=-1)) * float(self.is_store))

    def _uptake(self, gamma: Array) -> Array:
        return gamma * self.rate / (self.inertia + gamma * self.rate)


def _weighted_sum(weights: Array, zones: Array | None) -> Array:
    assert zones is not None
    if weights[0].size > 1 or len(zones) == 1:
        return jnp.sum(weights * zones, axis=0)
    return jnp.tensordot(jnp.broadcast_to(weights.ravel(), zones.shape[:1]), zones, 1)


def power_law_zones(
    order: Array, tempering: Array, shortest: Array, longest: Array
) -> tuple[Array, Array, Array]:
    """The capacities, rates and inertias for ψ(s) = (s + r)^order − r^order, between two times.

        ψ(s) = sin(π · order) / π · ∫ ρ^order / (ρ + r) · s / (s + r + ρ) dρ

    The trapezoidal rule in log ρ gives the zones. Those too slow or too fast for these times are
    merged into one at each end, with the same two leading moments.
    """
    scale = lax.stop_gradient(longest)  # All below is in this unit of time.
    r, shortest = tempering * scale, lax.stop_gradient(shortest) / scale
    low = _SLOWEST * jnp.maximum(1, lax.stop_gradient(r))
    high = jnp.maximum(_FASTEST / shortest, 1e6 * low)
    spacing = jnp.log(high / low) / (_ZONES - 1)
    log_rho = jnp.log(low) + spacing * np.arange(-_SLOW_TERMS, _ZONES, dtype=order.dtype)
    rho, weight = jnp.exp(log_rho), spacing * order * jnp.sinc(order)
    # The first term also stands for the geometric series of all before it.
    series = jnp.where(np.arange(len(rho)) == 0, -1 / jnp.expm1(-order * spacing), 1)
    exchange = series * jnp.exp(order * log_rho) / (1 + r / rho)  # capacity · rate
    slow = exchange[:_SLOW_TERMS].sum()
    slow_rate = r + exchange[:_SLOW_TERMS] @ rho[:_SLOW_TERMS] / slow
    rates = jnp.concatenate([slow_rate[None], r + rho[_SLOW_TERMS:]])
    capacities = weight * jnp.concatenate([slow[None], exchange[_SLOW_TERMS:]]) / rates

    fast = jnp.sinc(1 - order) * high ** (order - 1) * over_expm1((1 - order) * spacing)
    lag = weight * high ** (order - 2) / jnp.expm1((2 - order) * spacing) / fast
    return (
        jnp.append(capacities, fast) * scale ** (1 - order),
        jnp.append(rates, 1) / scale,
        jnp.append(jnp.ones_like(rates), lag),
    )
