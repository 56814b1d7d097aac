"""Lone readings that no tracer curve passes through.

A curve rises once and falls once, or the reverse. So a reading far beyond both its neighbours is a
spike, unless it could be the curve's own peak, too sharp for the sampling.
"""

import numpy as np

_NOISES = 7  # how far a spike stands out, in standard deviations
_MOST_CANDIDATES = 200


def spikes(t: np.ndarray, c: np.ndarray) -> list[int]:
    """The indices of the spikes among at least 8 readings in order of time."""
    before, after = np.append(c[1], c[:-1]), np.append(c[1:], c[-2])
    excess = c - np.clip(c, np.minimum(before, after), np.maximum(before, after))
    calm, noise = c - excess, noise_of(c)
    least = max(_NOISES * noise, 0.08 * np.ptp(calm[2:-2]))
    found = np.flatnonzero(np.abs(excess) > least)
    candidates: list[int] = []
    for i in found[np.argsort(-np.abs(excess[found]), kind="stable")][:_MOST_CANDIDATES].tolist():
        # A spike makes its neighbours stand out too. Of two, blame the one further from the rest.
        if i - 1 not in candidates and i + 1 not in candidates:
            rivals = [j for j in (i, i - 1, i + 1) if 0 <= j < len(c) and abs(excess[j]) > least]
            candidates.append(min(rivals, key=lambda j: _travel(c, i, j)))
    candidates = sorted(set(candidates))
    others = np.delete(np.arange(len(c)), candidates)
    if len(others) < 6 or np.ptp(c[others]) <= _NOISES * noise:
        return []  # Without them there is no curve.
    return [i for i in candidates if _is_spike(t, c * np.sign(excess[i]), i, others, noise)]


def noise_of(c: np.ndarray) -> float:
    """A robust standard deviation of the noise, from differences that a smooth curve lacks."""
    return float(np.median(np.abs(np.diff(c, 3))) / (0.6745 * np.sqrt(20))) if len(c) > 3 else 0.0


def _travel(c: np.ndarray, centre: int, without: int) -> float:
    """How much the readings about `centre` bend, if one of them is taken out."""
    near = [j for j in range(max(centre - 3, 0), min(centre + 4, len(c))) if j != without]
    return float(np.abs(np.diff(c[near], 2)).sum())


def _is_spike(t: np.ndarray, y: np.ndarray, i: int, others: np.ndarray, noise: float) -> bool:
    """Whether reading `i`, which stands above its neighbours in `y`, is a spike."""
    place = int(np.searchsorted(others, i))
    left, right = others[max(place - 8, 0) : place][::-1], others[place : place + 8]
    sides = [side for side in (left, right) if len(side)]
    rest = y[others]
    top, span = max(y[side[0]] for side in sides), np.ptp(rest)
    excess = y[i] - top
    # Noise often grows with the signal.
    scatter = max(noise, _local_noise(y[np.concatenate([left[::-1], right])]))
    if excess < max(_NOISES * scatter, 0.1 * span + 0.2 * abs(top - np.median(rest))):
        return False
    # What the slope beside it adds over the gap: large where the sampling is sparse or uneven.
    climbs = [_climb(t, y, i, side) for side in sides if len(side) > 1]
    if len(sides) == 1:
        is_outside = y[i] - rest.max() > 0.1 * span
        is_back = top - rest.min() < 0.2 * span and y[i] > 0  # on a curve's baseline
        if not (is_outside or is_back) or excess < 5 * abs(climbs[0]):
            return False
        if y[i] <= 0 and i == 0 and rest.max() - top > 0.3 * span:
            return False  # A clean first sample, before a quick rise.
    elif excess < 3 * min(climbs):
        return False
    base = min(np.median(rest[:3]), np.median(rest[-3:]), rest[0], rest[-1])
    height = rest.max() - base
    if height < 0.5 * span or top - base < 0.3 * height:
        return True  # The curve's own peak is elsewhere, or points the other way.
    heights = [(y[side[:2]] - base) / (top - base) for side in sides]
    is_resolved = all(h.min() > 0.5 for h in heights) and excess > 3 * max(map(abs, climbs))
    # On a limb, the curve goes on to a higher peak of its own, and comes from a gentler slope.
    is_on_limb = top - base < 0.9 * height and all(
        h.max() > 0.2 or y[side[:3]].max() <= top for h, side in zip(heights, sides, strict=True)
    )
    goes_on = any(y[side[:4]].max() - top > 0.1 * height for side in sides)
    return bool(is_resolved or (is_on_limb and goes_on))


def _local_noise(y: np.ndarray) -> float:
    """The scatter of a few readings: how far they zigzag, which a sharp smooth peak does not."""
    steps = np.diff(y)
    turns = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))[steps[1:] * steps[:-1] < 0]
    return float(np.sqrt(np.mean(np.sort(turns)[:-1] ** 2))) if len(turns) > 2 else 0.0


def _climb(t: np.ndarray, y: np.ndarray, i: int, side: np.ndarray) -> float:
    gap, step = abs(t[i] - t[side[0]]), abs(t[side[0]] - t[side[1]])
    return float((y[side[0]] - y[side[1]]) * (max(1.0, gap / step) if step else 1.0))
