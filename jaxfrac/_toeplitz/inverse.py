"""The inverse of a Toeplitz matrix, applied by six FFTs of half its size.

Read vectors as polynomials in t. Let a = T⁻¹e₀, the first column of the inverse, and b = t · T⁻¹e_m,
the last one shifted. The Gohberg–Semencul formula is T⁻¹v = (a·q − b·p) / a₀, where p and q are
the quotients of a·v and b·v by t^m. Take any M > m and w = t^(M−m) v. Since a·(b·w) = b·(a·w),

    a · (b·w mod t^M − f) − b · (a·w mod t^M − f) = (f − t^M)(a·q − b·p),

and modulo t^M − e the first factor is the number f − e. So no product needs padding, and M can be
a fast length whatever m is.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex

from .fourier import Transform, fast_length, padded
from .krylov import Vector

_INNER_RADIUS, _OUTER_RADIUS = 1.0, 0.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ToeplitzInverse:
    inner: Transform
    outer: Transform
    inner_spectra: Complex[Array, "2 H"]
    outer_spectra: Complex[Array, "2 H"]

    @staticmethod
    def from_columns(first: Vector, last: Vector) -> "ToeplitzInverse":
        """From the first and last columns of the inverse."""
        half = fast_length(first.shape[0] // 2 + 1)
        inner = Transform.of_length(half, first.dtype, _INNER_RADIUS)
        outer = Transform.of_length(half, first.dtype, _OUTER_RADIUS)
        a, b = padded(first, 2 * half), padded(last, 2 * half, before=1)
        factor = 1 / ((_OUTER_RADIUS**2 - _INNER_RADIUS**2) * first[0])
        inside, outside = jnp.stack([b, a]) * factor, jnp.stack([a, -b])
        return ToeplitzInverse(
            inner,
            outer,
            jax.vmap(inner.forward)(inside[:, :half], inside[:, half:]),
            jax.vmap(outer.forward)(outside[:, :half], outside[:, half:]),
        )

    def __matmul__(self, vector: Vector) -> Vector:
        size, half = vector.shape[0], self.inner.twist.shape[0]
        raised = padded(vector, 2 * half, before=2 * half - size)
        spectrum = self.inner.forward(raised[:half], raised[half:])
        halves = jax.vmap(self.inner.backward)(self.inner_spectra * spectrum[None])
        terms = self.outer_spectra * jax.vmap(self.outer.forward)(*halves)
        return jnp.concatenate(self.outer.backward(terms[0] + terms[1]))[:size]
