"""A matrix plus full columns at a few places, solved by Woodbury's formula."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg.krylov import Vector


def at_both_ends(values: Float[Array, "*batch m"], width: int) -> Float[Array, "*batch 2*width"]:
    """The first `width` entries, and then the last, each counted from its own end."""
    return jnp.concatenate([values[..., :width], values[..., : -width - 1 : -1]], axis=-1)


def from_both_ends(values: Float[Array, "*batch 2*width"], size: int) -> Float[Array, "*batch m"]:
    """The transpose of `at_both_ends`."""
    first, last = jnp.split(values, 2, axis=-1)
    padding = [(0, 0)] * (values.ndim - 1) + [(0, size - first.shape[-1])]
    return jnp.pad(first, padding) + jnp.pad(last, padding)[..., ::-1]


@jax.custom_jvp
def small_inverse(matrix: Float[Array, "r r"]) -> Float[Array, "r r"]:
    """By Gauss–Jordan elimination with pivoting.

    LAPACK wants its matrices by columns. XLA passes that order on to any FFT that feeds it, and on
    a CPU the FFT then fails.
    """
    size = len(matrix)
    rows = jnp.arange(size, dtype=jnp.int32)

    def eliminate(both: Array, k: Array) -> tuple[Array, None]:
        pivot = lax.argmax(jnp.where(rows >= k, jnp.abs(both[:, k]), -1), 0, jnp.int32)
        top = both[pivot] / both[pivot, k]
        both = jnp.where((rows == pivot)[:, None], both[k][None], both)
        return jnp.where((rows == k)[:, None], top[None], both - jnp.outer(both[:, k], top)), None

    both = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)])
    return lax.scan(eliminate, both, rows)[0][:, size:]


@small_inverse.defjvp
def _inverse_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = small_inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EndColumns:
    """A matrix that is 0 but for its first and last few columns."""

    columns: Float[Array, "2*width m"]

    def __matmul__(self, vector: Vector) -> Vector:
        return at_both_ends(vector, len(self.columns) // 2) @ self.columns

    def dense(self) -> Float[Array, "m m"]:
        return from_both_ends(self.columns.T, self.columns.shape[1])

    @staticmethod
    def amending(responses: Float[Array, "2*width m"]) -> "EndColumns":
        """From A⁻¹ of each column of C, the E with (A + C)⁻¹ = (I − E) A⁻¹."""
        count = len(responses)
        capacitance = jnp.eye(count, dtype=responses.dtype) + at_both_ends(responses, count // 2)
        return EndColumns(small_inverse(capacitance) @ responses)
