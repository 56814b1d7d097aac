"""By how much a scheme misses the flux of x^σ on the half line. Lengths are counted in cells.

The flux that counts as exact is the one whose differences give P L x^σ at the nodes. So the defect
at a face is a sum of the rows' defects, and it vanishes far from the end. From the face at
NEAR + ½ on it follows from the scheme's error series. Before that, the rows are summed.

There are three fluxes, in this order: the derivative of order α − 1 that starts at this end, the
other derivative, and u itself, which the drift carries.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfrac._jax.elementary import over_expm1
from jaxfrac._schemes import Scheme, compact_coefficient, is_compact
from jaxfrac._schemes.symbols import error_factor
from jaxfrac._space.powers import MOMENTS, Powers
from jaxfrac._space.special import falling_factorials, log_gamma

NEAR = 32
_FARTHEST = 2048  # faces, past which only the slowest term of the series is left
_TAYLOR_TERMS, _TAYLOR_BELOW = 12, 0.2
_CIRCLE = 0.6 * np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)  # for Cauchy's formula
_STEP = 0.35
_RATES = np.exp(np.arange(3.6, -28, -_STEP))[::-1]  # for the trapezoidal rule in log s


class Defects(NamedTuple):
    """The scheme's flux less the exact one, for each power, with 0 at the end node."""

    near: Float[Array, "3 powers NEAR"]  # less that at the face NEAR + ½
    # Far out: y^exponent · Σ coefficient · y^−l. The fourth series belongs to the first flux.
    exponents: Float[Array, "4 powers"]
    coefficients: Float[Array, "4 powers MOMENTS"]

    def at_faces(self, mix: Float[Array, "k powers"], n: int) -> Float[Array, "3 k n"]:
        """Those of k sums of the powers, at ½, 3/2, …"""
        dtype, count = mix.dtype, min(max(n, NEAR + 1), _FARTHEST)
        y = np.arange(NEAR, count, dtype=dtype) + 0.5
        series = self.coefficients @ y[None] ** -np.arange(MOMENTS, dtype=dtype)[:, None]
        far = mix @ (series * jnp.exp(self.exponents[..., None] * np.log(y)[None, None]))
        far = far[:3] + jnp.pad(far[3:], ((0, 2), (0, 0), (0, 0)))
        parts = [mix @ self.near + far[..., :1], far]
        if n > count:
            beyond = (jnp.arange(count, n, dtype=dtype) + 0.5) / y[-1]
            parts.append(far[..., -1:] * (beyond ** self.exponents[3, 0])[None, None])
        return jnp.concatenate(parts, axis=-1)[..., :n]


class Expansions(NamedTuple):
    """What the scheme does to e^(sx). With S = s / (2 sinh(s/2)), the Taylor rows are of:

    (G − P) S, for the flux; the same for the drift; G S; and G − P, for a row.
    """

    a2: Array
    taylor: Float[Array, "4 12"]
    row_error: Float[Array, " rates"]  # (G − P) e^−s, for the trapezoidal rule
    last_factor: Array  # G e^−s, at the largest rate

    @staticmethod
    def of(alpha: Array, scheme: Scheme) -> "Expansions":
        a2, real = compact_coefficient(alpha, scheme), alpha.dtype
        dtype = np.result_type(real, np.complex64)
        large = _RATES[_RATES >= _TAYLOR_BELOW]
        s = np.concatenate([_CIRCLE, large]).astype(dtype)
        g, second = error_factor(alpha, jnp.asarray(s), scheme), 2 * np.cosh(s) - 2
        excess = g - 1 - a2.astype(dtype) * second
        slope = np.sinh(s) * (1 - second / 6 * is_compact(scheme)) - s
        drift = slope + a2.astype(dtype) * (second * (np.sinh(s) - s))
        to_faces = s / (2 * np.sinh(s / 2))
        values = jnp.stack([excess * to_faces, drift * (to_faces / s), g * to_faces, excess])
        cauchy = (_CIRCLE[:, None] ** -np.arange(_TAYLOR_TERMS) / len(_CIRCLE)).astype(dtype)
        order, lowest = _orders(scheme)
        is_there = np.arange(_TAYLOR_TERMS) >= np.array([[order], [lowest], [0], [order]])
        taylor = jnp.where(is_there, (values[:, : len(_CIRCLE)] @ cauchy).real, 0)
        small = np.vander(_RATES[_RATES < _TAYLOR_BELOW], _TAYLOR_TERMS, increasing=True)
        errors = jnp.concatenate([small.astype(real) @ taylor[3], excess[len(_CIRCLE) :].real])
        damping = np.exp(-_RATES).astype(real)
        return Expansions(a2, taylor, errors * damping, g[-1].real * damping[-1])


