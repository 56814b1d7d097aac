"""The symbol z^−r W(z) on the unit circle, z = exp(−iθ)."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from jaxfrac._schemes.recipe import Terms


def symbol(terms: Terms, theta: np.ndarray) -> np.ndarray:
    """The symbol at a concrete α, for closely spaced θ that rise from near 0 to at most π."""
    z = np.exp(-1j * theta)
    quotient = polyval(z, terms.quotient)
    # 1 − z = 2 sin(θ/2) · exp(i (π − θ)/2), free of cancellation. The phase of q is followed from
    # q(1) = 1, as the principal power is the wrong branch once it passes π.
    size = 2 * np.sin(theta / 2) * abs(quotient)
    phase = (np.pi - theta) / 2 + np.unwrap(np.angle(quotient))
    turn = np.exp(1j * (terms.alpha * phase + terms.shift * theta))
    return size**terms.alpha * turn * polyval(z, terms.mixture)
