"""The exponential of a generator A, from a Krylov basis of Z = (I − γA)⁻¹.

With Z Vᵀ ≈ Vᵀ H, the state at the time t = sγ is Vᵀ exp(s (I − H⁻¹)) e₀.
"""

from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg import Vector, extend_basis

MOST_VECTORS = 160
_FEW_VECTORS = 56  # enough for most runs, whose checks then take a smaller exponential
_CHECK_EVERY = 8
_MOST_SQUARINGS = 48
_TAYLOR_RADIUS, _TAYLOR_TERMS = 0.125, 10
_DECAYED = 1e-4  # errors are relative to the state, until it falls below this part of its start


class Contraction(Protocol):
    """Z, as a pytree. It contracts in the inner product that `metric` defines."""

    def __call__(self, vector: Vector, /) -> tuple[Vector, Array]:
        """Z v, and the iterations that it took."""

    def metric(self, vector: Vector, /) -> Vector: ...


class Basis(NamedTuple):
    vectors: Float[Array, "K+1 m"]
    hessenberg: Float[Array, "K K+1"]  # row j: the coordinates of Z v_j
    used: Array  # vectors, as a float, like all that a custom derivative returns
    error: Array
    iterations: Array


def _expm1_times(rows: Array, generator: Array, scales: Array) -> Array:
    """Row i times exp(scales[i] · generator) − I, for a small exponent."""

    def horner(total: Array, degree: Array) -> tuple[Array, None]:
        return (rows + total) @ generator * (scales / degree), None

    degrees = jnp.arange(_TAYLOR_TERMS, 0, -1, dtype=rows.dtype)
    return lax.scan(horner, jnp.zeros_like(rows), degrees)[0]


def coordinates(
    hessenberg: Float[Array, "K K+1"], count: Array, times: Float[Array, " T"]
) -> Float[Array, "T K"]:
    """The states at these times, in units of γ, in the first `count` vectors.

    Scaling and squaring passes through the exponentials for every binary digit of a time, so one
    pass serves all times. Squaring exp − I keeps the slow modes' relative accuracy.
    """
    identity = jnp.eye(hessenberg.shape[0], dtype=times.dtype)
    used = jnp.arange(hessenberg.shape[0], dtype=times.dtype) < count
    generator = identity - jnp.linalg.inv(
        jnp.where(jnp.outer(used, used), hessenberg[:, :-1], identity)
    )
    longest = lax.stop_gradient(jnp.maximum(jnp.max(times), 1))
    size = lax.stop_gradient(jnp.linalg.norm(generator, 1))
    squarings = jnp.ceil(jnp.log2(jnp.maximum(size * longest / _TAYLOR_RADIUS, 1))) + 1
    unit = longest / 2 ** (squarings - 1)
    whole = jnp.floor(lax.stop_gradient(times) / unit)[:, None]

    start = jnp.vstack([identity, jnp.tile(identity[:1], (times.shape[0], 1))])
    scales = jnp.concatenate([jnp.full(len(identity), unit), times - whole[:, 0] * unit])
    change = _expm1_times(start, generator, scales[:, None])

    def square(states: Array, growth: Array, digits: Array) -> tuple[Array, Array, Array]:
        states = jnp.where(digits % 2 == 1, states + states @ growth, states)
        return states, 2 * growth + growth @ growth, jnp.floor(digits / 2)

    def while_needed(carry: tuple, index: Array) -> tuple[tuple, None]:
        return lax.cond(index < squarings, square, lambda *same: same, *carry), None

    carry = (start + change)[len(identity) :], change[: len(identity)], whole
    states = lax.scan(while_needed, carry, jnp.arange(_MOST_SQUARINGS, dtype=times.dtype))[0][0]
    return states * jnp.where(squarings <= _MOST_SQUARINGS, 1.0, jnp.nan)


