"""The stable law, as a Fourier integral along a segment of the complex plane.

The density is Re ∫₀^∞ exp(−h(t)) dt / π, with h(t) = ixt + t^α (1 − i·skew·tan(πα/2)). In terms of
ε = α − 1, the distance z = x − skew·tan(πα/2) from the bulk, and E(t) = (t^ε − 1)/ε,

    h(t) = t · (1 + iz + γ·E(t)),       γ = ε · (1 + i·skew·cot(πε/2)),

in which nothing cancels or diverges as α → 1. The path may be any segment from 0 to a point where
exp(−h) is negligible. One that ends where h is large and nearly real follows the steepest descent
closely, so the integrand hardly oscillates and one short Gauss rule serves every x, α and skew.
The integral does not depend on the end point, so derivatives do not pass through it.
"""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxfrac._arguments import as_real, require

_NODES = 48
_DEPTH = 36.0  # the path ends where the integrand is about exp(−_DEPTH)
_TILT = 0.35  # arg h at the end: keeps it off the saddle that a light tail has where h is real
_NEWTON_STEPS = 3


def stable_pdf(x: ArrayLike, alpha: ArrayLike, skew: ArrayLike) -> Float[Array, "..."]:
    """The standard stable density, in the S1 form of `scipy.stats.levy_stable`.

        f(x) = 1/(2π) ∫ exp(−ikx − |k|^α · (1 − i · skew · sign(k) · tan(πα/2))) dk

    At α = 2 this is the normal density of variance 2. At α = 1, −(2/π) log|k| replaces the tangent.

    The arguments broadcast, and the result has their shape. It is differentiable in all three,
    except in α at α = 1 with skew ≠ 0, where S1 itself jumps. Heavy tails are accurate relative to
    their size; light ones (α = 2, or the short side of skew ±1) to about 1e-14 in absolute terms.

    Raises `ValueError` for α outside [1, 2], skew outside [−1, 1] or NaN. Traced, these give NaN.
    """
    return stable_law(*_checked(x, alpha, skew), cumulative=False)


def stable_cdf(x: ArrayLike, alpha: ArrayLike, skew: ArrayLike) -> Float[Array, "..."]:
    """The distribution function F(x) = ∫₋∞^x f of `stable_pdf`, with the same shapes and errors.

    For a far right tail, take 1 − F(x) as `stable_cdf(−x, alpha, −skew)`, which keeps its digits.
    """
    return stable_law(*_checked(x, alpha, skew), cumulative=True)


def _checked(x: Any, alpha: Any, skew: Any) -> tuple[Any, Any, Any]:
    x, alpha, skew = as_real("x", x), as_real("alpha", alpha), as_real("skew", skew)
    require("x", x, lambda v: ~np.isnan(v), "is not a number. Leave it out.")
    require("alpha", alpha, lambda v: (v >= 1) & (v <= 2), "is out of range. Give 1 ≤ alpha ≤ 2.")
    require("skew", skew, lambda v: abs(v) <= 1, "is out of range. Give −1 ≤ skew ≤ 1.")
    try:
        np.broadcast_shapes(x.shape, alpha.shape, skew.shape)
    except ValueError:
        raise ValueError(
            f"x, alpha and skew have shapes {x.shape}, {alpha.shape} and {skew.shape}. "
            "Give shapes that broadcast."
        ) from None
    return x, alpha, skew


@partial(jax.jit, static_argnames="cumulative")
def stable_law(x: Array, alpha: Array, skew: Array, *, cumulative: bool) -> Array:
    """The density or the distribution function, for arrays in the working precision."""
    shape = jnp.broadcast_shapes(x.shape, alpha.shape, skew.shape)
    # A single α stays single, so that the nodes' powers are taken once for all points.
    alpha = alpha.reshape(1) if alpha.size == 1 else jnp.broadcast_to(alpha, shape).ravel()
    x, skew = (jnp.broadcast_to(each, shape).ravel() for each in (x, skew))
    valid = (alpha >= 1) & (alpha <= 2) & (abs(skew) <= 1) & ~jnp.isnan(x)

    limits = jnp.finfo(x.dtype)
    epsilon = alpha - 1 + (alpha == 1).astype(x.dtype) * float(limits.eps) ** 2
    sine = jnp.sin(np.pi / 2 * (2 - alpha))  # sin(πα/2), and exactly 0 at α = 2
    cotangent = sine / jnp.sin(np.pi / 2 * epsilon)
    # S1 jumps at α = 1. The root is 0 there, and has the infinite slope that says so.
    jump = jnp.sqrt(jnp.where((alpha == 1) & (skew != 0), alpha - 1, 1.0))
    z = x + skew * jnp.where(alpha == 1, jump * abs(jnp.sign(skew)), cotangent)

    infinite = abs(z) > float(limits.max) ** 0.45
    side = jnp.where(z < 0, -1.0, 1.0).astype(x.dtype)  # f(x; skew) = f(−x; −skew)
    z, skew = jnp.where(infinite, 1.0, side * z), side * skew
    value = _integrate(z, epsilon, skew, sine, cotangent, cumulative)
    # Round-off may leave a light tail below zero. Lift the value, and keep its derivatives.
    value = jnp.where(infinite, 0.0, value - lax.stop_gradient(jnp.minimum(value, 0.0)))
    if cumulative:
        value = jnp.where(side > 0, 1 - value, value)
    return (value * jnp.where(valid, 1.0, np.nan).astype(x.dtype)).reshape(shape)


