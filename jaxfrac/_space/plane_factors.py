"""The implicit step on a plane, solved without splitting.

Where the operator is one along x plus one along y, the step is a Sylvester equation. Where it is
not, the equation of the mean coefficients guides GMRES.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._linalg import iterative_solve
from jaxfrac._linalg.sylvester import Pair, Sylvester
from jaxfrac._space.direction import Direction
from jaxfrac._space.factors import smooth_probe
from jaxfrac._space.space import FieldMap

KEPT_POWERS, KRYLOV_DEPTH = 6, 24
_STEADY_KEPT, _STEADY_DEPTH = 12, 80
_GUIDE_TOLERANCE = 0.05


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Steady:
    generator: FieldMap
    scale: Array

    def __call__(self, v: Array) -> Array:
        return self.scale * self.generator(v)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlaneFactors:
    """A step in time must be given its `matrix`. Only a steady state keeps its own."""

    sylvester: Sylvester
    free: Pair
    scaling: Array | None  # of the right side, where the equation only guides an iteration
    balance: Pair | None  # the weights of the mass, and the diagonal, where no mass can leave
    steady: _Steady | None
    error: Array

    def solve(self, rhs: Array, matrix: FieldMap | None = None) -> tuple[Array, Array]:
        product, is_free = matrix or self.steady, jnp.outer(self.free[0], self.free[1]) > 0
        assert product is not None
        if self.scaling is None:
            u = self.sylvester.solve(jnp.where(is_free, rhs, 0), product)
            return jnp.where(is_free, u, rhs), jnp.zeros((), rhs.dtype)
        scaling, shape = lax.stop_gradient(self.scaling), rhs.shape
        flat, count = iterative_solve(
            lambda v: product(v.reshape(shape)).ravel(),
            lambda v: self.sylvester.solve(scaling * v.reshape(shape)).ravel(),
            jnp.where(is_free, rhs, 0).ravel(),
            precision=0.65,
            depth=KRYLOV_DEPTH if self.steady is None else _STEADY_DEPTH,
        )
        u = flat.reshape(shape)
        if self.balance is not None:  # What the iteration leaves would add up, step by step.
            weights, diagonal = self.balance
            u += lax.stop_gradient(
                jnp.sum(weights * (rhs - diagonal * u)) / jnp.sum(weights * diagonal)
            )
        return jnp.where(is_free, u, rhs), count


def factorise(
    directions: tuple[Direction, Direction],
    generator: FieldMap,
    gamma: Array,
    storage: Array | float,
    decay: Array,
    is_reused: bool,
) -> PlaneFactors:
    """Of storage + γ · generator."""
    is_steady, (x, y) = isinstance(storage, float) and not storage, directions
    diagonal, free = jnp.atleast_2d(storage + gamma * decay), (x.free, y.free)
    is_exact = x.lines is None and y.lines is None and min(diagonal.shape) == 1
    # The nearest sum of a function of x and one of y, with its least value shared between them.
    parts = diagonal.mean(axis=1), diagonal.mean(axis=0)
    least = jnp.maximum(parts[0].min() + parts[1].min() - diagonal.mean(), diagonal.min())
    matrices = tuple(
        jnp.diag(own.free * (part - part.min() + least / 2)) - gamma * own.rates
        for own, part in zip(directions, parts, strict=True)
    )
    highest = jnp.minimum(*(jnp.abs(matrix).sum(axis=1).max() for matrix in matrices))
    lowest = jnp.abs(diagonal.mean() + gamma * (x.slowest() + y.slowest())) / 2
    eps = float(jnp.finfo(gamma.dtype).eps)
    lowest = jnp.maximum(lowest, eps * highest)
    kept = _STEADY_KEPT if is_steady and not is_exact else KEPT_POWERS if is_reused else 1
    shift = jnp.sqrt(lowest * jnp.maximum(highest, lowest))
    sylvester = Sylvester.of(matrices, free, shift, kept, eps if is_exact else _GUIDE_TOLERANCE)

    is_free = jnp.outer(*free) > 0
    steady = _Steady(generator, jnp.where(is_free, gamma, 1)) if is_steady else None
    factors = PlaneFactors(sylvester, free, None, None, steady, jnp.zeros_like(gamma))
    if is_exact:
        return replace(factors, error=_measured_error(sylvester, matrices, free))
    if is_steady:
        return replace(factors, scaling=_scaling(x, y, decay))
    balance = None
    if all(end.is_sealed for own in directions for end in own.line.medium.ends):
        along, across = (own.free if own.wraps else own.space.weights() for own in directions)
        balance = jnp.outer(along, across), diagonal
    return replace(factors, scaling=jnp.ones_like(gamma), balance=balance)


def _measured_error(sylvester: Sylvester, matrices: Pair, free: Pair) -> Array:
    (a, b), free = lax.stop_gradient((matrices, free))
    x, y = (part * smooth_probe(jnp.linspace(0, 1, part.size, dtype=part.dtype)) for part in free)
    miss = sylvester.solve(jnp.outer(a @ x, y) + jnp.outer(x, b @ y)) - jnp.outer(x, y)
    return jnp.sqrt(jnp.mean(miss**2))


def _scaling(x: Direction, y: Direction, decay: Array) -> Array:
    """The size of each row of the guide over that of the operator, where the lines differ."""
    mean = (
        jnp.mean(jnp.abs(decay))
        + x.strengths.mean(axis=1)[:, None]
        + y.strengths.mean(axis=1)[None]
    )
    own = jnp.abs(decay) + x.strengths + y.strengths.T
    return jnp.where((own > 0) & (mean > 0), mean / own, 1)
