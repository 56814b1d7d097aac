"""The weights 2 (−1)^k e^(−σ) L_k(2σ) of a Laguerre series, under their taper, a few at a time."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc
from jaxtyping import Float

from jaxfrac._time.laguerre_plan import sharpness

_BITS = 32


class Recurrence(NamedTuple):
    """e^(−σ) underflows where L_k overflows, so a power of two is kept apart from both."""

    value: Array
    rise: Array  # from the term before; with it, no digits are lost where σ is small
    exponent: Array

    @staticmethod
    def start(sigma: Array) -> "Recurrence":
        exponent = -jnp.round(lax.stop_gradient(sigma) / math.log(2))
        return Recurrence(2 * jnp.exp(-sigma - exponent * math.log(2)), 0 * sigma, exponent)


def next_weights(
    recurrence: Recurrence, sigma: Float[Array, " lags"], taper: Array, terms: Float[Array, " k"]
) -> tuple[Recurrence, Float[Array, "k lags"]]:
    """Those of these consecutive terms. Over all terms they add up to 1."""

    def advance(now: Recurrence, k: Array) -> tuple[Recurrence, Recurrence]:
        rise = (k * now.rise - 2 * sigma * now.value) / (k + 1)
        is_large = jnp.abs(now.value) > 2.0**_BITS
        scale = jnp.where(is_large, 2.0**-_BITS, 1)
        exponent = jnp.where(is_large, now.exponent + _BITS, now.exponent)
        return Recurrence((now.value + rise) * scale, rise * scale, exponent), now

    recurrence, each = lax.scan(advance, recurrence, terms)
    k = terms[:, None]
    x = jnp.clip(2 * (jnp.sqrt(k + 0.5) - taper[:1]) / (taper[1:] - taper[:1]) - 1, -1, 1)
    # This is close to the integral of Kaiser's window, which leaks least for its width.
    kept = erfc(math.sqrt(sharpness(sigma.dtype) / 2) * (jnp.sqrt(1 + x) - jnp.sqrt(1 - x))) / 2
    factors = jnp.where(x < 1, (1 - 2 * (k % 2)) * kept * jnp.exp2(each.exponent), 0)
    return recurrence, factors * each.value