def defects(
    powers: Powers,
    alpha: Array,
    kernel: Float[Array, " NEAR+1"],
    series: Expansions,
    scheme: Scheme,
) -> Defects:
    sigma, ones, (order, lowest) = (
        powers.exponents,
        jnp.ones_like(powers.exponents),
        _orders(scheme),
    )
    top = sigma + 1 - alpha - order  # the power of the leading error in a flux
    gammas = jnp.exp(log_gamma(jnp.stack([sigma + 1, sigma + 3 - alpha, -top, (3 - alpha) * ones])))
    own, reciprocal = gammas[0] / gammas[1], -gammas[0] * jnp.sinc(sigma)  # 1 / (σ Γ(−σ))

    # Far out, the terms are derivatives of x^σ. But node values also hold ζ(−σ) more mass than x^σ
    # does, and so on for each moment, which the derivative from this end feels for good.
    lags = np.arange(MOMENTS)
    scales = np.array([(-1) ** k / math.factorial(k) for k in lags], alpha.dtype)
    shifts = lags[None] - lags[:, None]
    moments = powers.moments @ (
        np.where(shifts >= 0, scales[:, None], 0) * series.taylor[2][abs(shifts)]
    )
    errors = series.taylor[np.array([[0], [0], [1]]), np.array([[order], [order], [lowest]]) + lags]
    errors *= np.array([lags * 0 + 1, (-1) ** lags, lags * 0 + 1], alpha.dtype)
    factors = jnp.stack([own, gammas[2] * sigma * reciprocal, ones, 1 / gammas[3]])
    coefficients = factors[..., None] * falling_factorials(
        jnp.stack([sigma + 2 - alpha, top, sigma, (2 - alpha) * ones]),
        np.array([[order + 1], [0], [lowest], [2]]) + lags,
    )
    coefficients *= jnp.concatenate([errors[:, None] * ones[None, :, None], moments[None]])
    exponents = jnp.stack([top, top, sigma - lowest, -alpha * ones])

    rate = own * (sigma + 2 - alpha) * (sigma + 1 - alpha)
    own_rows, drift_rows = _local_rows(powers, rate, alpha, series.a2, kernel, scheme)
    rows = jnp.stack(
        [-own_rows, _other_rows(powers, reciprocal, alpha, series, scheme), -drift_rows]
    )
    return Defects(rows @ np.tri(NEAR, dtype=alpha.dtype), exponents, coefficients)


def _orders(scheme: Scheme) -> tuple[int, int]:
    """Of the first error in the fractional derivative, and in the drift."""
    return min(scheme.order(), 4), 4 if is_compact(scheme) else 2


def _local_rows(
    powers: Powers, rate: Array, alpha: Array, a2: Array, kernel: Array, scheme: Scheme
) -> tuple[Array, Array]:
    """The defects of the rows 1 … NEAR, for the own derivative and for the first."""
    dtype, sigma = alpha.dtype, powers.exponents[:, None]
    nodes = np.arange(1, NEAR + 3, dtype=dtype)[None]
    values = jnp.exp(sigma * np.log(nodes))

    def shift(by: int) -> np.ndarray:
        """Takes the values at the nodes to those `by` nodes after each row."""
        return np.eye(NEAR + 2, NEAR, -by, dtype)

    # The weights are the kernel's second differences.
    lags = np.arange(NEAR)[None] - np.arange(NEAR + 2)[:, None] + 1
    weights = jnp.diff(kernel, 2, prepend=np.zeros(2, dtype))
    first, second = (shift(1) - shift(-1)) / 2, shift(1) - 2 * shift(0) + shift(-1)
    if is_compact(scheme):
        first = first + (a2 - 1 / 6) * ((shift(2) - shift(-2)) / 2 - 2 * first)
    schemes = jnp.stack([jnp.where(lags >= 0, weights[abs(lags)], 0), first])
    exact = values[None] * jnp.stack(
        [rate[:, None] * jnp.exp(-alpha * np.log(nodes)), sigma / nodes]
    )
    at_end = a2 * powers.counts[..., None] * exact[..., :1] * np.eye(1, NEAR, dtype=dtype)[None]
    own, drift = values @ schemes - exact @ (shift(0) + a2 * second) - at_end
    return own, drift


def _other_rows(
    powers: Powers, reciprocal: Array, alpha: Array, series: Expansions, scheme: Scheme
) -> Array:
    """The same for the other derivative, from x^σ = ∫ s^(−σ−1) e^(−sx) ds / Γ(−σ).

    The scheme's sum and the exact integral diverge, but their difference does not. In the first
    row the integrand decays only as powers, which are summed to the end as geometric series.
    """
    sigma, dtype = powers.exponents, alpha.dtype
    log_s, gap = np.log(_RATES).astype(dtype), alpha - sigma
    root = jnp.exp(gap[:, None] * log_s[None] / 2)  # Its square may overflow in float32.
    waves = _STEP * np.exp(-np.outer(_RATES, np.arange(NEAR))).astype(dtype)
    rows = sigma[:, None] * ((root * series.row_error[None] * root) @ waves)
    first = series.last_factor * root[:, -1] ** 2 * over_expm1(sigma * _STEP)
    if is_compact(scheme):
        is_counted = powers.counts[0] > 0
        counted = jnp.sum(root * -np.expm1(-_RATES).astype(dtype)[None] * root, axis=1)
        decay, edge = (
            jnp.where(is_counted, gap + 1, -gap),
            jnp.where(is_counted, log_s[0], -log_s[-1]),
        )
        tail = jnp.exp(decay * edge) / jnp.expm1(decay * _STEP)
        first += sigma * series.a2 * _STEP * jnp.where(is_counted, counted + tail, -tail)
    return reciprocal[:, None] * (rows + jnp.pad(first[:, None], ((0, 0), (0, NEAR - 1))))
