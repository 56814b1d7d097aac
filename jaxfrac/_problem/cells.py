"""A function of x on the grid: its node values where it is smooth, and averages where it is not.

Point values keep a scheme's order. But where a function jumps, or changes within a cell, they give
it the wrong mass. There a node takes the mean under its hat function, which keeps mass, position
and sign.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._jax.breaks import SwitchesAt, slack_at, split
from jaxfrac._jax.records import exportable

_PIECES = 4  # enough for both edges of a box within one cell, and a kink between them
_SMOOTH, _ROUGH = 1e-3, 4e-3  # a cell mean that node values fail to predict, as a part of the peak
_END_NODES = 3  # a power of the distance to an end is no roughness: the scheme expects it
_UNSEEN = 0.02


class Cells(NamedTuple):
    """A quadrature for the cell around each node."""

    points: Float[Array, " samples+2breaks n+1"]  # the samples; then before and after each break
    weights: Float[Array, "samples n+1"]  # in units of h
    offsets: Float[Array, "samples n+1"]  # from the node, in units of h


@exportable
class Averages(NamedTuple):
    values: Float[Array, " n+1"]
    roughness: Float[Array, " n+1"]  # 0 where they are node values, 1 where they are means
    is_too_narrow: Array  # whether even the samples fail to resolve the function


def sample_count(n: int) -> int:
    """Samples in a cell, for a function that is evaluated once."""
    return 64 if n <= 1024 else 16


def cells_of(x: Array, count: int, switches: SwitchesAt | None = None) -> Cells:
    """`count` midpoints in each cell, in pieces that end where the function switches."""
    h = (x[-1] - x[0]) / (x.size - 1)
    middles = (x[1:] + x[:-1]) / 2
    low, high = jnp.concatenate([x[:1], middles]), jnp.concatenate([middles, x[-1:]])
    if switches is None:
        fractions = jnp.asarray((np.arange(count)[:, None] + 0.5) / count, x.dtype)
        points = low[None] + (high - low)[None] * fractions
        weights = jnp.broadcast_to((high - low) / (h * count), points.shape)
        return Cells(points, weights, (points - x[None]) / h)
    slack, each = slack_at(jnp.maximum(jnp.abs(x[0]), jnp.abs(x[-1]))), count // _PIECES
    searched = jnp.maximum(low - 4 * slack, x[0] + 4 * slack), high - 4 * slack
    pieces = split(switches, (low, high), searched, slack, _PIECES)
    points = pieces.points((np.arange(each) + 0.5) / each).reshape(count, -1)
    weights = jnp.repeat((pieces.stops - pieces.starts) / (h * each), each, axis=0)
    sides = jnp.concatenate([pieces.highest[:-1], pieces.lowest[1:]])
    return Cells(jnp.concatenate([points, sides]), weights, (points - x[None]) / h)


def averaged(function: Callable[[Array], Array], at_nodes: Array, cells: Cells) -> Averages:
    return from_samples(jax.vmap(function)(cells.points), at_nodes, cells)


def from_samples(samples: Array, at_nodes: Float[Array, " n+1"], cells: Cells) -> Averages:
    """Blend the values at the nodes with the means of those at `cells.points`."""
    count, nodes = len(cells.weights), jnp.arange(at_nodes.size)
    is_finite = jnp.isfinite(samples).all(axis=0)
    samples = jnp.where(is_finite[None], samples, at_nodes[None])
    masses = cells.weights * samples[:count]
    widths = jnp.where((nodes == 0) | (nodes == nodes.size - 1), 0.5, jnp.ones_like(at_nodes))
    excess = masses.sum(axis=0) / widths - at_nodes

    slopes = jnp.diff(at_nodes)
    # A function that closes over node values has no curvature within a cell.
    surprise = jnp.minimum(jnp.abs(excess - jnp.pad(jnp.diff(slopes), 1) / 24), jnp.abs(excess))
    peak = jnp.max(jnp.abs(at_nodes + excess))
    peak = jnp.where(peak > 0, peak, 1)
    is_inner = (nodes >= _END_NODES) & (nodes < nodes.size - _END_NODES)
    # Beside an end, only what is neither rising nor falling can be told from a power.
    changes = jnp.diff(lax.stop_gradient(samples[:count]), axis=0)
    turns = jnp.abs(changes).sum(axis=0) - jnp.abs(changes.sum(axis=0)) > _ROUGH * peak
    ramp = jnp.clip((surprise / peak - _SMOOTH) / (_ROUGH - _SMOOTH), 0, 1)
    roughness = jnp.where(is_inner | turns, ramp**2 * (3 - 2 * ramp), 0)
    if len(samples) > count:
        before, after = jnp.split(samples[count:], 2)
        jumps = jnp.abs(after - before).max(axis=0) > jnp.sqrt(jnp.finfo(peak.dtype).eps) * peak
        roughness = jnp.where(jumps, 1, roughness)
    for _ in range(2):
        padded = jnp.pad(roughness, 1)
        roughness = jnp.maximum(roughness, jnp.maximum(padded[2:], padded[:-2]))

    rightward, leftward = (
        (masses * jnp.maximum(s * cells.offsets, 0)).sum(axis=0) for s in (1, -1)
    )
    passed = jnp.minimum(roughness[1:], roughness[:-1]) * (rightward[:-1] - leftward[1:])
    # Where means give way to node values, the midpoint rule's end term keeps the mass.
    seam = jnp.diff(roughness) * slopes / 48
    moved = jnp.pad(seam + passed, (1, 0)) + jnp.pad(seam - passed, (0, 1))
    signs = jnp.asarray(np.resize([1, -1, -1, 1], count), masses.dtype)
    doubt = jnp.abs((signs @ masses) @ roughness)
    return Averages(
        at_nodes + roughness * excess + moved / widths,
        roughness,
        doubt > _UNSEEN * jnp.abs(masses).sum(),
    )
