"""The powers of the distance that a solution has beside an end. Lengths are counted in cells.

There u = u₀ + x^μ (a + b x + c x^α + d x² + …), where k_own · sin π(α − μ) = k_other · sin πμ and
"own" is the derivative that starts at this end. At a wall there is no u₀, and μ − 1 stands for μ.
Drift adds x^(μ + l(α − 1)), in amounts that follow from a. Everything here describes a left end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfrac._jax.elementary import fading
from jaxfrac._linalg.low_rank import small_inverse
from jaxfrac._space.special import log_gamma, zeta_of_negative

LOWEST_ALPHA = 1.02  # where the corrections have faded out, as the powers run together
MOMENTS = 5
_DRIFT_TERMS = 4
_RISES = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [2, 0, 1], [1, 1, 0]])  # 0, 1, α, 2, α + 1
_RESONANCE = 0.02  # a drift power this near to μ + 1 turns into x^(μ+1) log x
_SPREAD = 0.005  # of the two powers whose difference stands for that logarithm


class Powers(NamedTuple):
    """A few functions φ = mix · x^exponents, and how much of each the first nodes hold."""

    exponents: Float[Array, " powers"]
    mix: Float[Array, "terms powers"]
    at_end: Float[Array, " terms"]  # the value that stands for each at x = 0
    fit: Float[Array, "terms terms+1"]  # from u at the first nodes to the amounts
    moments: Float[Array, "powers MOMENTS"]  # ζ(−σ), ζ(−σ − 1), …
    # Under P, whether L x^σ and (x^σ)′ count at the end node as at the next; if not, they count 0.
    counts: Float[Array, "2 powers"]

    def at(self, x: Float[Array, " points"]) -> Float[Array, "terms points"]:
        return _values(self.exponents, self.mix, self.at_end, x)

    def mass_row(self) -> Float[Array, " terms+1"]:
        """What the first nodes add to the trapezoidal rule, to make it exact for each φ (Navot)."""
        return -(self.at_end / 2 + self.mix @ self.moments[:, 0]) @ self.fit


def term_count(order: int, has_wall: bool) -> int:
    """More terms would lie beyond the scheme's order, and have no finite defect."""
    return 5 if order >= 4 else order + (has_wall and order <= 2)


def powers_at_end(
    alpha: Array,
    k_own: Array,
    k_other: Array,
    drift: Array,
    is_wall: Array,
    order: int,
    terms: int,
) -> Powers:
    """`drift` is the inward velocity times h^(α−1). `is_wall` is 0 or 1."""
    has_k = k_own + k_other > 0
    total = jnp.where(has_k, k_own + k_other, 1)
    own, other = jnp.where(has_k, k_own / total, 0.5), jnp.where(has_k, k_other / total, 0.5)
    beta = alpha - 1
    sine, cosine = own * jnp.sin(np.pi * (2 - alpha)), other + own * jnp.cos(np.pi * alpha)
    mu = 1 - jnp.arctan2(sine, cosine) / np.pi
    first = mu - is_wall
    # The drift against dispersion within one cell. Near α = 1 they are hard to tell apart.
    ratio = drift / (total * jnp.hypot(sine, cosine))
    strength = ratio**2 * (1 + (2 - alpha) ** 8 / (np.pi * beta) ** 2)

    # Near α = 2 the fourth power steps aside from the third.
    parts = jnp.stack([jnp.ones_like(alpha), alpha, 0.1 * fading(alpha, 2.0, 1.8)])
    rises = _RISES[:terms].astype(alpha.dtype) @ parts
    is_used = np.arange(terms, dtype=alpha.dtype) < term_count(order, False) + is_wall * float(
        order <= 2
    )
    rises = jnp.where(is_used, rises, -0.25)
    exponents, mix = first + rises, jnp.eye(terms, dtype=alpha.dtype)
    counts_rate = jnp.asarray(np.arange(terms) < 2, alpha.dtype)
    counts_slope = mix[0]
    if order > 1:
        bounded = ratio / jnp.sqrt(1 + (strength / 16) ** 2) ** 0.5
        more, amounts, continues = _drift_powers(alpha, first, bounded * (1 - 2 * is_wall))
        exponents = jnp.concatenate([exponents, more])
        mix = jnp.hstack([mix, jnp.outer(mix[0], amounts)])
        counts_rate = jnp.concatenate([counts_rate, jnp.ones_like(more)])
        counts_slope = jnp.concatenate([counts_slope, continues])
    # At a wall the end node holds the value that gives the leading power its mass.
    moments = zeta_of_negative(exponents[:, None] + np.arange(MOMENTS, dtype=alpha.dtype)[None])
    at_end = mix[:, 0] * is_wall * -2 * moments[0, 0]

    shares = _shares(alpha, strength, terms) * jnp.where(is_used & has_k, 1, 0.0)
    nodes = np.arange(terms, dtype=alpha.dtype) + 1 - is_wall
    fit = _nested_inverse(_values(exponents, mix, at_end, nodes).T, shares)
    from_values = jnp.pad(fit, ((0, 0), (0, 1)))
    from_rises = jnp.hstack([-fit.sum(axis=1, keepdims=True), fit])
    fit = jnp.where(is_wall > 0, from_values, from_rises)
    return Powers(exponents, mix, at_end, fit, moments, jnp.stack([counts_rate, counts_slope]))


