"""The search for a tracer fit: starting values from the data, several starts, then a polish."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jaxfrac._inference.least_squares import Box, Point, minimise, trust_region
from jaxfrac._inference.readings import Readings
from jaxfrac._inference.tracer_model import (
    ALPHA,
    AMPLITUDE,
    BACKGROUND,
    DISPERSION,
    NAMES,
    SKEW,
    VELOCITY,
    Release,
    plume_lag,
    plume_scale,
)

LOW = np.array([1.01, -1.0, -np.inf, -np.inf, -np.inf, -np.inf])
HIGH = np.array([2.0, 1.0, np.inf, np.inf, np.inf, np.inf])
SHAPES = ((1.85, -0.8), (1.85, 0.8), (1.5, -0.7), (1.5, 0.7), (1.2, 0.0))  # α and skew to start at
_SAMPLE = 320  # readings that the starts are tried on


@dataclass(frozen=True)
class Search:
    """A least-squares problem in coordinates that stay well apart for every α and in any units.

    Velocity and dispersion both diverge as α → 1 while the plume stays put. So the coordinates in
    their places are the position of the plume's bulk, and the logarithm of its scale, at `time`.
    """

    readings: Readings
    release: Release
    fixed: np.ndarray  # (6,), NaN where free
    time: float

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.fixed)

    def values(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All six parameters at the free coordinates (p,), and their Jacobian (6, p)."""
        # A step along the imaginary axis gives exact derivatives of these few operations.
        rows = np.tile(self.fixed.astype(complex)[:, None], vector.size + 1)
        rows[self.free] = vector[:, None] + 1e-60j * np.eye(vector.size, vector.size + 1)
        alpha = rows[ALPHA]
        if self.free[DISPERSION]:
            rows[DISPERSION] = (
                np.exp(rows[DISPERSION]) / plume_scale(alpha, 1, self.time)
            ) ** alpha
        if self.free[VELOCITY]:
            scale = plume_scale(alpha, rows[DISPERSION], self.time)
            rows[VELOCITY] = (rows[VELOCITY] + plume_lag(alpha, rows[SKEW]) * scale) / self.time
        return rows[:, -1].real, rows[:, :-1].imag * 1e60

    def linearise(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):  # a wild trial step overflows, and is then turned down
            values, chain = self.values(vector)
            model, jacobian = self.release.concentration(values, self.readings.x, self.readings.t)
            residuals, slopes = self.readings.residuals(model)
            return residuals, -slopes[:, None] * (jacobian @ chain)

    def point(self, coordinates: np.ndarray) -> Point:
        """The problem at six coordinates, of which the fixed ones are ignored."""
        width, spread = np.exp(coordinates[DISPERSION]), np.ptp(self.readings.c)
        scale = np.array([0.2, 0.5, width, 0.5, abs(coordinates[AMPLITUDE]) / 2 or spread, spread])
        box = Box(LOW[self.free], HIGH[self.free], scale[self.free])
        return Point.at(coordinates[self.free], self.linearise, box)

    def coordinates(self, point: Point) -> np.ndarray:
        """All six coordinates of a point."""
        result = self.values(point.vector)[0]
        scale = plume_scale(result[ALPHA], result[DISPERSION], self.time)
        bulk = result[VELOCITY] * self.time - plume_lag(result[ALPHA], result[SKEW]) * scale
        result[[VELOCITY, DISPERSION]] = bulk, np.log(scale)
        return result

    def best(self, starts: Sequence[np.ndarray], tick: Callable[[], None]) -> Point:
        """The lowest optimum that any start leads to."""
        sample = replace(self, readings=thinned(self.readings))
        if self.readings.weighting in ("sqrt", "log"):
            # Weighted, the tails can hold a poor start in a false minimum. The peak alone cannot.
            pilot = replace(sample, readings=sample.readings.unweighted())
            starts = [*starts, self.coordinates(pilot._explore(starts, lambda: None)[0])]
        found = sample._explore(starts, tick)
        # A sample may rank two close optima wrongly, so each distinct one meets all the readings.
        close = [p for p in found if p.ssr <= found[0].ssr * (1 + 30 / p.residuals.size)]
        distinct = {tuple(np.round(self.coordinates(p)[:VELOCITY], 1)): p for p in reversed(close)}
        points = [self.point(self.coordinates(p)) for p in distinct.values()]
        return min((minimise(self.linearise, p, 150) for p in points), key=lambda p: p.ssr)

    def _explore(self, starts: Sequence[np.ndarray], tick: Callable[[], None]) -> list[Point]:
        found = []
        for start in {tuple(start[self.free]): start for start in starts}.values():
            point = self.point(start)
            found.append(trust_region(self.linearise, point, point.box.scale, 40, 1e-5)[0])
            tick()
        return sorted(found, key=lambda point: point.ssr)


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
        return special.ndtr(z) * (t > 0) if release.step else bell / deviation / 2.5066, bell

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
