"""The symbol z^−r W(z) on the unit circle, z = exp(−iθ)."""

from itertools import pairwise
from typing import Any

import numpy as np

from jaxfrac._schemes.recipe import Terms

# Radii along which the phase of q is followed from z = 0, where q is positive, to the circle.
_RADII = (0.0, 0.5, 0.75, 0.9, 0.97, 1.0)


def evaluate_symbol(terms: Terms, theta: Any, xp: Any) -> Any:
    """The symbol at θ in [0, π], with NumPy or `jax.numpy` as `xp`."""
    alpha = terms.alpha
    complex_dtype = np.result_type(theta.dtype, np.complex64)

    def lift(real: Any) -> Any:
        return xp.asarray(real).astype(complex_dtype)

    z = xp.exp(-1j * lift(theta))
    quotient = _horner(lift(terms.quotient), z, xp)
    nonzero = xp.where(quotient == 0, 1, quotient)
    angle = xp.angle(nonzero)
    if len(terms.quotient) > 3:  # Each root turns q by less than π/2, so two cannot wrap it.
        ray = [xp.angle(_horner(lift(terms.quotient), radius * z, xp)) for radius in _RADII]
        angle -= 2 * np.pi * sum(xp.round((b - a) / (2 * np.pi)) for a, b in pairwise(ray))
    # 1 − z = 2 sin(θ/2) · exp(i (π − θ)/2), free of cancellation. Writing q^α as q · q^(α−1) keeps
    # the derivative in α right where q vanishes, as it does at α = 1 and θ = π.
    chord = 2 * xp.sin(xp.where(theta == 0, 1, theta) / 2)
    size = xp.exp(alpha * xp.log(chord) + (alpha - 1) * xp.log(abs(nonzero)))
    phase = alpha * (np.pi - theta) / 2 + (alpha - 1) * angle + terms.shift * theta
    power = lift(xp.where(theta == 0, 0, size)) * xp.exp(1j * lift(phase)) * quotient
    return power * _horner(lift(terms.mixture), z, xp)


def _horner(coefficients: Any, z: Any, xp: Any) -> Any:
    value = xp.zeros_like(z) + coefficients[-1]
    for power in reversed(range(len(coefficients) - 1)):
        value = value * z + coefficients[power]
    return value