def _values(exponents: Array, mix: Array, at_end: Array, x: Array) -> Array:
    is_inside = (x > 0)[None]
    logarithms = jnp.log(jnp.where(is_inside, x[None], 1))
    return jnp.where(is_inside, mix @ jnp.exp(exponents[:, None] * logarithms), at_end[:, None])


def _drift_powers(alpha: Array, first: Array, ratio: Array) -> tuple[Array, Array, Array]:
    """The powers that drift ties to x^first, their amounts, and whether each has a successor.

    Each one's dispersive flux balances the drift of the one before. As free terms they would make
    the operator unstable. Past x^(first+1) the free terms cover them well enough.
    """
    rises = (alpha - 1) * np.arange(1, _DRIFT_TERMS + 1, dtype=alpha.dtype)
    continues = fading(rises, 0.75, 0.9)
    is_reached = jnp.concatenate([jnp.ones(1, bool), continues[:-1] > 0])
    rises = jnp.where(is_reached, rises, 0.5)
    sigma, gap = first + rises, rises - 1
    # The flux of x^σ vanishes at gap = 0, so the factor on the amount is residue / gap.
    gammas = log_gamma(jnp.stack([sigma + 2 - alpha, sigma + 1]))
    residue = -ratio * jnp.exp(gammas[0] - gammas[1]) * jnp.sin(np.pi * (alpha - sigma))
    residue /= np.pi * jnp.sinc(gap) * (gap**2 + _RESONANCE**2)
    factors, parents = residue * gap * continues, residue
    for lag in range(_DRIFT_TERMS - 1):
        parents *= jnp.where(np.arange(_DRIFT_TERMS) > lag, factors[lag], 1)
    logarithm = parents.sum() * _RESONANCE**2 / (2 * _SPREAD)
    return (
        jnp.concatenate([sigma, first + np.array([1 + _SPREAD, 1 - _SPREAD], alpha.dtype)]),
        jnp.concatenate([parents * gap, logarithm * np.array([1, -1], alpha.dtype)]),
        jnp.pad(continues, (0, 2)),
    )


def _shares(alpha: Array, strength: Array, terms: int) -> Float[Array, " terms"]:
    """How far each term is in use. They fade where a scan found growing modes, and before."""
    leading = fading(alpha, 1.1, LOWEST_ALPHA) * fading(strength, 0.5**2, 1.0**2)
    third = leading * fading(alpha, 1.18, 1.1) * fading(strength, 0.4**2, 0.7**2)
    fifth = third * fading(strength, 0.2**2, 0.4**2)
    return jnp.stack([leading, leading, third, third, fifth])[:terms]


def _nested_inverse(values: Float[Array, "nodes terms"], shares: Array) -> Array:
    """A blend of the fits by the first term, the first two, and so on."""
    terms = len(shares)
    blocks = np.stack([np.outer(row, row) for row in np.tri(terms, dtype=bool)])
    identity = np.eye(terms, dtype=values.dtype)[None]
    inverses = jax.vmap(small_inverse)(jnp.where(blocks, values[None], identity))
    weights = shares - jnp.pad(shares[1:], (0, 1))
    return jnp.tensordot(weights, jnp.where(blocks, inverses, 0), 1)
