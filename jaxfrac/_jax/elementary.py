"""Elementary functions whose derivatives stay right where their formula is 0/0."""

import jax.numpy as jnp
import numpy as np
from jax import Array

GOLDEN = (5**0.5 - 1) / 2  # Its multiples, modulo 1, keep step with no period.


def over_expm1(x: Array) -> Array:
    """x / (e^x − 1)."""
    is_small = jnp.abs(x) < 1e-2
    safe = jnp.where(is_small, 1, x)
    return jnp.where(is_small, 1 - x / 2 + x**2 / 12 - x**4 / 720, safe / jnp.expm1(safe))


def power_of_zero_or_more(base: Array, exponent: Array) -> Array:
    """base^exponent for a positive exponent, with derivatives of 0 at a base of 0."""
    return jnp.where(base > 0, jnp.where(base > 0, base, 1) ** exponent, 0)


def whole_powers(base: Array, exponents: np.ndarray) -> Array:
    """For any sign of the base. By squaring: `cumprod`'s derivative takes dozens of kernels."""
    powers = jnp.ones(exponents.shape, base.dtype)
    for bit in range(int(exponents.max()).bit_length()):
        powers, base = powers * jnp.where(exponents >> bit & 1 == 1, base, 1), base * base
    return powers


def fading(value: Array, full: float, gone: float) -> Array:
    """1 up to `full` and 0 from `gone` on, with two continuous derivatives."""
    s = jnp.clip((value - gone) / (full - gone), 0, 1)
    return s**3 * (10 - 15 * s + 6 * s**2)
