"""An interval whose ends are joined. There are n + 1 nodes, and the last repeats the first.

The operator is the scheme's on the whole line, folded onto one period, so each derivative is a
circulant with the scheme's own symbol. The last row says u_n − u_0 = 0.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxfrac._linalg import LinearMap, Vector, iterative_solve
from jaxfrac._linalg.krylov import solve_by
from jaxfrac._problem.ends import EndRule
from jaxfrac._problem.prepared import Medium
from jaxfrac._schemes import Scheme
from jaxfrac._space.factors import Inverse, guide_for
from jaxfrac._space.grid import face_gains, is_node, widths
from jaxfrac._space.line import Line
from jaxfrac._space.modes import left_symbol, mass_and_slope
from jaxfrac._space.probe import Probe
from jaxfrac._space.space import EndValues


def folded(values: Float[Array, " n+1"]) -> Float[Array, " n"]:
    """One period, whose first node takes the mean of both ends."""
    return values[:-1].at[0].set((values[0] + values[-1]) / 2)


def _closed(period: Float[Array, " n"], gap: Array | float = 0.0) -> Float[Array, " n+1"]:
    return jnp.append(period, period[0] + gap)


def _convolved(spectrum: Complex[Array, " m"], period: Float[Array, " n"]) -> Float[Array, " n"]:
    return jnp.fft.irfft(spectrum * jnp.fft.rfft(period), period.size)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ring:
    line: Line  # the same interval, cut open and sealed
    flux: Complex[Array, " n//2+1"]  # from u to the left derivative at the face after each node

    @staticmethod
    def of(medium: Medium, scheme: Scheme, corrected: bool) -> "Ring":
        line = Line.of(replace(medium, ends=(EndRule(), EndRule())), scheme, corrected=False)
        line = replace(line, gains=face_gains(medium, in_series=corrected))
        s = _frequencies(medium.n, medium.alpha.dtype)[1:]
        symbol = left_symbol(medium, scheme, s)
        return Ring(line, jnp.pad(symbol / -jnp.expm1(-s), (1, 0)))

    @property
    def x(self) -> Vector:
        return self.line.x

    @property
    def shape(self) -> tuple[int, ...]:
        return self.line.shape

    @property
    def extent(self) -> Array:
        return self.line.extent

    @property
    def holds(self) -> tuple[bool, ...]:
        return False, False

    @property
    def is_free(self) -> Array:
        return ~is_node(self.line.n, self.line.n)

    def with_end_values(self, u: Vector, ends: EndValues) -> Vector:
        return _closed(u[:-1])

    def pinned(self, u: Vector, ends: EndValues) -> Vector:
        return _closed(folded(u))

    def ends_of(self, u: Vector) -> EndValues:
        return None, None

    def ends_at(self, probe: Probe, before: EndValues, now: EndValues) -> float:
        return 0.0

    def weights(self) -> Vector:
        return widths(self.x)

    def mass(self, u: Float[Array, "*T n+1"]) -> Float[Array, "*T"]:
        return self.line.mass(u)

    initial_mass = mass

    def probe(self, *points: Array) -> Probe:
        n = self.line.n
        place = (points[0] - self.x[0]) / self.line.h
        probe = Probe.at(place + n, 3 * n)
        return replace(probe, nodes=probe.nodes % n)

    def apply_p(self, u: Vector) -> Vector:
        return jnp.pad(self._under_p(folded(u)), (0, 1))

    apply_mass = apply_p

    def right_side(self, u: Vector, source: Array | None, ends: EndValues, gamma: Array) -> Vector:
        return self.apply_p(u if source is None else u + gamma * source)

    def generator(self) -> "RingOperator":
        return RingOperator(self, jnp.ones_like(self.line.h), jnp.zeros_like(self.line.h))

    def factorise(self, gamma: Array, storage: Array | float, dense: bool) -> "RingFactors":
        operator, n = RingOperator(self, gamma, jnp.asarray(storage, gamma.dtype)), self.line.n
        eps = jnp.asarray(jnp.finfo(gamma.dtype).eps)
        if not (self.line.medium.varying() or np.ndim(storage)):
            return RingFactors(1 / operator.symbol(), None, None, eps)
        sums = jax.linear_transpose(operator, self.x)(self.is_free.astype(gamma.dtype))[0]
        if dense:
            matrix = jax.vmap(operator, out_axes=1)(jnp.eye(n + 1, dtype=gamma.dtype))
            inverse = Inverse(jnp.linalg.inv(matrix))
            miss = lax.stop_gradient(inverse(operator(self.x * 0 + 1)) - 1)
            return RingFactors(inverse, None, sums, jnp.std(miss))
        # The cut differs from the ring by a matrix of low numerical rank.
        return RingFactors(guide_for(self.line.operator(gamma, storage)), operator, sums, 0 * eps)

    def _under_p(self, period: Array) -> Array:
        if self.line.compact is None:
            return period
        return period + self.line.compact * _second_difference(period)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class RingOperator:
    """Multiplies by P · storage − γL."""

    ring: Ring
    gamma: Array
    storage: Array

    def __call__(self, u: Vector) -> Vector:
        ring, line = self.ring, self.ring.line
        medium, period = line.medium, u[:-1]
        after, before = line.gains[0, :, :-1], jnp.roll(line.gains[1, :, 1:], 1, axis=1)
        sides = jnp.stack([period, jnp.roll(period[::-1], 1)])  # The second is mirrored.
        faces = jax.vmap(_convolved, (None, 0))(ring.flux, sides)
        left, right = after * faces - before * jnp.roll(faces, 1, axis=1)
        carried = self._periodic(medium.velocity) * period
        slope = (jnp.roll(carried, -1) - jnp.roll(carried, 1)) / 2
        if line.compact is not None:
            slope += (line.compact - 1 / 6) * _second_difference(slope)
        rate = (left + jnp.roll(right[::-1], 1)) * line.h**-medium.alpha - slope / line.h
        stored = self._periodic(self.storage + self.gamma * medium.decay) * period
        return jnp.append(ring._under_p(stored) - self.gamma * rate, u[-1] - u[0])

    def symbol(self) -> Complex[Array, " n//2+1"]:
        """Its eigenvalues, where the coefficients are constant."""
        line = self.ring.line
        medium, s = line.medium, _frequencies(line.n, self.gamma.dtype)
        one_side, (p, slope) = self.ring.flux * -jnp.expm1(-s), mass_and_slope(s.imag, line.compact)
        gain = self.gamma * line.h**-medium.alpha
        return lax.complex(
            (self.storage + self.gamma * medium.decay) * p
            - gain * (medium.k_left + medium.k_right) * one_side.real,
            self.gamma * medium.velocity / line.h * slope
            - gain * (medium.k_left - medium.k_right) * one_side.imag,
        )

    @staticmethod
    def _periodic(coefficient: Array) -> Array:
        return folded(coefficient) if coefficient.ndim else coefficient


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RingFactors:
    inverse: Complex[Array, " n//2+1"] | Inverse  # a circulant's eigenvalues, if it is one
    product: RingOperator | None  # where the inverse only guides an iteration
    column_sums: Vector | None
    error: Array

    def solve(self, rhs: Vector, matrix: LinearMap | None = None) -> tuple[Vector, Array]:
        if self.product is None:
            return solve_by(self._direct, matrix, rhs), jnp.zeros((), rhs.dtype)
        u, count = iterative_solve(
            matrix or self.product, self._guide, rhs, precision=0.85, depth=24
        )
        return u + lax.stop_gradient(self._imbalance(rhs, u)), count

    def _direct(self, rhs: Vector) -> Vector:
        if not isinstance(self.inverse, Inverse):
            return _closed(_convolved(self.inverse, rhs[:-1]), rhs[-1])
        u = self.inverse(rhs)
        return u + self._imbalance(rhs, u)

    def _guide(self, rhs: Vector) -> Vector:
        assert isinstance(self.inverse, Inverse)
        halves = _closed(rhs[:-1]) * widths(rhs)
        return _closed(folded(self.inverse(halves)), rhs[-1])

    def _imbalance(self, rhs: Vector, u: Vector) -> Array:
        assert self.column_sums is not None
        return (jnp.sum(rhs[:-1]) - self.column_sums @ u) / jnp.sum(self.column_sums)


def _second_difference(period: Array) -> Array:
    return jnp.roll(period, 1) - 2 * period + jnp.roll(period, -1)


def _frequencies(n: int, dtype: np.dtype) -> Complex[Array, " n//2+1"]:
    angles = 2 * np.pi / n * jnp.arange(n // 2 + 1, dtype=dtype)
    return lax.complex(jnp.zeros_like(angles), angles)
