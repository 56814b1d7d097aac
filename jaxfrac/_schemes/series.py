"""The Taylor series of the paper's G(z) = W(e^−z) · e^(rz) / z^α, which decides the order."""

from math import factorial
from types import ModuleType

import jax.numpy as jnp
import numpy as np

from jaxfrac._arguments import Reals, is_traced
from jaxfrac._jax.compiling import full_precision
from jaxfrac._jax.devices import as_on_one_device
from jaxfrac._schemes.recipe import Terms

MOST_TERMS = 32


def taylor_coefficients(terms: Terms, count: int) -> Reals:
    """a_0 … a_{count−1} of G."""
    if is_traced(terms):
        return as_on_one_device(lambda terms: _coefficients(terms, count, jnp), terms)
    return _coefficients(terms, count, np)


def _coefficients(terms: Terms, count: int, xp: ModuleType) -> Reals:
    dtype = terms.alpha.dtype
    # β(e^−z) / z = q(e^−z) · (1 − e^−z) / z
    difference = np.array([(-1) ** k / factorial(k + 1) for k in range(count)], dtype)
    base = _exponentials(terms.quotient, np.zeros((), dtype), count, xp)
    base = _product(base, difference, xp)
    power = xp.ones(1, dtype)  # A consistent scheme has q(1) = 1.
    for k in range(1, count):  # The recurrence for a power of a series.
        factors = (terms.alpha + 1) * np.arange(k, 0, -1, dtype=dtype) - k
        power = xp.append(power, (factors * base[k:0:-1] * power).sum() / k)
    return _product(power, _exponentials(terms.mixture, terms.shift, count, xp), xp)


def leading_error(terms: Terms) -> tuple[int, float]:
    """p and c in: scheme = D^α u + c · h^p · D^(α+p) u + …, at a concrete α.

    A compact scheme approximates P D^α, and P has the series 1 + a2 · (2 cosh z − 2).
    """
    a2 = float(terms.compact)
    operator = _exponentials(np.array([a2, 1 - 2 * a2, a2]), 1.0, MOST_TERMS, np)
    error = taylor_coefficients(terms, MOST_TERMS) - operator
    # What the sums behind each coefficient would come to if nothing cancelled.
    sizes = np.convolve(np.abs(terms.quotient), np.abs(terms.mixture))
    uncancelled = np.abs(_exponentials(sizes, -1 - np.abs(terms.shift), MOST_TERMS, np))
    if sizes.sum() > 1e8:
        raise ValueError(
            f"At alpha = {terms.alpha:g} the scheme's coefficients reach {sizes.max():.1e}, and "
            "their round-off hides its order. Use a smaller shift or a lower order."
        )
    order = 1 + int(np.argmax((np.abs(error) > 1e-13 * uncancelled)[1:]))
    return order, float(error[order])


def _product(these: Reals, those: Reals, xp: ModuleType) -> Reals:
    """Of two series of one length, cut at that length."""
    with full_precision():
        return xp.convolve(these, those)[: len(these)]


def _exponentials(coefficients: Reals, shift: Reals | float, count: int, xp: ModuleType) -> Reals:
    """The Taylor coefficients of Σ_j c_j · exp((shift − j) z)."""
    rates = shift - np.arange(len(coefficients), dtype=coefficients.dtype)
    columns = [coefficients]
    for k in range(1, count):
        columns.append(columns[-1] * rates / k)
    return xp.stack(columns).sum(axis=1)
