"""A direct solver for a Toeplitz matrix with a free first and last row and column."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg.fourier import Toeplitz
from jaxfrac._linalg.inverse import ToeplitzInverse
from jaxfrac._linalg.krylov import LinearMap, Vector, iterative_solve


def _ends(vector: Vector) -> Float[Array, " 2"]:
    return jnp.stack([vector[0], vector[-1]])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BorderedInverse:
    """Eliminates the Toeplitz core, which leaves a 2 × 2 system for the two end unknowns."""

    core: ToeplitzInverse
    responses: Float[Array, "2 m+2"]  # the solution for a unit value at each end
    rows: Float[Array, "2 m"] | None  # the border rows; None where they are the identity's
    schur_inverse: Float[Array, "2 2"] | None

    @staticmethod
    def factorise(
        apply: LinearMap,
        column: Float[Array, " m"],
        row: Float[Array, " m"],
        border_rows: Float[Array, "2 m+2"] | None,
        probe: Float[Array, " m+2"],
        right_sides: Float[Array, "r m+2"] | None = None,
    ) -> tuple["BorderedInverse", Float[Array, " m+2"], Float[Array, "r m+2"]]:
        """Factorise the matrix that `apply` multiplies by, whose core has this column and row.

        The result is as accurate as `apply`: the column and row only serve the preconditioner.
        Also return `probe` as recovered from its product, which shows how accurate that is, and
        the solutions for `right_sides`.
        """
        size = column.shape[0]
        reciprocal = lax.stop_gradient(Toeplitz.from_edges(column, row).reciprocal())

        def inverse_column(index: Array) -> Vector:
            return iterative_solve(
                lambda v: apply(jnp.pad(v, 1))[1:-1],
                lambda v: reciprocal @ v,
                (jnp.arange(size) == index).astype(column.dtype),
                precision=0.85,
                depth=16,
            )[0]

        core = ToeplitzInverse.from_columns(lax.map(inverse_column, jnp.array([0, size - 1])))
        # The product with a ramp is far smaller than an end's own column, and so is its round-off.
        ramp = jnp.arange(size + 2, dtype=column.dtype) / (size + 1)
        trials = jnp.stack([1 - ramp, ramp, probe])
        products = jax.vmap(apply)(trials)
        if right_sides is not None:
            products = jnp.concatenate([products, right_sides])
        solved = jax.vmap(core.__matmul__)(products[:, 1:-1])
        responses = trials[:2] - jnp.pad(solved[:2], ((0, 0), (1, 1)))
        if border_rows is None:
            inverse = BorderedInverse(core, responses, None, None)
        else:
            rows = border_rows[:, 1:-1]
            (a, b), (c, d) = jax.vmap(_ends)(products[:2]).T - rows @ solved[:2].T
            inverse = BorderedInverse(
                core, responses, rows, jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
            )
        completed = jax.vmap(inverse._completed)(solved[2:], products[2:])
        return inverse, completed[0], completed[1:]

    def __matmul__(self, rhs: Vector) -> Vector:
        return self._completed(self.core @ rhs[1:-1], rhs)

    def _completed(self, inner: Vector, rhs: Vector) -> Vector:
        """The whole solution, given the core's for ends of zero."""
        ends = _ends(rhs)
        if self.rows is not None and self.schur_inverse is not None:
            ends = self.schur_inverse @ (ends - self.rows @ inner)
        return jnp.pad(inner, 1) + ends @ self.responses
