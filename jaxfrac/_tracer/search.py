"""The search for a tracer fit: several starts on a sample of the readings, then a polish on all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxfrac._fitting.least_squares import Box, Point, minimise, noise_floor, trust_region
from jaxfrac._tracer.guess import first_guess, thinned
from jaxfrac._tracer.model import (
    ALPHA,
    AMPLITUDE,
    DISPERSION,
    SKEW,
    VELOCITY,
    Release,
    plume_lag,
    plume_scale,
)
from jaxfrac._tracer.readings import Readings

LOW = np.array([1.01, -1.0, -np.inf, -np.inf, -np.inf, -np.inf])
HIGH = np.array([2.0, 1.0, np.inf, np.inf, np.inf, np.inf])
_SHAPES = ((1.85, -0.8), (1.85, 0.8), (1.5, -0.7), (1.5, 0.7), (1.2, 0.0))  # α and skew to start at
ROUNDS = 2 * len(_SHAPES) + 6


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

    @cached_property
    def _floor(self) -> float:
        c = self.readings.c
        logarithmic = self.readings.weighting == "log"
        return noise_floor(
            np.log(np.maximum(c, self.readings.limit)) if logarithmic else c / self.readings.sigma
        )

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
        box = Box(LOW[self.free], HIGH[self.free], scale[self.free], self._floor)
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
        if found[0].ssr == np.inf:
            raise ValueError(
                "The sum of squares overflows. Check the fixed values, or rescale the readings."
            )
        # A sample may rank two close optima wrongly, so each distinct one meets all the readings.
        close = [p for p in found if p.ssr <= found[0].ssr * (1 + 30 / p.residuals.size)]
        distinct = {tuple(np.round(self.coordinates(p)[:VELOCITY], 1)): p for p in reversed(close)}
        points = [self.point(self.coordinates(p)) for p in distinct.values()]
        # A model that suits a long record settles in ten steps. One that does not may never.
        steps = 150 if self.readings.c.size <= 2000 else 30
        return min((minimise(self.linearise, p, steps) for p in points), key=lambda p: p.ssr)

    def _explore(self, starts: Sequence[np.ndarray], tick: Callable[[], None]) -> list[Point]:
        found = []
        for start in {tuple(start[self.free]): start for start in starts}.values():
            point = self.point(start)
            found.append(trust_region(self.linearise, point, point.box.scale, 40, 1e-5)[0])
            tick()
        return sorted(found, key=lambda point: point.ssr)


def search_both(
    readings: Readings, release: Release, fixed: np.ndarray, tick: Callable[[], None]
) -> tuple[tuple[Search, Point], tuple[Search, Point]]:
    """The fractional search and its optimum, then the classical. Ticks at most `ROUNDS` times."""
    guess, time = first_guess(readings, release, fixed)
    fractional = Search(readings, release, fixed, time)
    held = fixed.copy()
    held[[ALPHA, SKEW]] = 2.0, np.nan_to_num(fixed[SKEW])
    if fixed[ALPHA] < 2:  # a dispersion given for another α has other units
        held[DISPERSION] = np.nan
    classical = replace(fractional, fixed=held)

    gaussian = classical.best([guess], tick)
    place = classical.coordinates(gaussian)
    if fixed[ALPHA] == 2:
        return (fractional, fractional.point(place)), (classical, gaussian)

    # A heavy tail can drag the classical optimum far from the peak. The first guess stays there.
    bases = [guess, place] if _apart(guess, place) else [guess]
    starts = [np.concatenate([shape, base[VELOCITY:]]) for base in bases for shape in _SHAPES]
    best = fractional.best(starts, tick)
    if _apart(place, found := fractional.coordinates(best)):
        gaussian = min(gaussian, classical.best([found], tick), key=lambda point: point.ssr)
    if fractional.free[ALPHA]:
        nested = fractional.point(classical.coordinates(gaussian))
        best = nested if nested.no_worse_than(best) else best
    return (fractional, best), (classical, gaussian)


def _apart(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two plumes differ much in place or in width."""
    shift, widening = abs(first - second)[[VELOCITY, DISPERSION]]
    return bool(shift > 0.5 * np.exp(first[DISPERSION]) or widening > 0.5)
