"""A near-exact inverse of an operator whose coefficients vary.

Past its first few terms the kernel is a smooth power law, and a dozen or so decaying exponentials
fit it to five digits. Each exponential is a running sum, so the fitted operator is semiseparable,
and can be factorised exactly. The coefficients themselves are not approximated: they may jump,
vanish or span many decades, and the iteration still takes two or three steps.
"""

from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfrac._linalg import Coupling, SemiseparableInverse
from jaxfrac._space.operator import Operator

_BLOCK = 48
_NEAR = 8  # neighbours that keep their exact entries


@cache
def _exponential_fit(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Decay rates, sample lags, and the matrix that turns samples into amplitudes."""
    span = max(n - _NEAR, 2)
    rates = np.geomspace(0.1 / span, 1.2, int(np.log(12 * span) / 0.9) + 2)
    lags = np.unique(np.round(np.geomspace(1, span, 200)).astype(int) - 1)
    # Weighted as the fastest power law that occurs, so that the error is small in relative terms.
    weights = lags + float(_NEAR)
    design = weights[:, None] * np.exp(-np.outer(lags, rates))
    norms = np.linalg.norm(design, axis=0)
    return rates, lags, np.linalg.pinv(design / norms, rcond=1e-7) / norms[:, None] * weights


def _fit(sequence: Float[Array, " m"], first: int, n: int) -> tuple[Array, Float[Array, " m"]]:
    """Amplitudes c with sequence[first + k] ≈ Σ c · exp(−rate · k), and the fitted sequence."""
    rates, lags, to_amplitudes = _exponential_fit(n)
    samples = sequence.at[first + lags].get(mode="clip")
    amplitudes = jnp.asarray(to_amplitudes, sequence.dtype) @ samples
    lag = jnp.arange(sequence.shape[0], dtype=sequence.dtype) - first
    tail = jnp.exp(-jnp.outer(jnp.maximum(lag, 0), jnp.asarray(rates, sequence.dtype))) @ amplitudes
    return amplitudes, jnp.where(lag < 0, sequence, tail)


def _coupling(operator: Operator, kernel: Array, wall: Array, starts: Array) -> Coupling:
    """How earlier nodes reach the blocks that begin at `starts`, given the fitted amplitudes.

    The state before the block at s is Σ λ^(s − NEAR − 1 − j) · weight_j · u_j over j < s − NEAR,
    one sum for each ratio λ, followed by the NEAR values before s.
    """
    dtype, n = kernel.dtype, operator.n
    rates = _exponential_fit(n)[0]
    ratios = jnp.asarray(np.exp(-rates), dtype)
    powers = jnp.asarray(np.exp(-np.outer(np.arange(_BLOCK + 1), rates)), dtype)
    inner_weight = kernel * jnp.asarray(np.expm1(-rates), dtype)
    count, within = len(rates), jnp.arange(_BLOCK)

    def one_block(start: Array) -> Coupling:
        rows, leaving = start + within, (start - _NEAR + within)[:, None]
        after, before = (
            jnp.where((rows >= 0) & (rows <= n), gain[0][rows], 0)[:, None]
            for gain in (operator.after, operator.before)
        )
        far = (after * ratios[None] - before) * powers[:-1]
        read = jnp.hstack([far, operator.entries(rows[:, None], leaving[:_NEAR].T)])
        weights = jnp.where(leaving == 0, (wall - kernel)[None], inner_weight[None])
        gathered = jnp.where(leaving >= 0, weights * powers[-2::-1], 0).T
        # Columns: the old sums, the old near values, the block's own values.
        update = jnp.block(
            [
                [jnp.diag(powers[-1]), gathered, jnp.zeros((count, _NEAR), dtype)],
                [jnp.zeros((_NEAR, count + _BLOCK), dtype), jnp.eye(_NEAR, dtype=dtype)],
            ]
        )
        return Coupling(read, update[:, : count + _NEAR], update[:, count + _NEAR :])

    return jax.vmap(one_block)(starts)


def approximate_inverse(operator: Operator) -> SemiseparableInverse:
    n = operator.n
    kernel_amplitudes, kernel = _fit(operator.kernel, _NEAR + operator.offset - 1, n)
    wall_amplitudes, wall = jax.vmap(lambda values: _fit(values, _NEAR, n))(operator.wall)
    fitted = replace(operator, kernel=kernel, wall=wall)

    starts = jnp.arange(0, n + 1, _BLOCK)
    nodes = starts[:, None] + jnp.arange(_BLOCK)[None]
    lower = _coupling(fitted, kernel_amplitudes, wall_amplitudes[0], starts)
    read, carry, write = _coupling(
        fitted.mirrored(), kernel_amplitudes, wall_amplitudes[1], n - nodes[:, -1]
    )
    return SemiseparableInverse.factorise(
        fitted.entries(nodes[:, :, None], nodes[:, None, :]),
        lower,
        Coupling(read[:, ::-1], carry, write[:, :, ::-1]),
    )
