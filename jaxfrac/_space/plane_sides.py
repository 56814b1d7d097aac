"""The values that the sides of a plane hold, and what they add to the field beside them."""

from dataclasses import dataclass
from itertools import product

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxfrac._space.direction import Direction
from jaxfrac._space.space import EndValues


@dataclass(frozen=True)
class Sides:
    """At several times. A corner between two held sides has the mean of their values."""

    x: Direction
    y: Direction
    values: dict[int, Float[Array, "times along"]]  # by side: those of x, and then those of y

    @staticmethod
    def of(x: Direction, y: Direction, ends: EndValues, times: int) -> "Sides":
        values = {}
        for side, (holds, end) in enumerate(zip(x.space.holds + y.space.holds, ends, strict=True)):
            if holds and end is not None:
                other, rows = y if side < 2 else x, end.reshape(times, -1)
                rows = jnp.broadcast_to(rows, (len(rows), *other.space.shape))
                values[side] = other.closed(other.reduced(rows.T)).T if other.wraps else rows
        return Sides(x, y, values)

    def over(self, u: Array, time: Array | int, i: Int[Array, " p"], j: Int[Array, " q"]) -> Array:
        """The block u of the nodes (i, j), with the held ones overwritten."""
        rows = [(i == end * self.x.line.n)[:, None] for end in (0, 1)]
        columns = [(j == end * self.y.line.n)[None] for end in (0, 1)]
        for side, values in self.values.items():
            if side < 2:
                u = jnp.where(rows[side], values[time, j][None], u)
            else:
                u = jnp.where(columns[side - 2], values[time, i][:, None], u)
        for row, column, corner in self._corners(time):
            u = jnp.where(rows[row] & columns[column], corner, u)
        return u

    def echo(self, time: Array | int, i: Int[Array, " p"], j: Int[Array, " q"]) -> Array:
        """That block of the field that holds these values, and has M u = 0."""
        x, y = self.x, self.y
        total = jnp.zeros((i.size, j.size), x.lifts.dtype)
        for side, values in self.values.items():
            if side < 2:
                total += jnp.outer(x.lifts[side, i], y.reduced(values.T)[j, time])
            else:
                total += jnp.outer(x.reduced(values.T)[i, time], y.lifts[side - 2, j])
        for row, column, corner in self._corners(time):
            total += corner * jnp.outer(x.lifts[row, i], y.lifts[column, j])
        return total

    def _corners(self, time: Array | int) -> list[tuple[int, int, Array]]:
        values = self.values
        return [
            (row, column, (values[row][time, -column] + values[2 + column][time, -row]) / 2)
            for row, column in product((0, 1), repeat=2)
            if row in values and 2 + column in values
        ]
