"""Solves a X + X bᵀ = R by Smith's doubling, where the eigenvalues of a and b have positive sums.

With the Cayley transforms C = (a − p)(a + p)⁻¹ and D = (b − p)(b + p)⁻¹, X = X₀ + C X Dᵀ. That is
one sweep of alternating directions. Squaring C and D doubles the sweeps, so a condition number κ
takes about log₂ √κ + 3 pairs of products, however far from normal the matrices are.
"""

from dataclasses import dataclass
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg.krylov import LinearMap

Pair: TypeAlias = tuple[Array, ...]  # one for the rows of a matrix, and one for its columns
_MOST_DOUBLINGS = 40


def on_both_sides(pair: Pair, matrix: Float[Array, "m n"]) -> Float[Array, "m n"]:
    return pair[0] @ matrix @ pair[1].T


def _size(pair: Pair) -> Array:
    first, second = (jnp.abs(part).sum(axis=1).max() for part in pair)
    return first * second


def _squared(pair: Pair) -> Pair:
    return tuple(part @ part for part in pair)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sylvester:
    """Factors without derivatives. Unknowns that are not free are left out, and come out as 0."""

    resolvents: Pair  # √(2p) (a + p)⁻¹
    powers: Pair  # C, C², C⁴, …, stacked
    count: Array  # how many of them are set
    enough: Array  # the size of a power whose square no longer matters

    @staticmethod
    def of(matrices: Pair, free: Pair, shift: Array, kept: int, tolerance: float) -> "Sylvester":
        """Any powers past the first `kept` are formed anew in each solve."""
        matrices, free, shift = lax.stop_gradient((matrices, free, shift))
        inverses = [
            jnp.linalg.inv(matrix + shift * jnp.eye(len(mask), dtype=mask.dtype)) * mask[None]
            for matrix, mask in zip(matrices, free, strict=True)
        ]
        first = tuple(
            jnp.diag(mask) - 2 * shift * part for part, mask in zip(inverses, free, strict=True)
        )
        enough = jnp.asarray(tolerance**0.5, shift.dtype)

        def more(state: tuple[Array, Pair, Pair]) -> tuple[Array, Pair, Pair]:
            count, last, stacks = state
            last = _squared(last)
            pairs = zip(stacks, last, strict=True)
            return count + 1, last, tuple(stack.at[count].set(one) for stack, one in pairs)

        stacks = tuple(jnp.broadcast_to(part, (kept, *part.shape)) for part in first)
        count, _, stacks = lax.while_loop(
            lambda state: (state[0] < kept) & (_size(state[1]) > enough),
            more,
            (jnp.int32(1), first, stacks),
        )
        return Sylvester(tuple(jnp.sqrt(2 * shift) * p for p in inverses), stacks, count, enough)

    def solve(self, rhs: Array, matrix: LinearMap = lambda x: x) -> Array:
        """X, or NaN if the sweeps diverge. Derivatives in a and b come from `matrix`."""
        fixed = lax.stop_gradient(self)
        return lax.custom_linear_solve(
            matrix, rhs, lambda _, b: fixed._sum(b, False), lambda _, b: fixed._sum(b, True)
        )

    def _sum(self, rhs: Array, is_transposed: bool) -> Array:
        def apply(pair: Pair, x: Array) -> Array:
            return on_both_sides(tuple(part.T for part in pair) if is_transposed else pair, x)

        def power(index: Array) -> Pair:
            return tuple(stack[index] for stack in self.powers)

        def further(state: tuple) -> tuple:
            count, x, last, _ = state
            last = _squared(last)
            return count + 1, x + apply(last, x), last, _size(last)

        x = lax.fori_loop(
            jnp.int32(0),
            self.count,
            lambda k, x: x + apply(power(k), x),
            apply(self.resolvents, rhs),
        )
        last = power(self.count - 1)
        _, x, _, size = lax.while_loop(
            lambda state: (state[0] < _MOST_DOUBLINGS) & (state[3] > self.enough),
            further,
            (self.count, x, last, _size(last)),
        )
        return jnp.where(size <= self.enough, x, jnp.nan)
