"""The polynomials β of the paper's generators W_{p,r}(z) = β(z)^α."""

from dataclasses import dataclass
from functools import cache
from math import comb
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxfrac._arguments import as_count, as_number, float_dtype, require
from jaxfrac._schemes.recipe import Coefficient

HIGHEST_ORDER = 12


def generator(alpha: ArrayLike, order: int, shift: Any = 1) -> Float[Array, " order+1"]:
    """The coefficients β_0 … β_p of the generator of order p and shift r,

        W_{p,r}(z) = (β_0 + β_1 z + … + β_p z^p)^α.

    The polynomial is −log(z) · z^(r/α), expanded in powers of 1 − z and cut at degree p.

    Args:
        alpha: the order α of the derivative; negative for an integral.
        order: p, from 1 to 12.
        shift: r, any real number or a function of α. Lubich's formulas have shift 0.

    Returns:
        An array of shape (order + 1,), differentiable in `alpha` and `shift`.

    Raises:
        ValueError: for an order out of range, a value that is not finite, or α = 0 with a shift.
    """
    alpha = as_number("alpha", alpha)
    order = as_order(order)
    shift = as_number("shift", shift(alpha) if callable(shift) else shift)
    if order > 1 and isinstance(shift, np.ndarray) and shift != 0:
        require("alpha", alpha, lambda a: a != 0, "has no shifted generator. Use shift=0.")
    ratio = shift / (alpha + (alpha == 0).astype(alpha.dtype) * (shift == 0).astype(alpha.dtype))
    return jnp.asarray(_polynomial(order, ratio), float_dtype())


def as_order(order: Any) -> int:
    return as_count("order", order, 1, HIGHEST_ORDER)


@dataclass(frozen=True)
class ShiftedPolynomial:
    """β of W_{p,r} as a function of α. Unlike a closure, it compares by value."""

    order: int
    shift: Coefficient

    def __call__(self, alpha: Any) -> Any:
        if self.shift == 0:
            return _polynomial(self.order, 0.0)
        shift = self.shift(alpha) if callable(self.shift) else self.shift
        return _polynomial(self.order, shift / alpha)


def _polynomial(order: int, ratio: Any) -> Any:
    # Summed in powers of y = 1 − z, where little cancels, and only then turned to powers of z.
    *rows, in_y = _table(order)
    for row in reversed(rows):
        in_y = ratio * in_y + row
    powers = range(order + 1)
    return in_y @ np.array([[(-1.0) ** k * comb(m, k) for k in powers] for m in powers])


@cache
def _table(order: int) -> np.ndarray:
    """Entry (j, m) is the coefficient of (r/α)^j · y^m in β."""
    # z^λ = Σ (λ log z)^j / j!, so row j is −log(z)^(j+1) / j!.
    minus_log = np.append(0, 1 / np.arange(1, order + 1))
    rows = [minus_log]
    for j in range(1, order):
        rows.append(-np.convolve(rows[-1], minus_log)[: order + 1] / j)
    return np.array(rows)