def _integrate(
    z: Array, epsilon: Array, skew: Array, sine: Array, cotangent: Array, cumulative: bool
) -> Array:
    """The density at z ≥ 0, or the mass beyond it."""
    gamma = lax.complex(jnp.broadcast_to(epsilon, z.shape), epsilon * skew * cotangent)
    log_end, vertical = _path_end(*lax.stop_gradient((z, epsilon, gamma)))
    end = jnp.exp(log_end)
    rate, bend = _rate_and_bend(log_end, z, epsilon, gamma)
    linear, curved = end * rate, end * bend  # h(u · end) = linear · u + curved · u E(u)

    # On the imaginary axis the whole heavy tail comes from Im h, which is tiny. Its closed form
    # keeps the relative accuracy that complex arithmetic would lose.
    tail = -jnp.exp((1 + epsilon) * log_end.real) * sine * (1 + skew)
    linear_phase = jnp.where(vertical, tail, linear.imag)
    curved_phase = jnp.where(vertical, epsilon * tail, curved.imag)

    u, weights = (jnp.asarray(each, z.dtype)[None, :] for each in _gauss_rule())
    bent = u * jnp.expm1(epsilon[:, None] * jnp.log(u)) / epsilon[:, None]
    size = weights * jnp.exp(-linear.real[:, None] * u - curved.real[:, None] * bent)
    phase = linear_phase[:, None] * u + curved_phase[:, None] * bent
    angle = jnp.where(vertical, 0.0, np.pi / 2 + log_end.imag)
    if cumulative:  # Gil-Pelaez's formula, in which the angle is the turn around the pole at t = 0
        return (angle - jnp.sum(size / u * jnp.sin(phase), axis=1)) / np.pi
    return abs(end) * jnp.sum(size * jnp.sin(angle[:, None] - phase), axis=1) / np.pi


def _rate_and_bend(
    log_t: Complex[Array, " m"], z: Array, epsilon: Array, gamma: Array
) -> tuple[Array, Array]:
    """h(t)/t, and its derivative in log t."""
    growth = jnp.expm1(lax.complex(epsilon * log_t.real, epsilon * log_t.imag))
    power = lax.complex(growth.real / epsilon, growth.imag / epsilon)
    return lax.complex(jnp.ones_like(z), z) + gamma * power, gamma * (1 + growth)


def _path_end(z: Array, epsilon: Array, gamma: Array) -> tuple[Array, Array]:
    """The logarithm of the path's end, and whether it lies on the negative imaginary axis."""
    target = complex(np.log(_DEPTH / np.cos(_TILT)), _TILT)

    def newton(_: int, log_t: Array) -> Array:  # log h is nearly linear in log t
        rate, bend = _rate_and_bend(log_t, z, epsilon, gamma)
        return log_t - (log_t + jnp.log(rate) - target) * rate / (rate + bend)

    start = lax.complex(jnp.broadcast_to(target.real / (1 + epsilon), z.shape), jnp.zeros_like(z))
    slanted = lax.fori_loop(0, _NEWTON_STEPS, newton, start)
    upright = lax.complex(slanted.real + 0.1, jnp.full_like(z, -np.pi / 2))
    h = jnp.exp(upright) * _rate_and_bend(upright, z, epsilon, gamma)[0]
    vertical = (h.real > _DEPTH) & (abs(h.imag) < _DEPTH / 2)
    return jnp.where(vertical, upright, slanted), vertical


@cache
def _gauss_rule() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1). They crowd towards 0, where u^α is not smooth."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    s = (nodes + 1) / 2
    return s**5, 2.5 * s**4 * weights
