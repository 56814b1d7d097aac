"""Jumps whose heavy tail is cut off beyond the length 1/tempering.

On the open line the density is ∫ exp(−h(p)) dp / 2πi up the imaginary axis, where −h is the plume's
cumulant function less p·x. A ray that leans towards the steepest descent hardly oscillates, so one
Gauss rule serves every x. The integral does not depend on the ray, and derivatives do not see it.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfrac._tracer.model import Model, Parameter, Values
from jaxfrac._tracer.models.stable import ALPHA, SKEW
from jaxfrac._tracer.responses.powers import jump_symbol

_NODES = 96
_DEPTH = 40.0  # the ray ends where the integrand is about exp(−_DEPTH)

TEMPERING = Parameter(
    "tempering",
    lambda v: v >= 0,
    "is negative. Give 0 or more, in 1/length.",
    low=np.log(1e-7),
    high=np.log(300.0),
    unit="length",
)


def _exponent(p: Array, x: Array, t: Array, values: Values) -> Array:
    alpha, tempering, skew = values["alpha"], values["tempering"], values["skew"]
    back, ahead = jump_symbol(jnp.stack([p, -p]), alpha, tempering)
    jumps = (1 - skew) / 2 * back + (1 + skew) / 2 * ahead
    return (x - values["velocity"] * t) * p - values["dispersion"] * t * jumps


def _ray(x: Array, t: Array, values: Values) -> tuple[Array, Array]:
    """The length of the ray, and its angle to the real axis."""
    alpha, tempering, spread = values["alpha"], values["tempering"], values["dispersion"] * t
    stable = (_DEPTH / (spread * jnp.sin(np.pi / 2 * (alpha - 1)))) ** (1 / alpha)
    gaussian = jnp.sqrt(2 * _DEPTH * tempering ** (2 - alpha) / (spread * alpha * (alpha - 1)))

    def refine(round_: Array, ray: tuple[Array, Array]) -> tuple[Array, Array]:
        length, angle = ray
        h = _exponent(length * jnp.exp(1j * angle), x, t, values)
        lean = jnp.where(round_ == 1, jnp.angle(h) / 3, 0.0)
        # Re h grows as a power of the length between 1 and 2.
        return length * (_DEPTH / jnp.maximum(h.real, 1.0)) ** (2 / 3), angle - lean

    length = jnp.maximum(stable, gaussian)
    return lax.fori_loop(0, 9, refine, (length, jnp.full_like(length, np.pi / 2)))


def _law(x: Array, t: Array, values: Values, step: bool) -> Array:
    length, angle = _ray(*lax.stop_gradient((x, t, dict(values))))
    u, weights = (jnp.asarray(each, x.dtype) for each in _gauss_rule())
    end = length * jnp.exp(1j * angle)
    wave = weights * jnp.exp(-_exponent(end[:, None] * u, x[:, None], t[:, None], values))
    if step:  # the angle is the turn around the pole at p = 0
        value = (angle + jnp.sum(wave.imag / u, axis=1)) / np.pi
    else:
        value = (end * jnp.sum(wave, axis=1)).imag / np.pi
    return value - lax.stop_gradient(jnp.minimum(value, 0.0))


@cache
def _gauss_rule() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1). They crowd towards 0, beside which the branch points lie."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    s = (nodes + 1) / 2
    return s**4, 2 * s**3 * weights


TEMPERED_STABLE = Model(
    "tempered-stable",
    (ALPHA, SKEW, TEMPERING),
    starts=[
        {"alpha": alpha, "skew": skew, "tempering": tempering}
        for alpha, tempering in ((1.6, 0.05), (1.25, 0.4))
        for skew in (-0.8, 0.8)
    ],
    nested={"classical": {"alpha": 2.0}, "stable": {"tempering": 0.0}},
    law=_law,
)
