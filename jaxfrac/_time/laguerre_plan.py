"""Plans a Laguerre series: its passes, the length of their steps, and where each sum is cut off.

A sum is wanted at each lag, which is the time since the data last jumped. One pass serves the lags
of one piece that lie within a factor of 128. Nothing here has a derivative.

With σ = lag / γ, a mode that turns by N radians within the lag is carried by the terms near
k = (σ + N²/σ) / 2. Past those, a taper that is smooth in √k removes what is stiff. Its constants
come from a scan of the error over the left half plane, which `tests/time/test_laguerre.py` repeats.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxfrac._space.modes import Modes

_OCTAVES, BANDS = 7, 8  # of lags in one pass; and such passes that a piece may need
_PACES = np.geomspace(8, 2**24, 64)  # to choose from, for the σ of a pass's longest lag
_STEPS_AN_E_FOLDING = 100  # Terms past the lag grow too, and with longer steps would swamp the sum.


class Spectrum(NamedTuple):
    """What the plan must know of the equation."""

    axes: tuple[Modes, ...]
    growth: Array  # the largest rate, or 0
    quickest: Array  # the time of the fastest change
    lifetime: Array  # in e-foldings, after which a mode no longer matters

    def turns(self, lags: Float[Array, " T"]) -> Float[Array, " T"]:
        """The most radians by which a mode that matters has turned."""
        total = jnp.zeros_like(lags)
        for rates, most in self.axes:
            # Each wave stands for those up to the next.
            speed = jnp.maximum(jnp.abs(rates.imag[:, 1:]), jnp.abs(rates.imag[:, :-1]))
            damping = jnp.maximum(-rates.real[:, :-1], jnp.finfo(lags.dtype).tiny ** 0.5)
            limit = jnp.minimum(speed / damping * self.lifetime, most[None, 1:])
            total += jnp.minimum(lags[:, None, None] * speed[None], limit[None]).max(axis=(1, 2))
        return total


class Plan(NamedTuple):
    passes: Array  # how many are needed, which may be more than there is room for
    piece: Int[Array, " room"]
    gamma: Float[Array, " room"]
    pace: Float[Array, " room"]  # the σ of its longest lag
    terms: Float[Array, " room"]  # 0 for a pass that is not needed
    owner: Int[Array, " lags"]  # the pass of each lag; −1 for none
    taper: Float[Array, "2 lags"]  # the √k at which it starts and ends


def sharpness(dtype: np.dtype) -> float:
    """The taper errs by about e^(−3/4 · sharpness) of a mode that does not turn."""
    return 36.0 if dtype == np.float64 else 20.0


def taper_of(sigma: Array, turns: Array) -> Float[Array, "2 ..."]:
    sharp, blur = sharpness(sigma.dtype), turns / sigma
    start = jnp.sqrt((sigma + turns * blur) / 2) + jnp.sqrt(blur)
    stiff, slow = 0.55 * sharp**2 / sigma, 1.3 * sharp ** (4 / 3) / jnp.cbrt(sigma)
    return jnp.stack([start, start + jnp.sqrt(stiff + slow + 0.64 * sharp * blur)])


def plan_of(
    spectrum: Spectrum,
    lags: Float[Array, " lags"],
    pieces: Int[Array, " lags"],
    is_wanted: Bool[Array, " lags"],
    counts: tuple[int, int],
) -> Plan:
    """`counts` are those of the pieces, and of the passes that there is room for."""
    (piece_count, room), dtype = counts, lags.dtype
    lags = jnp.maximum(lags, spectrum.quickest)

    def largest(values: Array, groups: Array, count: int) -> Array:
        is_member = (groups[None] == np.arange(count, dtype=np.int32)[:, None]) & is_wanted[None]
        return jnp.where(is_member, values[None], 0).max(axis=1)

    owner, passes = jnp.zeros_like(pieces), is_wanted.any().astype(jnp.int32)
    if room > 1:
        longest = largest(lags, pieces, piece_count)[pieces]
        lags = jnp.maximum(lags, longest * 2.0 ** (0.5 - _OCTAVES * BANDS))
        bands = (jnp.log2(jnp.maximum(longest / lags, 1)) / _OCTAVES).astype(jnp.int32)
        keys, count = pieces * BANDS + bands, piece_count * BANDS
        ranks = np.tri(count, dtype=dtype) @ largest(jnp.ones_like(lags), keys, count)
        owner, passes = ranks.astype(jnp.int32)[keys] - 1, ranks[-1].astype(jnp.int32)
    top = jnp.maximum(largest(lags, owner, room), spectrum.quickest)
    parts = jnp.minimum(lags / top[owner], 1)

    octaves = 0.5 ** np.arange(_OCTAVES + 1 if lags.size > 1 else 1, dtype=dtype)
    least = 1 / jnp.maximum(largest(1 / parts, owner, room), 1)
    samples = jnp.maximum(octaves[None], least[:, None])
    turns = spectrum.turns((top[:, None] * samples).ravel()).reshape(samples.shape)
    paces = jnp.maximum(
        _PACES.astype(dtype)[None], (_STEPS_AN_E_FOLDING * spectrum.growth * top)[:, None]
    )
    costs = taper_of(paces[..., None] * samples[:, None], turns[:, None])[1].max(axis=-1)
    pace = jnp.where(costs <= costs.min(axis=1, keepdims=True), paces, 0).max(axis=1)

    # The turns rise with the lag, and no faster than it.
    bounds = turns[owner] * jnp.maximum(parts[:, None] / samples[owner], 1)
    taper = taper_of(pace[owner] * parts, bounds.min(axis=1))
    return Plan(
        passes=passes,
        piece=largest(pieces, owner, room),
        gamma=top / pace,
        pace=pace,
        terms=largest(taper[1] ** 2, owner, room),
        owner=jnp.where(is_wanted, owner, -1),
        taper=taper,
    )
