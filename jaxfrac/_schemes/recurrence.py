"""The coefficients of W(z) and of W(z) / (1 − z), by one recurrence."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxfrac._schemes.recipe import Terms


@partial(jax.jit, static_argnames=("count", "summed"))
def expand(terms: Terms, count: int, *, summed: bool = False) -> Float[Array, " count"]:
    """The first weights w_k, or if `summed` their partial sums s_k.

    V = ((1 − z) q)^α and S = V / (1 − z) satisfy q V′ = α (q′ V − q S), which is

        k q_0 v_k = Σ_{j≥1} ((α + 1) j − k) q_j v_{k−j} − α Σ_{j≥0} q_j s_{k−1−j},
        s_k = s_{k−1} + v_k.

    Carrying both keeps the root at z = 1 exact, so both stay accurate in relative terms as they
    decay. No gamma function enters, so derivatives in α are finite at whole α.
    """
    alpha, degree = terms.alpha, len(terms.quotient) - 1
    first = terms.quotient[0] ** alpha
    ratios = list(terms.quotient / terms.quotient[0])

    def advance(history: tuple, k: Array) -> tuple[tuple, Array]:
        weights, sums = history  # The latest first.
        total = -alpha * sum(q * s for q, s in zip(ratios, sums, strict=True))
        for j in range(1, degree + 1):
            total += ((alpha + 1) * j - k) * ratios[j] * weights[j - 1]
        weight = total / k
        history = (weight, *weights[:-1]), (sums[0] + weight, *sums[:-1])
        return history, sums[0] if summed else weights[0]

    start = (first, *[jnp.zeros_like(first)] * degree)
    _, series = jax.lax.scan(advance, (start, start), jnp.arange(1, count + 1, dtype=alpha.dtype))
    lags = range(len(terms.mixture))
    return sum(terms.mixture[lag] * jnp.pad(series, (lag, 0))[:count] for lag in lags)
