"""A scheme as data, and its numbers at one α.

Every scheme here has the generating function W(z) = m(z) · β(z)^α with β(z) = (1 − z) · q(z), a
shift r, and perhaps a compact coefficient a2. A polynomial generator has m = 1; a mixture of
Grünwald shifts has q = 1. The root of β at 1 is divided out at once, so that round-off cannot
move it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfrac._arguments import is_traced

Coefficient = float | Callable[[Any], Any]
Coefficients = tuple[Coefficient, ...] | Callable[[Any], Any]

# Values of α at which no scheme is likely to be special.
GENERIC_ALPHAS = (1.2345678, 1.5432109, 1.8765432)


class Terms(NamedTuple):
    """The numbers of a scheme at one α: NumPy arrays if α is concrete, else traced."""

    alpha: Any
    quotient: Any  # q_0, q_1, …
    mixture: Any  # m_0, m_1, …
    shift: Any
    compact: Any  # 0 if the scheme is not compact


@dataclass(frozen=True)
class Recipe:
    """The coefficients of a scheme, each a number or a function of α."""

    polynomial: Coefficients = (1.0, -1.0)
    mixture: Coefficients = (1.0,)
    lags: tuple[int, ...] = (0,)  # The power of z that each coefficient of the mixture multiplies.
    shift: Coefficient = 1.0
    compact: Coefficient | None = None

    def at(self, alpha: Any) -> Terms:
        with evaluating(alpha) as (xp, alpha):
            beta = evaluate(self.polynomial, alpha, xp)
            shares = evaluate(self.mixture, alpha, xp)
            placement = np.equal.outer(range(max(self.lags) + 1), self.lags).astype(alpha.dtype)
            return Terms(
                alpha,
                np.tri(len(beta) - 1, len(beta), dtype=alpha.dtype) @ beta,
                placement @ shares,
                evaluate(self.shift, alpha, xp),
                evaluate(self.compact or 0.0, alpha, xp),
            )


@contextmanager
def evaluating(alpha: Any) -> Iterator[tuple[Any, Any]]:
    """The array module for α, and α in it.

    A concrete α gives concrete float64 results, even from a user's `jax.numpy` function, inside
    someone's `jit`, with float64 off.
    """
    if is_traced(alpha):
        yield jnp, alpha
        return
    with jax.ensure_compile_time_eval(), jax.enable_x64(True), np.errstate(all="ignore"):
        yield np, np.float64(alpha)


def evaluate(value: Any, alpha: Any, xp: Any) -> Any:
    """A number, a function of α, or a tuple of either, as an array."""
    try:
        if isinstance(value, tuple):
            value = [entry(alpha) if callable(entry) else entry for entry in value]
        return xp.asarray(value(alpha) if callable(value) else value, dtype=alpha.dtype)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "scheme has a function of α that JAX cannot trace. Write it with arithmetic and "
            "jax.numpy, in place of numpy, math and if."
        ) from error
