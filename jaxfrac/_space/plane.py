"""A rectangle: M = Mx ⊗ My and L = Lx ⊗ My + Mx ⊗ Ly, multiplied through by M⁻¹.

A state has the data on its held sides, and inside them v: the field with the same M u that is 0 on
those sides. So v′ = Ax v + v Ayᵀ − decay · v + forcing, and `lifted` gives u back. The last node of
a periodic axis is idle.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfrac._space.direction import Direction
from jaxfrac._space.plane_factors import PlaneFactors, factorise
from jaxfrac._space.plane_sides import Sides
from jaxfrac._space.probe import Probe
from jaxfrac._space.space import EndValues


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlaneProbe(Probe):
    along: Probe
    across: Probe


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Plane:
    x: Direction
    y: Direction
    decay: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.x.space.shape + self.y.space.shape

    @property
    def holds(self) -> tuple[bool, ...]:
        return self.x.space.holds + self.y.space.holds

    @property
    def is_free(self) -> Array:
        return self.x.space.is_free[:, None] & self.y.space.is_free[None]

    @property
    def extent(self) -> Array:
        return jnp.minimum(self.x.space.extent, self.y.space.extent)

    def apply_mass(self, u: Array) -> Array:
        return jnp.where(self.is_free, u, 0)

    apply_p = apply_mass

    def forcing(self, source: Array | None, ends: EndValues) -> Array:
        """What these data add to v′."""
        x, y, total = self.x, self.y, jnp.zeros(self.shape, self.decay.dtype)
        if source is not None:
            # A source has none of the solution's powers, so the plain rule gives its mass.
            total = self.settled(self._inner(jnp.broadcast_to(source, self.shape)))
        for side, value in enumerate(ends):
            if value is not None:
                own, other = (x, y) if side < 2 else (y, x)
                along = other.reduced(jnp.broadcast_to(value.ravel(), other.space.shape)[:, None])
                along, feed = (
                    along if self.holds[side] else other.settled(along),
                    own.feeds[side % 2],
                )
                total += feed * along.T if side < 2 else feed.T * along
        return total

    def right_side(self, u: Array, source: Array | None, ends: EndValues, gamma: Array) -> Array:
        return self.pinned(self.apply_mass(u + gamma * self.forcing(source, ends)), ends)

    def factorise(self, gamma: Array, storage: Array | float, dense: bool) -> PlaneFactors:
        """With `dense`, for many solves; without it, in the least memory."""
        return factorise((self.x, self.y), self.generator(), gamma, storage, self.decay, dense)

    def generator(self) -> "PlaneGenerator":
        return PlaneGenerator(self)

    def with_end_values(self, u: Array, ends: EndValues) -> Array:
        return self._sides(ends).over(u, 0, *map(jnp.arange, self.shape))

    pinned = with_end_values

    def ends_of(self, u: Array) -> EndValues:
        return u[0], u[-1], u[:, 0], u[:, -1]

    def reduced(self, u: Array) -> Array:
        """The state of a field."""
        return self.pinned(self._inner(u), self.ends_of(u))

    def lifted(self, state: Array, before: EndValues | None = None) -> Array:
        """The field of a state, or of that state with other values on its sides."""
        sides = self._sides(self.ends_of(state) if before is None else before)
        u = self.apply_mass(state) + sides.echo(0, *map(jnp.arange, self.shape))
        return self.y.closed(self.x.closed(u).T).T

    def settled(self, v: Array) -> Array:
        return self.y.settled(self.x.settled(v), axis=1)

    def ends_at(self, probe: Probe, before: EndValues, now: EndValues) -> Array | float:
        assert isinstance(probe, PlaneProbe)
        held = [
            end for end, holds in zip(now, self.holds, strict=True) if holds and end is not None
        ]
        if not held:
            return 0.0
        times = held[0].shape[: len(probe.shape)]
        shape, count = jnp.broadcast_shapes(times, probe.shape), math.prod(times)
        earlier, present = (Sides.of(self.x, self.y, ends, count) for ends in (before, now))

        def read(along: Probe, across: Probe, time: Array) -> Array:
            place = time, along.nodes, across.nodes
            return along.weights @ present.over(earlier.echo(*place), *place) @ across.weights

        along, across = jax.tree.map(
            lambda part: jnp.broadcast_to(part, shape + part.shape[-1:]).reshape(
                -1, part.shape[-1]
            ),
            (probe.along, probe.across),
        )
        time = jnp.broadcast_to(jnp.arange(count).reshape(times), shape)
        return jax.vmap(read)(along, across, time.ravel()).reshape(shape)

    def mass(self, u: Array) -> Array:
        """Of one state."""
        return self.integral(self.lifted(u))

    initial_mass = mass

    def integral(self, u: Float[Array, "*T nx+1 ny+1"], is_initial: bool = False) -> Array:
        x, y = self.x.space, self.y.space
        return x.initial_mass(y.initial_mass(u)) if is_initial else x.mass(y.mass(u))

    def probe(self, *points: Array) -> Probe:
        """Of a state's v."""
        x, y = jnp.broadcast_arrays(*points)
        along, across = self.x.space.probe(x), self.y.space.probe(y)
        nodes = along.nodes[..., :, None] * self.shape[1] + across.nodes[..., None, :]
        first, second = (
            probe.weights * own.free[probe.nodes]
            for probe, own in ((along, self.x), (across, self.y))
        )
        weights = (first[..., :, None] * second[..., None, :]).reshape(*x.shape, -1)
        return PlaneProbe(nodes.reshape(weights.shape), weights, 0 * weights, along, across)

    def _inner(self, u: Array) -> Array:
        return self.y.reduced(self.x.reduced(u), axis=1)

    def _sides(self, ends: EndValues) -> Sides:
        return Sides.of(self.x, self.y, ends, 1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PlaneGenerator:
    """−v′ without the data in the free rows, and the state itself in the others."""

    plane: Plane

    def __call__(self, v: Array) -> Array:
        plane = self.plane
        return jnp.where(plane.is_free, plane.decay * v - plane.x.rate(v) - plane.y.rate(v.T).T, v)
