"""Real convolutions through complex FFTs of half their length.

A real polynomial modulo t^2H + ρ² is fixed by its remainder modulo t^H − iρ: the low half of its
coefficients plus iρ times the high half. Scaling t by (iρ)^(1/H) makes that a cyclic convolution
of length H. On a CPU this takes under half the time of the real FFTs of length 2H.
"""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float


def fast_length(least: int) -> int:
    """The smallest length from `least` up whose FFT is fast: a power of two times a small factor."""
    return min(
        odd << max(0, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 9, 15, 25, 27, 45)
    )


def padded(values: Float[Array, " m"], length: int, before: int = 0) -> Float[Array, " length"]:
    """`values` after `before` zeros, filled up with zeros to `length`."""
    return jnp.pad(values, (before, length - before - values.shape[0]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Transform:
    """Diagonalises multiplication of real polynomials modulo t^2H + radius²."""

    twist: Complex[Array, " H"]
    untwist: Complex[Array, " H"]
    radius: float = field(metadata={"static": True})

    @staticmethod
    def of_length(half: int, dtype: jnp.dtype, radius: float = 1.0) -> "Transform":
        fraction = jnp.arange(half, dtype=dtype) / half
        cos, sin = jnp.cos(math.pi / 2 * fraction), jnp.sin(math.pi / 2 * fraction)
        size = jnp.exp(math.log(radius) * fraction)
        return Transform(
            lax.complex(size * cos, size * sin), lax.complex(cos / size, -sin / size), radius
        )

    def forward(self, low: Float[Array, " H"], high: Float[Array, " H"]) -> Complex[Array, " H"]:
        return jnp.fft.fft(lax.complex(low, self.radius * high) * self.twist)

    def backward(
        self, spectrum: Complex[Array, " H"]
    ) -> tuple[Float[Array, " H"], Float[Array, " H"]]:
        folded = jnp.fft.ifft(spectrum) * self.untwist
        return folded.real, folded.imag / self.radius


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Toeplitz:
    """A square Toeplitz matrix, held as the spectrum of a skew-circulant that contains it."""

    transform: Transform
    spectrum: Complex[Array, " H"]

    @staticmethod
    def from_edges(column: Float[Array, " m"], row: Float[Array, " m"]) -> "Toeplitz":
        """The matrix with this first column and first row; the corner is the column's."""
        size = column.shape[0]
        half = fast_length(size)
        transform = Transform.of_length(half, column.dtype)
        above = padded(-row[:0:-1], half, before=half - size + 1)
        return Toeplitz(transform, transform.forward(padded(column, half), above))

    def __matmul__(self, vector: Float[Array, " m"]) -> Float[Array, " m"]:
        low = padded(vector, self.spectrum.shape[0])
        spectrum = self.spectrum * self.transform.forward(low, jnp.zeros_like(low))
        return self.transform.backward(spectrum)[0][: vector.shape[0]]

    def reciprocal(self) -> "Toeplitz":
        """The Toeplitz matrix of the reciprocal symbol: the inverse, but for a term of low rank.

        The skew-circulant samples the symbol between the frequencies 0 and π, and so never at the
        zeros that a difference operator has there.
        """
        return Toeplitz(self.transform, 1 / self.spectrum)
