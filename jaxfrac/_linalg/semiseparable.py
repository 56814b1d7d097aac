"""Block LU of a matrix whose blocks interact through a few running sums.

Block k of the product reads  D_k u_k + lower.read_k f_k + upper.read_k g_k.  The state f carries
all that the blocks before k contribute, f_{k+1} = lower.carry f_k + lower.write_k u_k, and g does
the same from the other side. Elimination keeps f_k = φ_k + Ψ_k g_{k−1}, where Ψ depends on the
matrix alone. So factorising and solving both take time and memory in proportion to the size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg.fourier import padded
from jaxfrac._linalg.krylov import Vector


class Coupling(NamedTuple):
    """How the blocks on one side reach a block, through a state of size s."""

    read: Float[Array, "blocks b s"]
    carry: Float[Array, "blocks s s"]
    write: Float[Array, "blocks s b"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SemiseparableInverse:
    down: Float[Array, "blocks b+s b+s"]  # (right side, φ) → (partial solution y, next φ)
    up: Float[Array, "blocks b+s s"]  # g → its part of (solution, next g)
    write: Float[Array, "blocks s b"]  # y → its part of the next g

    @staticmethod
    def factorise(
        diagonal: Float[Array, "blocks b b"], lower: Coupling, upper: Coupling
    ) -> "SemiseparableInverse":
        block, states = lower.read.shape[1:]

        def eliminate(
            psi: Array, parts: tuple[Array, Coupling, Coupling]
        ) -> tuple[Array, tuple[Array, Array]]:
            own, before, after = parts
            # Columns: u_k, then g_k. Rows: the block's equations, then f_{k+1}.
            echo = (
                jnp.vstack([before.read, before.carry])
                @ psi
                @ jnp.hstack([after.write, after.carry])
            )
            inverse = jnp.linalg.inv(own + echo[:block, :block])
            written = before.write + echo[block:, :block]
            from_g = inverse @ (after.read + echo[:block, block:])
            to_y = jnp.hstack([inverse, -inverse @ before.read])
            to_phi = written @ to_y + jnp.pad(before.carry, ((0, 0), (block, 0)))
            down = jnp.vstack([to_y, to_phi])
            up = jnp.vstack([-from_g, after.carry - after.write @ from_g])
            return echo[block:, block:] - written @ from_g, (down, up)

        psi = jnp.zeros((states, states), diagonal.dtype)
        down, up = lax.scan(eliminate, psi, (diagonal, lower, upper))[1]
        return SemiseparableInverse(down, up, upper.write)

    def __matmul__(self, rhs: Vector) -> Vector:
        blocks, states, block = self.write.shape

        def descend(phi: Array, parts: tuple[Array, Array]) -> tuple[Array, Array]:
            both = parts[0] @ jnp.concatenate([parts[1], phi])
            return both[block:], both[:block]

        def ascend(g: Array, parts: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            up, write, y = parts
            both = up @ g + jnp.concatenate([y, write @ y])
            return both[block:], both[:block]

        nothing = jnp.zeros(states, rhs.dtype)
        pieces = padded(rhs, blocks * block).reshape(blocks, block)
        partial = lax.scan(descend, nothing, (self.down, pieces))[1]
        solution = lax.scan(ascend, nothing, (self.up, self.write, partial), reverse=True)[1]
        return solution.ravel()[: rhs.shape[0]]
