"""Special functions in few operations, in forms that stay smooth where a pole meets a zero."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import polynomial

_SHIFT = 10  # terms taken directly, before an asymptotic series serves to 14 digits
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66}


def _along(x: Array, constants: np.ndarray) -> np.ndarray:
    """Constants for a new last axis of x."""
    return constants.astype(x.dtype).reshape((1,) * x.ndim + (-1,))


def log_gamma(x: Array) -> Array:
    """For x > 0, by Stirling's series at x + 10."""
    y, orders = x + _SHIFT, np.array(list(_BERNOULLI))
    log_y = jnp.log(y)
    weights = _along(x, np.array(list(_BERNOULLI.values())) / (orders * (orders - 1)))
    series = jnp.sum(weights * jnp.exp(log_y[..., None] * _along(x, 1 - orders)), axis=-1)
    shifted = jnp.sum(jnp.log(x[..., None] + _along(x, np.arange(_SHIFT))), axis=-1)
    return (y - 0.5) * log_y - y + float(np.log(2 * np.pi)) / 2 + series - shifted


@cache
def _euler_maclaurin() -> np.ndarray:
    """The polynomial in s = 1 + x that, times 10^−x, is x · Σ k^−s over k ≥ 10."""
    tail = np.array([0.5 / _SHIFT])
    for order, number in _BERNOULLI.items():
        rising = polynomial.polyfromroots(-np.arange(order - 1.0))
        tail = polynomial.polyadd(
            tail, rising * number / np.prod(_SHIFT * np.arange(1.0, order + 1))
        )
    return polynomial.polyadd([1], polynomial.polymul([-1, 1], tail))


def zeta_of_negative(x: Array) -> Array:
    """ζ(−x) for x > −1, by the functional equation."""
    s, tail = (1 + x)[..., None], _euler_maclaurin()
    direct = jnp.sum(jnp.exp(s * _along(x, -np.log(np.arange(1, _SHIFT)))), axis=-1)
    rest = jnp.exp(jnp.log(s) * _along(x, np.arange(len(tail)))) @ tail.astype(x.dtype)
    without_pole = x * direct + rest * jnp.exp(-float(np.log(_SHIFT)) * x)
    size = jnp.exp(log_gamma(1 + x) - float(np.log(2 * np.pi)) * x)
    return -0.5 * size * jnp.sinc(x / 2) * without_pole


def falling_factorials(top: Float[Array, "rows m"], counts: np.ndarray) -> Float[Array, "rows m k"]:
    """top · (top − 1) ⋯, with counts[row, k] factors."""
    degree = counts.max() + 1
    stirling = np.zeros((*counts.shape, degree), top.dtype)
    for index, count in np.ndenumerate(counts):
        stirling[index][: count + 1] = polynomial.polyfromroots(np.arange(count))
    powers = jnp.stack([top**power for power in range(degree)], axis=-1)
    return powers @ stirling.swapaxes(1, 2)
