"""The matrix of a discretised equation, held by its structure.

Node i lies between the faces i − 1 and i, and δ_j = u_{j+1} − u_j. The left derivative of order
α − 1 at face f is, but for a power of h,

    G_f = Σ_j kernel[f − j + offset − 1] · δ_j + wall[f] · u_0,

where the kernel holds the coefficients of W(z)/(1 − z)². The sum alone is the Caputo derivative,
which sees u as constant beyond the ends; the wall term makes it Riemann–Liouville's. Row i is

    after[i] · G_i − before[i] · G_{i−1}  +  the same from the right  +  a band of five diagonals.

Differencing before and after the FFT keeps round-off at ε·n, where the plain product with the
weights has ε·n^α. The right side is the left side of the mirrored grid, and is stored that way.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxfrac._linalg import EndColumns, Toeplitz, Vector


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Operator:
    kernel: Float[Array, " n+offset"]
    wall: Float[Array, "2 n"]
    after: Float[Array, "2 n+1"]
    before: Float[Array, "2 n+1"]
    band: Float[Array, "5 n+1"]  # entry (k, i) multiplies u_{i+k−2}
    is_free: Bool[Array, " n+1"]  # false in the rows that hold only the band
    strengths: Float[Array, " 2"] | None  # the value of each side's gains, where k is constant
    offset: int = field(metadata={"static": True})
    correction: EndColumns | None = None  # in the product, but not among the `entries`

    @property
    def n(self) -> int:
        return self.wall.shape[1]

    def mirrored(self) -> "Operator":
        """The same operator, with the nodes counted from the right."""
        return replace(
            self,
            wall=self.wall[::-1],
            after=self.after[::-1],
            before=self.before[::-1],
            band=self.band[::-1, ::-1],
            is_free=self.is_free[::-1],
            strengths=None if self.strengths is None else self.strengths[::-1],
        )

    def product(self) -> "Product":
        if self.strengths is None:
            return Product(self, one_sided(self.kernel, self.offset, self.n), None)
        # Both sides merge into one matrix. Near α = 1 much of it is a constant, whose flux cancels
        # between faces; taking that out first keeps its round-off out too.
        (column, row), (left, right) = _edges(self.kernel, self.offset, self.n), self.strengths
        constant = lax.stop_gradient(
            jnp.where(jnp.abs(left) < jnp.abs(right), left, right) * column[-1]
        )
        merged = Toeplitz.from_edges(
            left * column + right * row - constant, left * row + right * column - constant
        )
        return Product(self, merged, constant)

    def entries(self, rows: Int[Array, "*p"], columns: Int[Array, "*p"]) -> Float[Array, "*p"]:
        """The entries at these broadcast indices. Past the grid, the matrix is the identity."""
        n = self.n
        i, j = jnp.clip(rows, 0, n), jnp.clip(columns, 0, n)
        total = self._one_side(0, i, j) + self._one_side(1, n - i, n - j)
        for k, row in enumerate(self.band):
            total += jnp.where(j - i == k - 2, _take(row, i), 0)
        return jnp.where((i == rows) & (j == columns), total, (rows == columns).astype(total.dtype))

    def _one_side(self, side: int, i: Array, j: Array) -> Array:
        ahead, level, behind = (
            _kernel_at(self.kernel, self.offset, i - j + lag) for lag in (1, 0, -1)
        )

        def at_face(face: Array, rising: Array, falling: Array) -> Array:
            wall = _take(self.wall[side], face)
            return jnp.where(j > 0, rising, wall) - jnp.where(j < self.n, falling, 0)

        after, before = _take(self.after[side], i), _take(self.before[side], i)
        return after * at_face(i, ahead, level) - before * at_face(i - 1, level, behind)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Product:
    """Multiplies by an operator, by FFT."""

    operator: Operator
    convolution: Toeplitz
    constant: Array | None  # taken out of every entry of `convolution`, where that is merged

    def __call__(self, u: Vector) -> Vector:
        extended = jnp.pad(u, 2)
        local = sum(row * extended[k : k + len(u)] for k, row in enumerate(self.operator.band))
        if self.operator.correction is not None:
            local += self.operator.correction @ u
        return local + (self._side_by_side(u) if self.constant is None else self._merged(u))

    def _side_by_side(self, u: Vector) -> Vector:
        operator = self.operator
        sides = jnp.where(np.array([[True], [False]]), u[None], u[None, ::-1])
        faces = (
            jax.vmap(self.convolution.__matmul__)(jnp.diff(sides)) + operator.wall * sides[:, :1]
        )
        faces = jnp.pad(faces, ((0, 0), (1, 1)))
        left, right = operator.after * faces[:, 1:] - operator.before * faces[:, :-1]
        return left + right[::-1]

    def _merged(self, u: Vector) -> Vector:
        operator = self.operator
        assert operator.strengths is not None and self.constant is not None
        left, right = operator.strengths
        faces = self.convolution @ jnp.diff(u)
        faces += left * u[0] * operator.wall[0] - right * u[-1] * operator.wall[1, ::-1]
        rows = jnp.diff(jnp.pad(faces, 1, constant_values=self.constant * (u[0] - u[-1])))
        return jnp.where(operator.is_free, rows, 0)


def one_sided(kernel: Vector, offset: int, n: int) -> Toeplitz:
    """The matrix that takes the differences δ to the left Caputo derivative at the faces."""
    return Toeplitz.from_edges(*_edges(kernel, offset, n))


def _edges(kernel: Vector, offset: int, n: int) -> tuple[Vector, Vector]:
    lags = jnp.arange(n)
    return _kernel_at(kernel, offset, lags), _kernel_at(kernel, offset, -lags)


def _kernel_at(kernel: Vector, offset: int, lag: Array) -> Array:
    index = lag + offset - 1
    return jnp.where(index >= 0, _take(kernel, index), 0)


def _take(values: Vector, index: Array) -> Array:
    return values.at[index].get(mode="clip", wrap_negative_indices=False)
