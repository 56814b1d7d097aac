"""Factorise an implicit operator once, to solve with it often."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .._toeplitz import BorderedInverse, SemiseparableInverse, Toeplitz, Vector, iterative_solve
from .boundaries import Flux
from .model import Model
from .operator import Operator
from .preconditioner import approximate_inverse
from .prepare import has_dirichlet_ends, varies_in_x


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Iteration:
    operator: Operator
    convolution: Toeplitz
    preconditioner: SemiseparableInverse

    def solve(self, rhs: Vector) -> tuple[Vector, Array]:
        return iterative_solve(
            lambda u: self.operator.apply(self.convolution, u),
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
    convolution = operator.convolution()
    nodes = jnp.arange(model.n + 1)

    def apply(u: Vector) -> Vector:
        return operator.apply(convolution, u)

    inverse: Array | BorderedInverse | _Iteration
    if dense:
        inverse = jnp.linalg.inv(operator.entries(nodes[:, None], nodes[None]))
    elif varies_in_x(model.problem):
        inverse = _Iteration(
            operator, convolution, approximate_inverse(lax.stop_gradient(operator))
        )
    else:
        inner, ends = nodes[1:-1], jnp.array([[0], [model.n]])
        column, row = operator.entries(
            jnp.stack([inner, jnp.ones_like(inner)]), jnp.stack([jnp.ones_like(inner), inner])
        )
        border = None if has_dirichlet_ends(model.problem) else operator.entries(ends, nodes[None])
        inverse = BorderedInverse.factorise(apply, column, row, border)

    column_sums = None
    if not steady and all(isinstance(end, Flux) for _, end in model.ends):
        ones = jnp.ones_like(model.x)
        column_sums = jax.linear_transpose(apply, ones)(ones)[0]
    solver = LinearSolver(inverse, column_sums, jnp.zeros((), model.x.dtype))
    if isinstance(inverse, _Iteration):
        return solver  # it checks every solve

    # A smooth vector is the hardest to recover: the operator nearly cancels it.
    fraction = nodes.astype(model.x.dtype) / model.n
    probe = 0.25 + fraction * (1 - fraction) * (2 + fraction)
    recovered = lax.stop_gradient(solver).solve(lax.stop_gradient(apply(probe)))[0]
    return replace(solver, error=jnp.max(jnp.abs(recovered - probe)))
