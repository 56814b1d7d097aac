"""The inverse of a Toeplitz matrix, applied by six FFTs of half its size.

Read vectors as polynomials in t. Let a be the first column of the inverse, and b the last column
times t. The Gohberg–Semencul formula is T⁻¹v = (a·q − b·p) / a₀, where p and q are
the quotients of a·v and b·v by t^m. Take any M > m and w = t^(M−m) v. Since a·(b·w) = b·(a·w),

    a · (b·w mod t^M − f) − b · (a·w mod t^M − f) = (f − t^M)(a·q − b·p),

and modulo t^M − e the first factor is the number f − e. So no product needs padding, and M can be
a fast length whatever m is.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float

from jaxfrac._linalg.fourier import backward, fast_length, forward, padded
from jaxfrac._linalg.krylov import Vector

_OUTER_RADIUS = 0.5  # e = −1/4 and f = −1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ToeplitzInverse:
    inner: Complex[Array, "2 H"]  # b and a, modulo t^M − f
    outer: Complex[Array, "2 H"]  # a and −b, modulo t^M − e

    @staticmethod
    def from_columns(columns: Float[Array, "2 m"]) -> "ToeplitzInverse":
        """From the first and last columns of the inverse."""
        half = fast_length(columns.shape[1] // 2 + 1)
        pair = jnp.stack([padded(columns[0], 2 * half), padded(columns[1], 2 * half, before=1)])
        inner = pair[::-1] / ((_OUTER_RADIUS**2 - 1) * columns[0, 0])
        outer = pair * jnp.array([[1], [-1]], pair.dtype)
        return ToeplitzInverse(
            jax.vmap(forward)(inner[:, :half], inner[:, half:]),
            _forward_outer(outer[:, :half], outer[:, half:]),
        )

    def __matmul__(self, vector: Vector) -> Vector:
        size, half = vector.shape[0], self.inner.shape[1]
        raised = padded(vector, 2 * half, before=2 * half - size)
        halves = jax.vmap(backward)(self.inner * forward(raised[:half], raised[half:])[None])
        terms = self.outer * _forward_outer(*halves)
        return jnp.concatenate(backward(terms[0] + terms[1], _OUTER_RADIUS))[:size]


_forward_outer = jax.vmap(partial(forward, radius=_OUTER_RADIUS))
