"""Factorise an operator on a line once, to solve with it often."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg import (
    BorderedInverse,
    EndColumns,
    LinearMap,
    SemiseparableInverse,
    Vector,
    iterative_solve,
)
from jaxfrac._linalg.krylov import solve_by
from jaxfrac._space.operator import Operator
from jaxfrac._space.preconditioner import approximate_inverse


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Inverse:
    """An exact or approximate inverse, amended for the corrections at the ends."""

    plain: Float[Array, "n+1 n+1"] | BorderedInverse | SemiseparableInverse
    amendment: EndColumns | None = None

    def __call__(self, rhs: Vector) -> Vector:
        u = self.plain @ rhs
        return u if self.amendment is None else u - self.amendment @ u


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LineFactors:
    inverse: Inverse
    product: LinearMap | None  # where the inverse is approximate, and only guides an iteration
    column_sums: Vector | None  # of the operator, where both fluxes are prescribed
    error: Array

    def solve(self, rhs: Vector, matrix: LinearMap | None = None) -> tuple[Vector, Array]:
        if self.product is not None:
            u, count = iterative_solve(
                matrix or self.product, self.inverse, rhs, precision=0.75, depth=6
            )
            # The balance mends round-off alone, which has no derivative.
            balance = self._imbalance(rhs, u)
            return u + (balance if matrix is None else lax.stop_gradient(balance)), count

        def direct(rhs: Vector) -> Vector:
            u = self.inverse(rhs)
            return u + self._imbalance(rhs, u)

        return solve_by(direct, matrix, rhs), jnp.zeros((), rhs.dtype)

    def _imbalance(self, rhs: Vector, u: Vector) -> Array | float:
        """The sum of the rows is the mass balance. Round-off in it would add up, step by step."""
        if self.column_sums is None:
            return 0.0
        return (jnp.sum(rhs) - self.column_sums @ u) / jnp.sum(self.column_sums)


def factorise(
    operator: Operator, *, dense: bool, varies: bool, has_balance_at_ends: bool, keeps_mass: bool
) -> LineFactors:
    apply, n, correction = operator.product(), operator.n, operator.correction
    nodes = jnp.arange(n + 1, dtype=jnp.int32)
    fraction = nodes.astype(operator.kernel.dtype) / n

    column_sums = None
    if keeps_mass:
        ones = jnp.ones_like(fraction)
        column_sums = jax.linear_transpose(apply, ones)(ones)[0]
    if varies and not dense:
        guide = guide_for(operator)
        return LineFactors(guide, apply, column_sums, 0 * fraction[0])  # It checks each solve.

    probe = smooth_probe(fraction)
    if dense:
        matrix = operator.entries(nodes[:, None], nodes[None])
        inverse = Inverse(
            jnp.linalg.inv(matrix + (0 if correction is None else correction.dense()))
        )
        recovered = inverse(apply(probe))
    else:
        is_column = np.array([[True], [False]])
        inner, ends = nodes[None, 1:-1], jnp.array([[0], [n]], nodes.dtype)
        column, row = operator.entries(
            jnp.where(is_column, inner, 1), jnp.where(is_column, 1, inner)
        )
        border = operator.entries(ends, nodes[None]) if has_balance_at_ends else None
        plain = replace(apply, operator=replace(operator, correction=None))
        columns = None if correction is None else correction.columns
        bordered, recovered, responses = BorderedInverse.factorise(
            plain, column, row, border, probe, columns
        )
        inverse = Inverse(bordered, None if correction is None else EndColumns.amending(responses))
    miss = lax.stop_gradient(recovered - probe)
    if column_sums is not None:
        miss -= lax.stop_gradient(column_sums @ miss / jnp.sum(column_sums))
    return LineFactors(inverse, None, column_sums, jnp.sqrt(miss @ miss / n))


def guide_for(operator: Operator) -> Inverse:
    """A near-exact inverse of an operator whose coefficients vary."""
    operator = lax.stop_gradient(operator)
    plain = approximate_inverse(replace(operator, correction=None))
    if operator.correction is None:
        return Inverse(plain)
    responses = jax.vmap(plain.__matmul__)(operator.correction.columns)
    return Inverse(plain, EndColumns.amending(responses))


def smooth_probe(fraction: Vector) -> Vector:
    """A smooth vector is the hardest to recover: the operator nearly cancels it."""
    return 0.25 + fraction * (1 - fraction) * (2 + fraction)
