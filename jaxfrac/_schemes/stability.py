"""For which α in [1, 2] a scheme is stable.

A scheme is stable at α when
- its weights do not grow: the roots of q lie outside the unit disc, or are simple and on its edge;
- Re(z^−r W(z)) ≤ 0 on the unit circle, which makes every matrix of the scheme dissipative;
- P is positive definite on every grid: a2 < 1/4.
"""

from functools import lru_cache
from itertools import groupby

import numpy as np

from jaxfrac._arguments import Reals
from jaxfrac._schemes.fourier import symbol
from jaxfrac._schemes.recipe import Recipe, Terms

_ROUND_OFF = 1e-12
_SCAN = np.linspace(1.0, 2.0, 65)
# Crowded towards θ = 0, where an instability near α = 1 or 2 starts.
_SCAN_ANGLES = np.pi * np.linspace(0, 1, 257)[1:] ** 2
_EDGE_ANGLES = np.pi * np.linspace(0, 1, 4097)[1:] ** 2


def weights_are_bounded(terms: Terms) -> Reals | np.bool_:
    """Whether the weights are real and free of exponential growth. α may be traced."""
    # Read from the highest power down, q is the polynomial of the inverse roots. A multiple root
    # on the circle is a root of its derivative too; all the derivative's other roots lie inside.
    inverse = list(terms.quotient)
    slope = [c * power for power, c in zip(range(len(inverse) - 1, 0, -1), inverse, strict=False)]
    round_off = 256 * float(np.finfo(terms.quotient.dtype).eps)
    with np.errstate(all="ignore"):
        inside = _roots_within(inverse, 1 + round_off) & _roots_within(slope, 1 - 1e-6)
    return (terms.quotient[0] > 0) & inside


@lru_cache(maxsize=256)
def stable_intervals(recipe: Recipe) -> tuple[tuple[float, float], ...]:
    """The closed intervals of stable α, from a scan whose edges are then bisected."""
    stable = [_is_stable(recipe.at(alpha), _SCAN_ANGLES) for alpha in _SCAN]
    intervals = []
    for is_stable, group in groupby(range(len(_SCAN)), stable.__getitem__):
        if is_stable:
            run = list(group)
            intervals.append((_edge(recipe, run[0], -1), _edge(recipe, run[-1], 1)))
    return tuple(intervals)


def in_words(intervals: tuple[tuple[float, float], ...]) -> str:
    """Where a scheme is stable, rounded inward, so that the α named is itself stable."""
    spans = [
        f"α = {low:.5g}"
        if high - low < 1e-4
        else f"{np.ceil(low * 1e4) / 1e4:g} ≤ α ≤ {np.floor(high * 1e4) / 1e4:g}"
        for low, high in intervals
    ]
    return " and ".join(spans) or "no α from 1 to 2"


def _roots_within(polynomial: list[Reals], radius: float) -> Reals | np.bool_:
    """The Schur–Cohn test, for coefficients from the highest power down."""
    scaled = [c / radius**k for k, c in enumerate(polynomial)]
    within: Reals | np.bool_ = np.True_
    while len(scaled) > 1:
        reflection = scaled[-1] / scaled[0]
        within = (reflection > -1) & (reflection < 1) & within
        scaled = [a - reflection * b for a, b in zip(scaled[:-1], scaled[:0:-1], strict=True)]
    return within


def _is_stable(terms: Terms, angles: np.ndarray) -> bool:
    if not (terms.compact < 0.25 and weights_are_bounded(terms)):
        return False
    real_part = symbol(terms, angles).real
    return bool((real_part <= _ROUND_OFF * angles**terms.alpha).all())


def _edge(recipe: Recipe, index: int, direction: int) -> float:
    """The last stable α on the way from the stable `_SCAN[index]` to its unstable neighbour."""
    inside = float(_SCAN[index])
    if not 0 <= index + direction < len(_SCAN):
        return inside
    outside = float(_SCAN[index + direction])
    for _ in range(24):
        middle = (inside + outside) / 2
        if _is_stable(recipe.at(middle), _EDGE_ANGLES):
            inside = middle
        else:
            outside = middle
    return inside
