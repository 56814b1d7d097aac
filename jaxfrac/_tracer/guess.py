"""Starting values for a tracer fit, from the readings alone."""

import numpy as np
from scipy import special

from jaxfrac._tracer.model import (
    ALPHA,
    AMPLITUDE,
    BACKGROUND,
    DISPERSION,
    NAMES,
    VELOCITY,
    Release,
)
from jaxfrac._tracer.readings import Readings

_SAMPLE = 320  # readings that the starts are tried on
_ROOT_2PI = np.sqrt(2 * np.pi)


def thinned(readings: Readings) -> Readings:
    """A sample: half spread evenly over the rows, half where the signal is."""
    count = readings.c.size
    if count <= _SAMPLE:
        return readings
    marks = (np.arange(_SAMPLE // 2) + 0.5) / (_SAMPLE // 2)
    signal = np.cumsum(((readings.c - np.median(readings.c)) / np.ptp(readings.c)) ** 2)
    chosen = np.union1d((marks * count).astype(int), np.searchsorted(signal, marks * signal[-1]))
    return readings.take(chosen)


def first_guess(
    readings: Readings, release: Release, fixed: np.ndarray
) -> tuple[np.ndarray, float]:
    """The coordinates of the best Gaussian plume on a grid, and the time at which it is seen.

    The grid comes from the data, and so has no units: velocities that carry the plume to one of
    the readings, and widths that reach from there over 2, 4, 8, … of the others.
    """
    sample = thinned(readings.take(readings.t > 0)).unweighted()
    x, t, c, weights = sample.x, sample.t, sample.c, (sample.sigma.min() / sample.sigma) ** 2
    velocities = _velocities(sample, release) if np.isnan(fixed[VELOCITY]) else fixed[[VELOCITY]]
    reach = np.sort(abs(x - velocities[:, None] * t) / np.sqrt(t), axis=1)
    ranks = np.unique(np.geomspace(1, t.size - 1, 9).astype(int))
    widths = np.column_stack([reach[:, ranks] / 2, reach[:, -1:] * [1.5, 5]])
    widths = np.maximum(widths, 1e-6 * np.max(abs(x) / np.sqrt(t)))[:, :, None]

    def gaussian(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        started = np.where(t > 0, t, 1.0)
        deviation = widths * np.sqrt(2 * started)
        z = (velocities[:, None, None] * started - x) / deviation
        bell = np.exp(-(z**2) / 2) * (t > 0)
        return special.ndtr(z) * (t > 0) if release.step else bell / deviation / _ROOT_2PI, bell

    unit, bell = gaussian(t)
    if release.duration is not None:
        unit = unit - gaussian(t - release.duration)[0]
    amplitude, background = _linear_fit(unit, c, weights / weights.sum(), fixed)
    misfit = (c - background[..., None] - amplitude[..., None] * unit) ** 2 @ weights
    i, j = np.unravel_index(np.argmin(misfit), misfit.shape)

    time = float(np.exp(np.average(np.log(t), weights=bell[i, j] + 1e-12)))
    guess = np.zeros(len(NAMES))
    guess[[ALPHA, VELOCITY]] = 2.0, velocities[i] * time
    guess[DISPERSION] = np.log(widths[i, j, 0] * np.sqrt(time))
    guess[[AMPLITUDE, BACKGROUND]] = amplitude[i, j], background[i, j]
    return guess, time


def _velocities(sample: Readings, release: Release) -> np.ndarray:
    x, t = sample.x, sample.t
    strongest = np.argsort(abs(sample.c - np.median(sample.c)), kind="stable")[-8:]
    spread = np.quantile(x / t, np.linspace(0, 1, 41))
    beyond = np.outer(spread[[0, -1]], [0.0, 0.5, 0.8, 1.25, 2.0]).ravel()
    travel = t[strongest] - np.minimum(release.duration or 0.0, t[strongest]) / 2
    return np.unique(np.concatenate([spread, beyond, x[strongest] / travel]))


def _linear_fit(
    unit: np.ndarray, c: np.ndarray, weights: np.ndarray, fixed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best amplitude and background for each curve in `unit` (..., m). Weights sum to 1."""
    level_is_free = np.isnan(fixed[BACKGROUND])
    mean_unit = unit @ weights * level_is_free
    mean_c = c @ weights if level_is_free else fixed[BACKGROUND]
    centred = unit - mean_unit[..., None]
    power = centred**2 @ weights
    # The floor keeps a plume that misses the readings from reaching them by a vast amplitude.
    amplitude = (centred * (c - mean_c)) @ weights / (power + 1e-8 * np.median(power) + 1e-300)
    if not np.isnan(fixed[AMPLITUDE]):
        amplitude = np.full_like(amplitude, fixed[AMPLITUDE])
    return amplitude, mean_c - amplitude * mean_unit
