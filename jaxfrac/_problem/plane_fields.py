"""A user's function on a rectangle: its node values, and its means over the cells that it jumps in.

An edge along an axis is found exactly, so its mass is right and has a derivative in the edge's
place. Any other edge is sampled.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._jax.compiling import entry_point
from jaxfrac._jax.separating import Separated
from jaxfrac._jax.stepwise import jump_count
from jaxfrac._jax.switches import Switches, has_switches, picks_values, switches_of
from jaxfrac._jax.tracing import TracedFunction
from jaxfrac._problem.cells import cells_of
from jaxfrac._problem.resampling import interpolated, restricted

_T = 2  # the position of t among the arguments, after x and y
_PIECES, _SAMPLES = 4, 8  # of a cell, along one axis
_SMOOTH, _ROUGH = 1e-3, 4e-3  # a cell mean that node values fail to predict, as a part of the peak
_STATIC = {"static": True}


class Quadrature(NamedTuple):
    points: Float[Array, "samples n+1"]
    shares: Float[Array, "samples n+1"]  # of each cell


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlaneField:
    """`function(x, y, t, *u)`, of a column x and a row y. An axis that it ignores has length 1."""

    function: TracedFunction
    nodes: tuple[Array, Array]
    is_reaction: bool = field(default=False, metadata=_STATIC)
    rules: tuple[Quadrature, ...] = ()  # none: it is taken at the nodes
    is_sampled: bool = field(default=False, metadata=_STATIC)  # the rules do not know its edges
    coarse_n: tuple[int, ...] | None = field(default=None, metadata=_STATIC)  # the calling grid

    def __call__(self, t: Array, *u: Array) -> Array:
        if self.coarse_n is None:
            return self.means(t) if self.rules else self._at(*self.nodes, t, *u)
        n = tuple(nodes.size - 1 for nodes in self.nodes)
        fine = replace(self, coarse_n=None)(t, *(resampled(part, n, False) for part in u))
        return resampled(fine, self.coarse_n, keeps_mass=bool(self.rules))

    @property
    def breaks(self) -> int:
        if not has_switches(self.function, _T):
            return 0
        tables = [np.size(c) for c in self.function.constants if np.ndim(c) == 1]
        return 2 * max(tables, default=1)

    @property
    def jumps(self) -> int | None:
        return jump_count(self.function, _T)

    def switches(self, t: Array) -> Switches:
        x, y = self.nodes
        u = [jnp.ones((x.size, y.size), x.dtype)] * self.is_reaction
        return switches_of(self.function, _T, (), x[:, None], y[None], t, *u)

    def is_separated(self) -> bool:
        """Whether it is a short sum of fields, each times a function of t."""
        return not self.rules and Separated.of(self.function, _T) is not None

    def terms(self, times: Float[Array, " T"]) -> tuple[Float[Array, "T r"], list[Array]]:
        """Those functions at these times, and those fields."""
        separated, (x, y) = Separated.of(self.function, _T), self.nodes
        assert separated is not None

        def parts(in_time: bool, t: Array) -> list[Array]:
            return [
                jnp.asarray(p, t.dtype) for p in separated.parts(in_time, x[:, None], y[None], t)
            ]

        fields = [jnp.atleast_2d(part) for part in parts(False, times[0])]
        if self.coarse_n is not None:
            fields = [resampled(part, self.coarse_n, False) for part in fields]
        return jax.vmap(lambda t: jnp.stack(parts(True, t)))(times), fields

    def averaging(self) -> "PlaneField":
        """A copy that takes means, if the function may jump in space."""
        function = self.function
        cuts = [has_switches(function, axis, (1 - axis, _T)) for axis in (0, 1)]
        if not any(cuts) or picks_values(function, 0) or picks_values(function, 1):
            return self
        sampled = replace(self, is_sampled=not (self._is_aligned(0) and self._is_aligned(1)))
        return replace(sampled, rules=_rules(sampled))

    def means(self, t: Array, in_series: int | None = None) -> Array:
        """Along the axis `in_series` they are harmonic, as resistances in a row add up."""
        at_nodes, inner = self._at(*self.nodes, t), in_series or 0

        def shares(axis: int, values: Array) -> Array:
            return jnp.expand_dims(values, -1 - axis)[..., : at_nodes.shape[0], : at_nodes.shape[1]]

        def add(total: Array, outer: Quadrature) -> tuple[Array, None]:
            def at(points: Array) -> Array:
                return self._at(*((outer.points, points) if inner else (points, outer.points)), t)

            samples = jax.vmap(at)(self.rules[inner].points)
            weights = shares(inner, self.rules[inner].shares)
            mean = jnp.sum(weights * samples, axis=0)
            if in_series is not None:
                is_open = (samples > 0).all(axis=0)
                resistance = jnp.sum(weights / jnp.where(is_open[None], samples, 1), axis=0)
                mean = jnp.where(is_open, 1 / resistance, mean)
            return total + shares(1 - inner, outer.shares) * mean, None

        means = lax.scan(add, jnp.zeros_like(at_nodes), self.rules[1 - inner])[0]
        return _where_rough(at_nodes, means) if self.is_sampled else means

    def _at(self, x: Array, y: Array, t: Array, *u: Array) -> Array:
        return self.function(x[:, None], y[None], t, *u)

    def _switches_along(self, axis: int, allowed: tuple[int, ...], points: Array) -> Switches:
        x, y = (self.nodes[0], points) if axis else (points, self.nodes[1])
        return switches_of(self.function, axis, allowed, x[:, None], y[None], 0 * points[0])

    def _is_aligned(self, axis: int) -> bool:
        """Whether each switch on this coordinate involves no other, nor time."""
        own, every = (
            jax.eval_shape(partial(self._switches_along, axis, allowed), self.nodes[axis])
            for allowed in ((), (1 - axis, _T))
        )
        own, every = jax.tree.leaves(own), jax.tree.leaves(every)
        return len(own) == len(every) and all(part.size == self.nodes[axis].size for part in own)


@entry_point
def _rules(field: PlaneField) -> tuple[Quadrature, ...]:
    def along(axis: int, nodes: Array) -> Quadrature:
        if not has_switches(field.function, axis, (1 - axis, _T)):
            return Quadrature(nodes[None], jnp.ones_like(nodes)[None])
        if field.is_sampled:
            cells = cells_of(nodes, _SAMPLES)
            return Quadrature(cells.points, cells.weights / cells.weights.sum(0, keepdims=True))
        cells = cells_of(nodes, _PIECES, partial(field._switches_along, axis, ()))
        shares = cells.weights / cells.weights.sum(0, keepdims=True)
        # A cell in one piece keeps the value at its node. At an end, that is not its middle.
        return Quadrature(jnp.where(shares > 1 - 1e-6, nodes[None], cells.points[:_PIECES]), shares)

    return tuple(along(axis, nodes) for axis, nodes in enumerate(field.nodes))


def _where_rough(at_nodes: Array, means: Array) -> Array:
    """The means where the node values do not predict them, and those values elsewhere."""
    excess = jnp.where(jnp.isfinite(means), means - at_nodes, 0)
    padded = jnp.pad(at_nodes, 1, mode="edge")
    around = padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]
    surprise = jnp.minimum(jnp.abs(excess - (around - 4 * at_nodes) / 24), jnp.abs(excess))
    peak = jnp.max(jnp.abs(at_nodes + excess))
    ramp = jnp.clip((surprise / jnp.where(peak > 0, peak, 1) - _SMOOTH) / (_ROUGH - _SMOOTH), 0, 1)
    return at_nodes + ramp**2 * (3 - 2 * ramp) * excess


def resampled(values: Array, n: tuple[int, ...], keeps_mass: bool) -> Array:
    """On another grid. The last two axes are the plane's, and one of length 1 stays so."""
    if not np.ndim(values):
        return values
    for axis, count in zip((-2, -1), n, strict=True):
        size = values.shape[axis] - 1
        if size in (0, count):
            continue
        if size % count == 0 and not keeps_mass:
            values = lax.slice_in_dim(values, 0, None, size // count, axis % values.ndim)
        else:
            values = jnp.apply_along_axis(
                restricted if keeps_mass else interpolated, axis, values, count
            )
    return values
