"""Factorise an implicit operator once, to solve with it often."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg import BorderedInverse, SemiseparableInverse, Vector, iterative_solve
from jaxfrac._pde.boundaries import Flux
from jaxfrac._pde.model import Model
from jaxfrac._pde.operator import Product
from jaxfrac._pde.preconditioner import approximate_inverse
from jaxfrac._pde.prepare import has_dirichlet_ends, varies_in_x


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Iteration:
    product: Product
    preconditioner: SemiseparableInverse

    def solve(self, rhs: Vector) -> tuple[Vector, Array]:
        return iterative_solve(
            self.product,
            lambda u: self.preconditioner @ u,
            rhs,
            precision=0.75,
            depth=6,
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LinearSolver:
    inverse: Float[Array, "n+1 n+1"] | BorderedInverse | _Iteration
    column_sums: Vector | None  # of the operator, where both fluxes are prescribed
    error: Array  # the relative error of one solve, as measured

    def solve(self, rhs: Vector) -> tuple[Vector, Array]:
        """The solution, and the iterations that it took."""
        if isinstance(self.inverse, _Iteration):
            u, iterations = self.inverse.solve(rhs)
        else:
            u, iterations = self.inverse @ rhs, jnp.zeros((), rhs.dtype)
        if self.column_sums is not None:
            # The sum of the rows is the mass balance. Round-off in it would add up, step by step.
            u += (jnp.sum(rhs) - self.column_sums @ u) / jnp.sum(self.column_sums)
        return u, iterations


def factorise(model: Model, gamma: Array, *, dense: bool, steady: bool = False) -> LinearSolver:
    """A solver for `model.implicit_operator`."""
    operator = model.implicit_operator(gamma, steady=steady)
    apply = operator.product()
    nodes = jnp.arange(model.n + 1, dtype=jnp.int32)

    column_sums = None
    if not steady and all(isinstance(end, Flux) for _, end in model.ends):
        ones = jnp.ones_like(model.x)
        column_sums = jax.linear_transpose(apply, ones)(ones)[0]
    if not dense and varies_in_x(model.problem):
        preconditioner = approximate_inverse(lax.stop_gradient(operator))
        iteration = _Iteration(apply, preconditioner)
        return LinearSolver(iteration, column_sums, jnp.zeros_like(gamma))  # it checks each solve

    # A smooth vector is the hardest to recover: the operator nearly cancels it.
    fraction = nodes.astype(model.x.dtype) / model.n
    probe = 0.25 + fraction * (1 - fraction) * (2 + fraction)
    inverse: Array | BorderedInverse
    if dense:
        inverse = jnp.linalg.inv(operator.entries(nodes[:, None], nodes[None]))
        recovered = inverse @ apply(probe)
    else:
        is_column = np.array([[True], [False]])
        inner, ends = nodes[None, 1:-1], jnp.array([[0], [model.n]], nodes.dtype)
        column, row = operator.entries(
            jnp.where(is_column, inner, 1), jnp.where(is_column, 1, inner)
        )
        border = None if has_dirichlet_ends(model.problem) else operator.entries(ends, nodes[None])
        inverse, recovered = BorderedInverse.factorise(apply, column, row, border, probe)
    miss = lax.stop_gradient(recovered - probe)
    if column_sums is not None:
        miss -= lax.stop_gradient(column_sums @ miss / jnp.sum(column_sums))
    return LinearSolver(inverse, column_sums, jnp.sqrt(miss @ miss / model.n))