@jax.custom_jvp
def build_basis(
    step: Contraction, start: Vector, times: Float[Array, " T"], tolerance: Array
) -> Basis:
    """Grow the basis from the unit vector `start`, until the states stop changing."""
    size, dtype = min(MOST_VECTORS, start.shape[0]), start.dtype
    few, eps = min(_FEW_VECTORS, size), jnp.finfo(dtype).eps

    def add_vector(state: tuple[Basis, Array, Array]) -> tuple[Basis, Array, Array]:
        basis, _, goal = state
        j = basis.used.astype(jnp.int32)
        image, iterations = step(basis.vectors[j])
        vectors, column = extend_basis(basis.vectors, image, j + 1, step.metric)
        hessenberg = lax.dynamic_update_index_in_dim(basis.hessenberg, column, j, 0)
        exhausted = ~(column[j + 1] > 64 * eps * jnp.linalg.norm(column))
        grown = Basis(
            vectors, hessenberg, basis.used + 1, basis.error, basis.iterations + iterations
        )
        return grown, exhausted, goal

    def states_in(leading: int, basis: Basis) -> Array:
        states = coordinates(basis.hessenberg[:leading, : leading + 1], basis.used, times)
        return jnp.pad(states, ((0, 0), (0, size - leading)))

    def grow_and_check(state: tuple[Basis, Array]) -> tuple[Basis, Array]:
        basis, before = state
        goal = jnp.minimum(basis.used + _CHECK_EVERY, size)
        basis, exhausted, _ = lax.while_loop(
            lambda state: (state[0].used < state[2]) & ~state[1],
            add_vector,
            (basis, jnp.bool_(False), goal),
        )
        states = lax.cond(
            basis.used <= few, partial(states_in, few), partial(states_in, size), basis
        )
        lengths = jnp.maximum(jnp.linalg.norm(states, axis=1), _DECAYED)
        change = jnp.max(jnp.linalg.norm(states - before, axis=1) / lengths)
        # An early basis may overflow, or lose the solution altogether, and a later one recover.
        change = jnp.where(jnp.isfinite(change), change, jnp.inf)
        return basis._replace(error=jnp.where(exhausted, 0, change)), states

    zero = jnp.zeros((), dtype)
    vectors = jnp.zeros((size + 1, start.shape[0]), dtype).at[0].set(start)
    empty = Basis(vectors, jnp.zeros((size, size + 1), dtype), zero, zero + jnp.inf, zero)
    return lax.while_loop(
        lambda state: (state[0].used < size) & (state[0].error > tolerance),
        grow_and_check,
        (empty, jnp.full((times.shape[0], size), jnp.inf, dtype)),
    )[0]


@build_basis.defjvp
def _basis_derivative(primals: tuple, tangents: tuple) -> tuple[Basis, Basis]:
    """Differentiate Z v_j = Σ_i H_ji v_i, which is all that the exponential relies on.

    That leaves dH free. Choosing it to keep dv_{j+1} orthogonal to v_0 … v_{j+1} is stable, and
    needs only the finished basis, so reverse mode stores no copy of it for each vector.
    """
    step, d_step, d_start = primals[0], tangents[0], tangents[1]
    basis = build_basis(*primals)
    indices = jnp.arange(basis.vectors.shape[0], dtype=basis.used.dtype)

    def next_tangent(
        d_vectors: Array, j: Array, vector: Vector, column: Array
    ) -> tuple[Vector, Array]:
        row = j.astype(jnp.int32)
        d_image = jax.jvp(lambda s, v: s(v)[0], (step, vector), (d_step, d_vectors[row]))[1]
        rest = d_image - column @ d_vectors
        d_column = jnp.where(indices <= j + 1, basis.vectors @ step.metric(rest), 0)
        length = jnp.where(j + 1 < basis.used, column[row + 1], 1)
        return (rest - d_column @ basis.vectors) / length, d_column

    def while_used(d_vectors: Array, parts: tuple[Array, ...]) -> tuple[Array, Array]:
        j, vector, column = parts
        d_vector, d_column = lax.cond(
            j < basis.used,
            lambda: next_tangent(d_vectors, j, vector, column),
            lambda: (jnp.zeros_like(vector), jnp.zeros_like(column)),
        )
        return lax.dynamic_update_index_in_dim(
            d_vectors, d_vector, j.astype(jnp.int32) + 1, 0
        ), d_column

    d_vectors, d_hessenberg = lax.scan(
        jax.checkpoint(while_used, prevent_cse=False),
        jnp.zeros_like(basis.vectors).at[0].set(d_start),
        (indices[:-1], basis.vectors[:-1], basis.hessenberg),
    )
    zero = jnp.zeros_like(basis.error)
    return basis, Basis(d_vectors, d_hessenberg, zero, zero, zero)
