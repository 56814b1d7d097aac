"""The search for one model's fit: several starts on a sample of the readings, then all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxfrac._fitting.least_squares import (
    Box,
    Point,
    levenberg_marquardt,
    minimise,
    noise_floor,
    settle_on_bounds,
    trust_region,
)
from jaxfrac._tracer.coordinates import Coordinates, Place
from jaxfrac._tracer.guess import thinned
from jaxfrac._tracer.linearised import linearised
from jaxfrac._tracer.readings import Readings

_POLISHED = 4  # of the distinct optima


@dataclass(frozen=True)
class Search:
    """The least-squares problem of one model."""

    readings: Readings
    coordinates: Coordinates

    @cached_property
    def _floor(self) -> float:
        c = self.readings.c
        logarithmic = self.readings.weighting == "log"
        return noise_floor(
            np.log(np.maximum(c, self.readings.limit)) if logarithmic else c / self.readings.sigma
        )

    def linearise(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        readings, coordinates = self.readings, self.coordinates
        with np.errstate(all="ignore"):  # a wild trial step overflows, and is then turned down
            values, chain = coordinates.values(vector)
            model, jacobian = linearised(
                coordinates.setup, values, readings.x, readings.t, coordinates.names
            )
            residuals, slopes = readings.residuals(model)
            return residuals, -slopes[:, None] * (jacobian @ chain)

    def point(self, place: Place, vector: np.ndarray | None = None) -> Point:
        low, high, scale = self.coordinates.bounds(place, np.ptp(self.readings.c))
        vector = self.coordinates.vector(place) if vector is None else vector
        return Point.at(vector, self.linearise, Box(low, high, scale, self._floor))

    def place(self, point: Point) -> dict[str, float]:
        with np.errstate(all="ignore"):
            return self.coordinates.place(point.vector)

    def optima(
        self, starts: Sequence[Place], tick: Callable[[], None], of_use: float = np.inf
    ) -> list[Point]:
        """The lowest optimum that any start leads to, then those close to it.

        One whose sum of squares is above `of_use` is left rough.
        """
        few = thinned(self.readings)
        sample = self if few is self.readings else replace(self, readings=few)
        if self.readings.weighting in ("sqrt", "log"):
            # Weighted, the tails can hold a poor start in a false minimum. The peak alone cannot.
            pilot = replace(sample, readings=few.unweighted())
            starts = [*starts, self.place(pilot._explore(starts, lambda: None, np.inf)[0])]
        found = sample._explore(starts, tick, of_use)
        if found[0].ssr == np.inf:
            return found[:1]
        # A sample may rank two close optima wrongly, so each distinct one meets all the readings.
        close = [p for p in found if p.ssr <= found[0].ssr * (1 + 30 / p.residuals.size)]
        shapes = np.isin(self.coordinates.names, list(self.coordinates.setup.model.shapes))
        points = list({tuple(np.round(p.vector[shapes], 1)): p for p in reversed(close)}.values())
        if sample is not self or self._reflects:
            points = [self.point(self.place(p), p.vector) for p in points]
        points.sort(key=lambda point: point.ssr)
        polished = [self._polished(p) if p.ssr < of_use else p for p in points[:_POLISHED]]
        return sorted(polished + points[_POLISHED:], key=lambda point: point.ssr)

    @property
    def _reflects(self) -> bool:
        """The stable law costs enough for SciPy's method, which is at home with skew on a bound."""
        setup = self.coordinates.setup
        return setup.name == "stable" and not setup.below_inlet

    def _explore(
        self, starts: Sequence[Place], tick: Callable[[], None], of_use: float
    ) -> list[Point]:
        found = []
        for start in {tuple(self.coordinates.vector(start)): start for start in starts}.values():
            point = self.point(start)
            if self._reflects:
                found.append(trust_region(self.linearise, point, point.box.scale, 40, 1e-5)[0])
            else:
                found.append(levenberg_marquardt(self.linearise, point, 40, 1e-4, of_use))
            tick()
        return sorted(found, key=lambda point: point.ssr)

    def _polished(self, point: Point) -> Point:
        # A model that suits a long record settles in ten steps. One that does not may never.
        steps = 150 if self.readings.c.size <= 2000 else 30
        if not self._reflects:
            point = levenberg_marquardt(self.linearise, point, steps // 2, 1e-10)
            if point.converged:
                return settle_on_bounds(self.linearise, point)
            steps //= 2
        return minimise(self.linearise, point, steps)
