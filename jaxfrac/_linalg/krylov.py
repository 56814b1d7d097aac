"""Arnoldi's step, GMRES, and a checked linear solve that can be differentiated."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

Vector = Float[Array, " m"]
LinearMap = Callable[[Vector], Vector]
_MOST_CYCLES = 12
_PAST_THE_CACHE = 2**17  # unknowns


def _length(vector: Vector) -> Array:
    return jnp.sqrt(vector @ vector)


def extend_basis(
    basis: Float[Array, "k m"], vector: Vector, count: Array, metric: LinearMap = lambda v: v
) -> tuple[Float[Array, "k m"], Float[Array, " k"]]:
    """Add `vector`, orthonormalised, as row `count`; return the basis and its coordinates there.

    The rows from `count` on are zero. A vector inside the span adds a negligible row.
    """
    first = basis @ metric(vector)
    rest = vector - first @ basis
    second = basis @ metric(rest)
    rest -= second @ basis
    basis, length = _with_row(basis, count, rest, jnp.sqrt(rest @ metric(rest)), first)
    return basis, jnp.where(
        jnp.arange(len(basis), dtype=count.dtype) == count, length, first + second
    )


def _with_row(
    basis: Array, count: Array, rest: Vector, length: Array, shares: Array
) -> tuple[Array, Array]:
    """The basis with `rest` over its length as that row, and the length, kept clear of 0."""
    info = jnp.finfo(rest.dtype)
    length = jnp.maximum(length, info.eps**2 * _length(shares) + info.tiny)
    return lax.dynamic_update_index_in_dim(basis, rest / length, count, 0), length


def _extend_long_basis(
    basis: Float[Array, "k m"], vector: Vector, count: Array
) -> tuple[Float[Array, "k m"], Float[Array, " k"]]:
    """The same by modified Gram–Schmidt, which serves GMRES and reads only the rows in use."""

    def project(row: Array, both: tuple[Vector, Array]) -> tuple[Vector, Array]:
        share = basis[row] @ both[0]
        return both[0] - share * basis[row], both[1].at[row].set(share)

    rest, shares = lax.fori_loop(0 * count, count, project, (vector, jnp.zeros_like(basis[:, 0])))
    basis, length = _with_row(basis, count, rest, _length(rest), shares)
    return basis, shares.at[count].set(length)


def _cycle(
    residual: Callable[[Vector, Array], Vector], x: Vector, tolerance: float, depth: int
) -> tuple[Vector, Array, Array]:
    """One cycle of GMRES from x: the new x, the relative residual of the old one, and the steps.

    `residual(v, weight)` is M⁻¹(weight · b − A v). Weight 1 gives the true residual, which starts
    the basis; weight 0 gives Arnoldi's products. Their coordinates form a triangular matrix C.
    With C ν = |residual| · e₀, the least-squares residual is |residual| · ν / |ν|², so forward
    substitution replaces the usual Givens rotations.
    """
    rows, size = jnp.arange(depth + 1, dtype=jnp.int32), _length(x)
    extend = _extend_long_basis if x.size >= _PAST_THE_CACHE else extend_basis

    def unfinished(state: tuple) -> Array:
        count, _, triangle, null = state
        start = triangle[0, 0]
        goal = tolerance * jnp.where(size > 0, size, start)
        return (count == 0) | ((count <= depth) & (start > goal * _length(null)))

    def step(state: tuple) -> tuple:
        count, basis, triangle, null = state
        is_first = count == 0
        image = residual(jnp.where(is_first, x, basis[count - 1]), is_first.astype(x.dtype))
        basis, row = extend(basis, image, count)
        null = jnp.where(rows == count, jnp.where(is_first, 1, -(null @ row) / row[count]), null)
        return count + 1, basis, jnp.where((rows == count)[:, None], row[None], triangle), null

    basis, null = jnp.zeros((depth + 1, x.shape[0]), x.dtype), jnp.zeros(depth + 1, x.dtype)
    identity = np.eye(depth + 1, dtype=x.dtype)
    count, basis, triangle, null = lax.while_loop(
        unfinished, step, (jnp.int32(0), basis, identity, null)
    )
    start = triangle[0, 0]
    weights = solve_triangular(triangle, null * (start / (null @ null)), trans="T", lower=True)
    return x + jnp.pad(weights[1:], (0, 1)) @ basis, start / size, count - 1


def _gmres(
    apply: LinearMap, precondition: LinearMap, rhs: Vector, tolerance: float, depth: int
) -> tuple[Vector, Array, Array]:
    """Solve apply(x) = rhs; return x, its estimated relative error, and the iterations taken.

    Preconditioning from the left makes the residual an estimate of the error. It is computed anew
    for each cycle, never taken from the recurrence. A right side of any scale will do, zero too.
    """
    scale = jnp.max(jnp.abs(rhs))
    unit = rhs / jnp.where(scale > 0, scale, 1)

    def residual(vector: Vector, weight: Array) -> Vector:
        return precondition(weight * unit - apply(vector))

    def unfinished(state: tuple) -> Array:
        cycle, _, error, before, _ = state
        improving = (cycle < 3) | (error < before / 2)
        return (scale > 0) & (cycle < _MOST_CYCLES) & (error > tolerance) & improving

    def restart(state: tuple) -> tuple:
        cycle, x, before, _, iterations = state
        x, error, count = _cycle(residual, x, tolerance, depth)
        return cycle + 1, x, error, before, iterations + count

    unknown = jnp.full((), jnp.inf, rhs.dtype)
    _, x, error, _, iterations = lax.while_loop(
        unfinished, restart, (jnp.int32(0), jnp.zeros_like(rhs), unknown, unknown, jnp.int32(0))
    )
    return x * scale, jnp.where(scale > 0, error, 0), iterations


def solve_by(inverse: LinearMap, matrix: LinearMap | None, rhs: Vector) -> Vector:
    """`inverse(rhs)`. Given the matrix, derivatives come from A dx = d(rhs) − dA x instead."""
    if matrix is None:
        return inverse(rhs)
    return lax.custom_linear_solve(
        matrix, rhs, lambda _, b: inverse(b), lambda _, b: _transposed(inverse, b)
    )


def _transposed(linear: LinearMap, vector: Vector) -> Vector:
    return jax.vjp(linear, jnp.zeros_like(vector))[1](vector)[0]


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

    # The count travels as an idle unknown. With has_aux, vmap would batch it even under jacfwd,
    # and so spread the tangents' axis to everything that reads it.
    def checked(inverse: LinearMap, matvec: LinearMap, b: Vector) -> Vector:
        x, error, count = _gmres(
            lambda v: matvec(jnp.pad(v, (0, 1)))[:-1], inverse, b[:-1], eps**precision, depth
        )
        failed = error > eps**0.5
        return jnp.append(
            jnp.where(failed, jnp.nan, x), jnp.where(failed, jnp.inf, count.astype(x.dtype))
        )

    solved = lax.custom_linear_solve(
        lambda v: jnp.pad(apply(v[:-1]), (0, 1)),
        jnp.pad(rhs, (0, 1)),
        partial(checked, precondition),
        partial(checked, partial(_transposed, precondition)),
    )
    return solved[:-1], lax.stop_gradient(solved[-1])
