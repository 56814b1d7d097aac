"""A scheme's effect on exponentials, for the solver. α and s may be traced, and s complex."""

from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxfrac._schemes.scheme import Scheme
from jaxfrac._schemes.solver_view import terms_at


def error_factor(alpha: Array, s: Array, scheme: Scheme) -> Array:
    """The paper's G(s) = W(e^−s) e^(rs) / s^α. With h = 1, the scheme's symbol is s^α G(s)."""
    alpha, quotient, mixture, shift, _ = (
        jnp.asarray(term).astype(s.dtype) for term in terms_at(alpha, scheme)
    )
    z = jnp.exp(-s)
    q, m = (reduce(lambda total, c: total * z + c, list(p)[::-1]) for p in (quotient, mixture))
    return m * jnp.exp(alpha * jnp.log(-jnp.expm1(-s) / s * q) + shift * s)
