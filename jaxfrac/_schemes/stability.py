"""For which α in [1, 2] a scheme is stable.

A scheme is stable at α when
- its weights do not grow: the roots of q lie outside the unit disc, or are simple and on its edge;
- Re(z^−r W(z)) ≤ 0 on the unit circle, which makes every matrix of the scheme dissipative;
- P is positive definite on every grid: a2 < 1/4.
"""

from functools import lru_cache
from itertools import combinations, groupby

import numpy as np

from jaxfrac._schemes.fourier import evaluate_symbol
from jaxfrac._schemes.recipe import Recipe, Terms

_ROUND_OFF = 1e-12
_SCAN = np.linspace(1.0, 2.0, 65)
# Crowded towards θ = 0, where an instability near α = 1 or 2 starts.
_SCAN_ANGLES = np.pi * np.linspace(0, 1, 257)[1:] ** 2
_EDGE_ANGLES = np.pi * np.linspace(0, 1, 4097)[1:] ** 2


def weights_are_bounded(terms: Terms) -> bool:
    """Whether the weights are real and free of exponential growth, at a concrete α."""
    if not (np.isfinite(terms.quotient).all() and terms.quotient[0] > 0):
        return False
    inverse_roots = np.roots(terms.quotient)
    edge = inverse_roots[abs(inverse_roots) > 1 - 1e-6]
    simple = all(abs(a - b) > 1e-6 for a, b in combinations(edge, 2))
    return simple and bool((abs(edge) <= 1 + _ROUND_OFF).all())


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


def _is_stable(terms: Terms, angles: np.ndarray) -> bool:
    if not (terms.compact < 0.25 and weights_are_bounded(terms)):
        return False
    real_part = evaluate_symbol(terms, angles, np).real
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
