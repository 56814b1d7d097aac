"""A direct solver for a Toeplitz matrix with a free first and last row and column."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .fourier import Toeplitz
from .inverse import ToeplitzInverse
from .krylov import LinearMap, Vector, iterative_solve


def _ends(vector: Vector) -> Float[Array, " 2"]:
    return jnp.stack([vector[0], vector[-1]])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BorderedInverse:
    """Eliminates the Toeplitz core, which leaves a 2 × 2 system for the two end unknowns."""

    core: ToeplitzInverse
    responses: Float[Array, "2 m"]  # the core's solution for a unit value at each end
    rows: Float[Array, "2 m"] | None  # the border rows; None where they are the identity's
    schur_inverse: Float[Array, "2 2"] | None

    @staticmethod
    def factorise(
        apply: LinearMap,
        column: Float[Array, " m"],
        row: Float[Array, " m"],
        border_rows: Float[Array, "2 m+2"] | None,
    ) -> "BorderedInverse":
        """Factorise the matrix that `apply` multiplies by, whose core has this column and row.

        The result is as accurate as `apply`: the column and row only serve the preconditioner.
        """
        size = column.shape[0]
        reciprocal = lax.stop_gradient(Toeplitz.from_edges(column, row).reciprocal())
        nodes = jnp.arange(size + 2)

        def solve_for(node: Array) -> Vector:
            """A column of the core's inverse for an inner node, and the response for an end."""
            unit = (nodes == node).astype(column.dtype)
            at_end = (node == 0) | (node == size + 1)
            return iterative_solve(
                lambda v: apply(jnp.pad(v, 1))[1:-1],
                lambda v: reciprocal @ v,
                jnp.where(at_end, -apply(unit), unit)[1:-1],
                precision=0.85,
                depth=16,
            )[0]

        solved = lax.map(solve_for, jnp.array([1, size, 0, size + 1]))
        core, responses = ToeplitzInverse.from_columns(solved[0], solved[1]), solved[2:]
        if border_rows is None:
            return BorderedInverse(core, responses, None, None)
        rows = border_rows[:, 1:-1]
        schur = jax.vmap(_ends)(border_rows) + rows @ responses.T
        return BorderedInverse(core, responses, rows, jnp.linalg.inv(schur))

    def __matmul__(self, rhs: Vector) -> Vector:
        inner, ends = self.core @ rhs[1:-1], _ends(rhs)
        if self.rows is not None and self.schur_inverse is not None:
            ends = self.schur_inverse @ (ends - self.rows @ inner)
        inner = inner + ends[0] * self.responses[0] + ends[1] * self.responses[1]
        return jnp.concatenate([ends[:1], inner, ends[1:]])
