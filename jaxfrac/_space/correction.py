"""Makes a scheme exact for the powers that a solution has beside each end.

The amounts of these powers are fitted to the first few nodes, and their defects are taken out of
the fluxes. That changes only the first and last few columns of the operator, so a Toeplitz solve
still serves, and a flux that leaves one cell still enters the next.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfrac._jax.elementary import fading, power_of_zero_or_more
from jaxfrac._linalg import EndColumns, at_both_ends, from_both_ends
from jaxfrac._problem.ends import EndRule
from jaxfrac._problem.prepared import Medium
from jaxfrac._schemes import Scheme
from jaxfrac._space.defects import NEAR, Defects, Expansions, defects
from jaxfrac._space.powers import LOWEST_ALPHA, Powers, powers_at_end, term_count
from jaxfrac._space.probe import Probe

FEWEST_INTERVALS = 8
_REACH = 32  # cells, past which a polynomial reads the powers well enough


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EndCorrection:
    powers: Powers  # with a first axis for the two ends, each seen from itself
    surplus: Float[Array, "2*width n+1"]  # the columns that L has too much of
    mass_rows: Float[Array, "2 width"]

    @staticmethod
    def of(
        medium: Medium, h: Array, gains: Array, kernel: Array, walls: Array, scheme: Scheme
    ) -> "EndCorrection":
        """`gains` holds the k of the face after and before each node, for each derivative.

        `kernel` and `walls` are the untempered operator's.
        """
        n, alpha = medium.n, jnp.maximum(medium.alpha, LOWEST_ALPHA)
        k_left, k_right, velocity = (
            jnp.broadcast_to(part, (n + 1,))
            for part in (medium.k_left, medium.k_right, medium.velocity)
        )
        if medium.tempering is not None:
            # Over short distances, all that tempering does is to add this drift.
            pace = alpha * power_of_zero_or_more(medium.tempering, alpha - 1)
            velocity += pace * (k_left - k_right)
        drift = jnp.stack([velocity, -velocity[::-1]]) * h ** (alpha - 1)
        k = jnp.array([[k_left[0], k_right[0]], [k_right[-1], k_left[-1]]])
        powers, missed = _half_lines(alpha, k, drift[:, 0], kernel[: NEAR + 1], medium.ends, scheme)

        if medium.tempering is not None:
            # The powers hold only well within 1/λ of the end; at a wall near α = 1, far within.
            walled = jnp.array([end.is_wall for end in medium.ends], h.dtype)
            reach = medium.tempering * h * 1000 ** (walled * fading(alpha, 1.2, 1.3))
            powers = powers._replace(fit=powers.fit * fading(reach, 0.2, 0.7)[:, None, None])

        # The axes are: the end, the flux, the node that the amounts are fitted to, the face.
        faces = jax.vmap(Defects.at_faces, (0, 0, None))(missed, powers.fit.mT @ powers.mix, n)
        if any(end.is_wall for end in medium.ends):
            first = np.eye(1, n, dtype=h.dtype).repeat(2, axis=0)
            responses = jnp.stack([walls - kernel[None, :n], kernel[0] * first, first / 2], axis=1)
            faces += responses[:, :, None] * (powers.at_end[:, None] @ powers.fit)[..., None]
        if medium.tempering is not None:
            faces *= jnp.exp(-medium.tempering * h * jnp.arange(n, dtype=h.dtype))[None, None, None]
        # The other derivative's faces are stored from its own end.
        carried = (drift[:, 1:] + drift[:, :-1]) / -2
        after, before = (
            jnp.stack(
                [gains[side], -gains[1 - side, ::-1, ::-1], jnp.pad(carried, ((0, 0), pad))], 1
            )
            for side, pad in enumerate([(0, 1), (1, 0)])
        )
        faces = jnp.pad(faces, ((0, 0), (0, 0), (0, 0), (1, 1)))
        rows = after[:, :, None] * faces[..., 1:] - before[:, :, None] * faces[..., :-1]
        left, right = rows.sum(axis=1) * h**-alpha
        surplus = jnp.concatenate([left, right[:, ::-1]])
        return EndCorrection(powers, surplus, jax.vmap(Powers.mass_row)(powers))

    @property
    def width(self) -> int:
        return self.mass_rows.shape[1]

    def extra_weights(self) -> Float[Array, " n+1"]:
        """What each node adds to the trapezoidal rule."""
        return from_both_ends(self.mass_rows.ravel(), self.surplus.shape[1])

    def extra_mass(self, u: Float[Array, " n+1"]) -> Float[Array, " n+1"]:
        """That mass, put into the half cell at each end."""
        masses = jnp.sum(self.mass_rows * at_both_ends(u, self.width).reshape(2, -1), axis=1)
        return from_both_ends(masses, u.size)

    def columns(self, gamma: Array, storage: Array, is_free: Array) -> EndColumns:
        """What the correction adds to M · storage − γL."""
        size = self.surplus.shape[1]
        masses = self.mass_rows.ravel() * at_both_ends(
            jnp.broadcast_to(storage, (size,)), self.width
        )
        is_own_end = np.repeat([0, size - 1], self.width)[:, None] == jnp.arange(size)[None]
        columns = gamma * self.surplus + jnp.where(is_own_end, masses[:, None], 0)
        return EndColumns(jnp.where(is_free[None], columns, 0))

    def amended(self, probe: Probe, place: Float[Array, "*x"]) -> Probe:
        """The probe, made exact for the powers at the nearer end too."""
        n, reach = self.surplus.shape[1] - 1, min(_REACH, self.surplus.shape[1] // 2)
        first = jnp.arange(self.width, dtype=jnp.int32)
        table = jax.vmap(Powers.at, (0, None))(
            self.powers, jnp.arange(reach + 4, dtype=place.dtype)
        )

        def amend(place: Array, nodes: Array, weights: Array) -> tuple[Array, Array]:
            is_right = place > n / 2
            side = is_right.astype(jnp.int32)
            powers = jax.tree.map(lambda part: part[side], self.powers)
            distance = jnp.minimum(jnp.where(is_right, n - place, place), reach)
            # A power of a rounding error is not small.
            distance = jnp.where(distance > 16 * n * jnp.finfo(place.dtype).eps, distance, 0)
            seen = table[side][:, jnp.minimum(jnp.where(is_right, n - nodes, nodes), reach + 3)]
            missed = powers.at(distance[None])[:, 0] - seen @ weights
            share = fading(distance, reach / 2, reach - 0.5)
            return jnp.where(is_right, n - first, first), share * missed @ powers.fit

        flat = (part.reshape(place.size, -1) for part in (probe.nodes, probe.weights))
        nodes, weights = (
            part.reshape(*place.shape, -1) for part in jax.vmap(amend)(place.ravel(), *flat)
        )
        return Probe(
            jnp.concatenate([probe.nodes, nodes], axis=-1),
            jnp.concatenate([probe.weights, weights], axis=-1),
            jnp.concatenate([probe.difference, jnp.zeros_like(weights)], axis=-1),
        )


def kernel_length(n: int) -> int:
    return max(n, NEAR) + 1


@partial(jax.jit, static_argnums=(4, 5))
def _half_lines(
    alpha: Array, k: Array, drift: Array, kernel: Array, ends: tuple[EndRule, ...], scheme: Scheme
) -> tuple[Powers, Defects]:
    """Of both ends. No shape here depends on n, so all grids share one trace."""
    series, order = Expansions.of(alpha, scheme), scheme.order()
    terms = term_count(order, any(end.is_wall for end in ends))

    def from_end(k: Array, drift: Array, is_wall: Array) -> tuple[Powers, Defects]:
        powers = powers_at_end(alpha, k[0], k[1], drift, is_wall, order, terms)
        return powers, defects(powers, alpha, kernel, series, scheme)

    return jax.vmap(from_end)(k, drift, jnp.asarray([end.is_wall for end in ends], alpha.dtype))
