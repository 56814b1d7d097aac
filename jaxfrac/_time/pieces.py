"""Cuts a run where its data jump, given that they are constant in between."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxfrac._time.system import System

MOST_JUMPS = 8  # for a run in pieces, as each costs a factorisation and a few hundred solves


@dataclass(frozen=True)
class Pieces:
    """A lag is the time since a piece began: for each output, and then for each piece's end."""

    middles: Float[Array, " pieces"]  # times at which to take their data
    lags: Float[Array, " lags"]
    of_lag: Int[Array, " lags"]  # its piece
    is_wanted: Bool[Array, " lags"]  # An end is not, if no output comes after it.
    shape: tuple[int, ...]  # of the outputs' times

    @property
    def count(self) -> int:
        return len(self.middles)

    def of_outputs(self, values: Array) -> Array:
        """From values whose last axis is the lags."""
        return values[..., : self.lags.size - self.count + 1].reshape(
            values.shape[:-1] + self.shape
        )

    def of_end(self, values: Array, piece: Array) -> Array:
        """0 for the last piece, which has no end."""
        is_own = np.arange(self.count - 1, dtype=np.int32) == piece
        return values[..., 1 - self.count :] @ is_own.astype(values.dtype)


def pieces_of(system: System, times: Array, t_end: Array) -> Pieces:
    flat, count = times.ravel(), system.jumps
    assert count is not None
    if not count:
        pieces = jnp.zeros(flat.shape, jnp.int32)
        return Pieces(t_end[None], flat, pieces, pieces == 0, times.shape)

    def switches(t: Array) -> Array:
        return jnp.concatenate([s.astype(t.dtype).ravel() for s in system.switches(t).signs])

    # Each switch is linear in t, or else only follows another.
    values, slopes = jax.jvp(switches, (jnp.zeros_like(t_end),), (jnp.ones_like(t_end),))
    has_root = (slopes != 0) & jnp.isfinite(values)
    roots = -jnp.where(has_root, values, 0) / jnp.where(has_root, slopes, 1)
    roots = jnp.where(has_root & (roots < 2 * t_end), roots, 2 * t_end)
    roots = _sorted(jnp.append(roots, jnp.full(count, 2 * t_end)))[:count]

    edges = lax.stop_gradient(jnp.concatenate([roots[:1] - t_end, roots, roots[-1:] + t_end]))
    starts = jnp.pad(jnp.where(roots >= 0, roots, 0), (1, 0))
    pieces = jnp.sum(flat[:, None] > starts[None, 1:], axis=1, dtype=jnp.int32)
    ends = jnp.arange(count, dtype=jnp.int32)
    return Pieces(
        middles=(edges[1:] + edges[:-1]) / 2,
        lags=jnp.concatenate([flat - starts[pieces], jnp.diff(starts)]),
        of_lag=jnp.concatenate([pieces, ends]),
        is_wanted=jnp.concatenate([pieces >= 0, ends < pieces.max()]),
        shape=times.shape,
    )


def _sorted(values: Float[Array, " m"]) -> Float[Array, " m"]:
    """For a few values. Its derivative needs no scatter."""
    index = np.arange(len(values), dtype=np.int32)
    rows, columns = values[:, None], values[None]
    is_before = (columns < rows) | ((columns == rows) & (index[None] < index[:, None]))
    ranks = is_before.sum(axis=1, dtype=jnp.int32)
    return jnp.where(ranks[None] == index[:, None], columns, 0).sum(axis=1)
