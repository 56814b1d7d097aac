"""The moments of data over a step in which they jump or have a kink.

An integrator that matches these, in place of point values, loses neither mass nor order to a jump,
and has true derivatives in its time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfrac._jax.breaks import Pieces, clipped, first_break, slack_at, split
from jaxfrac._time.system import System, combined

_Tree = TypeVar("_Tree")

MOMENTS = 4
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_MARGIN = 4  # slacks by which a step's share of the breaks lies before the step


@dataclass(frozen=True)
class Span:
    """One step. A break at its start is its own, and one at its stop is the next step's."""

    system: System
    start: Array
    stop: Array

    def before_stop(self, t: Array) -> Array:
        """t, kept clear of a break at the stop."""
        return clipped(t, -jnp.inf, self._searched()[1]) if self.system.breaks else t

    def has_break(self) -> Array:
        switches = lax.stop_gradient(self.system).switches
        return first_break(switches, *self._searched(), slack_at(self.stop)).is_found

    def pieces(self, count: int) -> Pieces:
        interval = self.start, self.stop
        return split(self.system.switches, interval, self._searched(), slack_at(self.stop), count)

    def moments(self, pieces: Pieces, function: Callable[[Array], _Tree]) -> _Tree:
        """∫ (1 − θ)^j / j! · function dθ over the step, stacked for j below MOMENTS."""
        length, dtype = self.stop - self.start, self.stop.dtype
        fractions = (_GAUSS + 1) / 2
        times, shares = pieces.points(fractions), (pieces.stops - pieces.starts) / length
        rest = (self.stop - times) / length
        kernel = jnp.stack([rest**j / math.factorial(j) for j in range(MOMENTS)], axis=1)
        weights = kernel * shares[:, None, None] * (_GAUSS_WEIGHTS / 2).astype(dtype)[None, None]

        def add(total: _Tree, piece: tuple[Array, Array]) -> tuple[_Tree, None]:
            part = combined(piece[1], jax.vmap(function)(piece[0]))
            return jax.tree.map(jnp.add, total, part), None

        shapes = jax.eval_shape(function, self.stop)
        nothing = jax.tree.map(lambda one: jnp.zeros((MOMENTS, *one.shape), one.dtype), shapes)
        return lax.scan(add, nothing, (times, weights))[0]

    def _searched(self) -> tuple[Array, Array]:
        start, stop = lax.stop_gradient((self.start, self.stop))
        first = -_MARGIN * slack_at(stop) * self.system.reaches_back
        return jnp.where(
            start > 0, start - _MARGIN * slack_at(start), first
        ), stop - _MARGIN * slack_at(stop)


def piece_count(system: System, steps: int | None) -> int:
    """Room for the breaks in one step. Steps that adapt can be cut until theirs fit."""
    most = 8 if steps is None else max(64, 8 * system.breaks // steps)
    return min(system.breaks + 4, most)


def is_defined_before_start(system: System, t_end: Array) -> Array:
    """Whether the data may be called just before t = 0, to find a break at the very start."""
    data = lax.stop_gradient(system).forcing(-_MARGIN * slack_at(t_end))
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(data)]).all()
