"""Arnoldi's step, GMRES, and a checked linear solve that can be differentiated."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

Vector = Float[Array, " m"]
LinearMap = Callable[[Vector], Vector]

_MOST_CYCLES = 12


def extend_basis(
    basis: Float[Array, "k m"], vector: Vector, count: Array, metric: LinearMap = lambda v: v
) -> tuple[Float[Array, "k m"], Float[Array, " k"]]:
    """Add `vector`, orthonormalised, as row `count`; return the basis and its coordinates there.

    The rows from `count` on are zero. A vector inside the span adds a negligible row.
    """

    def project(_: int, state: tuple[Vector, Array]) -> tuple[Vector, Array]:
        rest, coordinates = state
        along = basis @ metric(rest)
        return rest - along @ basis, coordinates + along

    rest, coordinates = lax.fori_loop(0, 2, project, (vector, jnp.zeros_like(basis[:, 0])))
    info = jnp.finfo(vector.dtype)
    floor = info.eps**2 * jnp.linalg.norm(coordinates) + info.tiny
    length = jnp.maximum(jnp.sqrt(rest @ metric(rest)), floor)
    basis = lax.dynamic_update_index_in_dim(basis, rest / length, count, 0)
    return basis, lax.dynamic_update_index_in_dim(coordinates, length, count, 0)


def _cycle(apply: LinearMap, residual: Vector, goal: Array, depth: int) -> tuple[Vector, Array]:
    """One cycle of GMRES: the correction that brings `residual` down to `goal`, and its steps.

    The least-squares residual is parallel to the left null vector ν of the Hessenberg matrix, and
    its length is |residual| / |ν| where ν₀ = 1. So ν replaces the usual Givens rotations.
    """
    length = jnp.linalg.norm(residual)
    first = jnp.zeros(depth + 1, residual.dtype).at[0].set(1)

    def unfinished(state: tuple[Array, ...]) -> Array:
        count, _, _, null = state
        return (count < depth) & (length > goal * jnp.linalg.norm(null))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, basis, columns, null = state
        basis, column = extend_basis(basis, apply(basis[count]), count + 1)
        null = lax.dynamic_update_index_in_dim(
            null, -(null @ column) / column[count + 1], count + 1, 0
        )
        return count + 1, basis, lax.dynamic_update_index_in_dim(columns, column, count, 0), null

    basis = jnp.outer(first, residual / jnp.where(length > 0, length, 1))
    columns = jnp.eye(depth, depth + 1, k=1, dtype=residual.dtype)
    count, basis, columns, null = lax.while_loop(
        unfinished, step, (jnp.int32(0), basis, columns, first)
    )
    null_length = jnp.linalg.norm(null)
    left_over = null / null_length * (length / null_length)
    weights = solve_triangular(columns[:, 1:].T, -left_over[1:])
    return jnp.append(weights, 0) @ basis, count


def _gmres(
    apply: LinearMap,
    precondition: LinearMap,
    rhs: Vector,
    *,
    tolerance: float,
    depth: int,
    cycles: int,
) -> tuple[Vector, Array, Array]:
    """Solve apply(x) = rhs; return x, its estimated relative error, and the iterations taken.

    Preconditioning from the left makes the residual an estimate of the error. It is computed anew
    after each cycle, never taken from the recurrence. A right side of any scale will do, zero too.
    """
    scale = jnp.max(jnp.abs(rhs))
    unit = rhs / jnp.where(scale > 0, scale, 1)
    tiny = jnp.finfo(rhs.dtype).tiny

    def unfinished(state: tuple[Array, ...]) -> Array:
        cycle, _, _, error, before, _ = state
        return (cycle <= cycles) & (error > tolerance) & ((cycle < 3) | (error < before / 2))

    def restart(state: tuple[Array, ...]) -> tuple[Array, ...]:
        # The first pass has a zero residual to work on, and so only computes the true one.
        cycle, x, residual, before, _, iterations = state
        size = jnp.where(cycle > 1, jnp.linalg.norm(x), jnp.linalg.norm(residual))
        change, count = _cycle(
            lambda v: precondition(apply(v)), residual, tolerance / 4 * size, depth
        )
        x = x + change
        residual = precondition(unit - apply(x))
        error = jnp.linalg.norm(residual) / jnp.maximum(jnp.linalg.norm(x), tiny)
        return cycle + 1, x, residual, error, before, iterations + count

    zero, infinite = jnp.zeros_like(rhs), jnp.full((), jnp.inf, rhs.dtype)
    _, x, _, error, _, iterations = lax.while_loop(
        unfinished, restart, (jnp.int32(0), zero, zero, infinite, infinite, jnp.int32(0))
    )
    return x * scale, error, iterations


def iterative_solve(
    apply: LinearMap,
    precondition: LinearMap,
    rhs: Vector,
    *,
    precision: float,
    depth: int,
) -> tuple[Vector, Array]:
    """Solve apply(x) = rhs to the relative error ε^precision; return x and the iterations.

    Round-off may stop the iteration short of that. Where it stops above √ε, x is NaN and the count
    is infinite. Derivatives come from A dx = d(rhs) − dA x, not from the iteration.
    """
    eps = float(jnp.finfo(rhs.dtype).eps)

    def checked(inverse: LinearMap, matvec: LinearMap, b: Vector) -> tuple[Vector, Array]:
        x, error, count = _gmres(
            matvec, inverse, b, tolerance=eps**precision, depth=depth, cycles=_MOST_CYCLES
        )
        failed = error > eps**0.5
        return jnp.where(failed, jnp.nan, x), jnp.where(failed, jnp.inf, count.astype(b.dtype))

    def transposed(vector: Vector) -> Vector:
        return jax.vjp(precondition, jnp.zeros_like(vector))[1](vector)[0]

    x, iterations = lax.custom_linear_solve(
        apply, rhs, partial(checked, precondition), partial(checked, transposed), has_aux=True
    )
    return x, lax.stop_gradient(iterations)
