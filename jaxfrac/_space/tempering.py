"""Tempered jumps, at the order of the scheme. Lengths are counted in cells.

On e^(sx) the scheme gives g(s) = s^α G(s), and with its weights damped by e^(−λk) it gives
g(s + λ). A stencil of three or five nodes then takes out what that does to 1 and to x, so that mass
and the mean velocity are kept exactly. A compact scheme needs P(s), where damping leaves P(s + λ);
a one-sided stencil makes up the difference.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxfrac._jax.elementary import fading
from jaxfrac._schemes import Scheme, compact_coefficient, flux_kernel, grid_offset, is_compact
from jaxfrac._schemes.symbols import error_factor

# The differences of order 0 to 4, on z^−2 … z^2, where z = e^−s looks one node back.
_STENCILS = np.array(
    [
        [0, 0, 1, 0, 0],
        [0, 0.5, 0, -0.5, 0],
        [0, 1, -2, 1, 0],
        [0.5, -1, 0, 1, -0.5],
        [1, -4, 6, -4, 1],
    ]
)
_FORGOTTEN = 40  # λk, past which the kernel is only round-off


class Tempered(NamedTuple):
    """The symbol is scale · (multiplier(z) · g(s + rate) − local(z))."""

    rate: Array
    multiplier: Float[Array, " 3"]
    local: Float[Array, " 5"]
    scale: Array

    @staticmethod
    def of(alpha: Array, tempering: Array, scheme: Scheme) -> "Tempered":
        # Jumps shorter than a cell act as classical dispersion, which only has to be scaled.
        rate = jnp.minimum(tempering, 1.0 if is_compact(scheme) else 2.0)
        is_on = rate > 0
        safe, a2 = jnp.where(is_on, rate, 1), compact_coefficient(alpha, scheme)
        slope = a2 * rate / jnp.sqrt(1 + 4 * rate**2)  # bounded, to keep the sign at z = −1
        multiplier = jnp.stack([1 - 3 * slope - a2 * rate**2, 4 * slope, -slope])

        def damped(s: Array) -> Array:
            factor = jnp.polyval(multiplier[::-1], jnp.exp(-s))
            return factor * (s + safe) ** alpha * error_factor(alpha, s + safe, scheme)

        def with_slope(s: Array) -> tuple[Array, Array]:
            return jax.jvp(damped, (s,), (jnp.ones_like(s),))

        zero = jnp.zeros_like(rate)
        (value, first), (_, second) = jax.jvp(with_slope, (zero,), (zero + 1,))
        identity, d1, d2, d3, d4 = jnp.asarray(_STENCILS, rate.dtype)
        drift = d1 + (a2 - 1 / 6) * d3 if is_compact(scheme) else d1
        # The spread is made exact too, unless the rate is so small that this would be round-off.
        surplus = (second - alpha * (alpha - 1) * safe ** (alpha - 2)) / 2 - a2 * value
        surplus *= rate**2 / (rate**2 + float(jnp.finfo(rate.dtype).eps) ** (2 / 3))
        local = value * (identity + a2 * d2) + first * drift + surplus * d2
        if is_compact(scheme):
            # Near α = 1 hardly any dispersion is left to damp the shortest waves.
            local += 0.1 * rate * fading(alpha, 1.03, 1.1) * d4
        scale = (jnp.where(is_on, tempering, 1) / safe) ** (alpha - 2)
        return Tempered(rate, multiplier, jnp.where(is_on, local, 0), scale)

    def kernel(self, alpha: Array, n: int, scheme: Scheme) -> Float[Array, " n+offset"]:
        """As `flux_kernel`, but for the offset of `tempered_offset`."""
        own, offset = grid_offset(scheme), tempered_offset(scheme)
        count = n + offset
        lags = jnp.arange(count, dtype=self.rate.dtype)
        ratio, loss = jnp.exp(-self.rate), -jnp.expm1(-self.rate)
        damped = flux_kernel(alpha, count, scheme) * jnp.exp(-self.rate * (lags - own))
        # (1 − ratio · z)² / (1 − z)², term by term, which is exact at a rate of 0.
        once = jnp.cumsum(damped)
        summed = ratio**2 * damped + 2 * ratio * loss * once + loss**2 * jnp.cumsum(once)
        main = sum(
            weight * jnp.pad(summed, (offset - own + k, 0))[:count]
            for k, weight in enumerate(self.multiplier)
        )
        local = sum(
            weight * jnp.maximum(lags - (offset + k - 2) + 1, 0)
            for k, weight in enumerate(self.local)
        )
        return jnp.where(self.rate * lags < _FORGOTTEN, self.scale * (main - local), 0)

    def symbol(self, alpha: Array, s: Complex[Array, " m"], scheme: Scheme) -> Complex[Array, " m"]:
        rate, multiplier, local, scale = (part.astype(s.dtype) for part in self)
        z, shifted = jnp.exp(-s), s + rate
        main = shifted ** alpha.astype(s.dtype) * error_factor(alpha, shifted, scheme)
        return scale * (
            jnp.polyval(multiplier[::-1], z) * main - jnp.polyval(local[::-1], z) / z**2
        )


def tempered_offset(scheme: Scheme) -> int:
    return max(grid_offset(scheme), 2 if is_compact(scheme) else 1)
