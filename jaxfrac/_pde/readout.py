"""Keeping what was asked for, out of the states that an integrator passes through.

Every output is a weighted sum of a few states. A second sum, the third difference in time, and a
fourth difference in space show whether the run resolves it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxfrac._linalg import Vector
from jaxfrac._pde.interpolation import node_stencil

# Solutions are singular at the ends by their nature, so the nodes next to them prove nothing.
_END_NODES = 3
_FOURTH = (1, -4, 6, -4, 1)


class Readings(NamedTuple):
    values: Array
    in_space: Array  # the fourth difference in x
    in_time: Array  # the third difference in t, scaled to estimate the error


class Window(NamedTuple):
    """For each requested time: the states that it needs, and their weights."""

    counts: Int[Array, "*t w"]  # half steps and steps taken to reach each state
    weights: Float[Array, "*t w"]
    error_weights: Float[Array, "*t w"]


class Recorder(Protocol):
    """Sees every state of a run, and carries what it keeps through the scan."""

    def start(self, u: Vector, /) -> Any: ...
    def record(self, kept: Any, count: Array, u: Vector, /) -> Any: ...
    def finish(self, kept: Any, /) -> Readings: ...


def profile_readings(u: Float[Array, "*T n+1"], in_time: Array | None = None) -> Readings:
    """Whole profiles, with their differences at every node."""
    size = u.shape[-1]
    margin = min(_END_NODES + 2, size // 2)
    nodes = jnp.arange(size).reshape((1,) * (u.ndim - 1) + (size,))
    extended = jnp.pad(u, [(0, 0)] * (u.ndim - 1) + [(2, 2)])
    in_space = sum(weight * extended[..., k : k + size] for k, weight in enumerate(_FOURTH))
    in_time = jnp.zeros_like(u) if in_time is None else in_time
    inside = (nodes >= margin) & (nodes <= max(size - 1 - margin, margin))
    return Readings(
        u, jnp.where(inside, in_space, 0), jnp.where((nodes > 0) & (nodes < size - 1), in_time, 0)
    )


def windowed_profiles(
    states: Float[Array, "S n+1"], rows: Int[Array, "T w"], window: Window
) -> Readings:
    def combine(weights: Array) -> Any:
        return sum(weights[:, j, None] * states[rows[:, j]] for j in range(rows.shape[1]))

    return profile_readings(combine(window.weights), combine(window.error_weights))


@dataclass(frozen=True)
class ProfileRecorder:
    """Stores the states in the windows, and writes all others over one spare row."""

    window: Window
    row_of_count: Int[Array, " counts"]
    rows: int

    @staticmethod
    def of(window: Window, last_count: int) -> "ProfileRecorder":
        needed = window.counts.size
        if needed > last_count:
            return ProfileRecorder(
                window, jnp.arange(last_count + 1, dtype=jnp.int32), last_count + 1
            )
        table = jnp.full(last_count + 1, needed, jnp.int32)
        table = table.at[window.counts.ravel()].set(jnp.arange(needed, dtype=jnp.int32))
        return ProfileRecorder(window, table, needed)

    def start(self, u: Vector) -> Array:
        return jnp.zeros((self.rows + 1, u.shape[0]), u.dtype)

    def record(self, stored: Array, count: Array, u: Vector) -> Array:
        row = self.row_of_count.at[count].get(mode="fill", fill_value=self.rows)
        return lax.dynamic_update_index_in_dim(stored, u, row, 0)

    def finish(self, stored: Array) -> Readings:
        return windowed_profiles(stored, self.row_of_count[self.window.counts], self.window)


@dataclass(frozen=True)
class Probe:
    """Reads a state at points off the grid."""

    nodes: Int[Array, "*x 6"]
    weights: Float[Array, "*x 6"]
    difference: Float[Array, "*x 6"]

    @staticmethod
    def at(place: Float[Array, "*x"], n: int) -> "Probe":
        nodes, weights = node_stencil(place, n)
        inside = (nodes[..., :1] >= _END_NODES) & (nodes[..., -1:] <= n - _END_NODES)
        pattern = np.array([*_FOURTH, 0])[: nodes.shape[-1]]
        fourth = jnp.broadcast_to(jnp.asarray(pattern, place.dtype), nodes.shape)
        return Probe(nodes, weights, jnp.where(inside, fourth, 0))

    def add(self, total: Readings, u: Vector, weight: Array, error_weight: Array) -> Readings:
        near = u[self.nodes]
        value = jnp.sum(self.weights * near, axis=-1)
        fourth = jnp.sum(self.difference * near, axis=-1)
        return Readings(
            total.values + weight * value,
            total.in_space + lax.stop_gradient(weight * fourth),
            total.in_time + lax.stop_gradient(error_weight * value),
        )

    def nothing(self, times_shape: tuple[int, ...]) -> Readings:
        shape = jnp.broadcast_shapes(self.nodes.shape[:-1], times_shape)
        return Readings(*[jnp.zeros(shape, self.weights.dtype)] * 3)


@dataclass(frozen=True)
class PointRecorder:
    """Adds each state's share to the requested points, and stores no state."""

    window: Window
    probe: Probe

    def start(self, u: Vector) -> Readings:
        return self.probe.nothing(self.window.counts.shape[:-1])

    def record(self, total: Readings, count: Array, u: Vector) -> Readings:
        weight, error_weight = (
            jnp.sum(jnp.where(self.window.counts == count, weights, 0), axis=-1)
            for weights in (self.window.weights, self.window.error_weights)
        )
        return self.probe.add(total, u, weight, error_weight)

    def finish(self, total: Readings) -> Readings:
        return total
