"""What tracer data do and do not show of one model: its errors, intervals and warnings."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxfrac._fitting.noise import Curves
from jaxfrac._fitting.parameters import Layout
from jaxfrac._fitting.result import describe
from jaxfrac._fitting.uncertainty import Uncertainty
from jaxfrac._tracer.linearised import linearised
from jaxfrac._tracer.readings import Readings
from jaxfrac._tracer.result import TracerFit
from jaxfrac._tracer.search import Search
from jaxfrac._tracer.setup import COMMON
from jaxfrac._tracer.study import Optimum

AS_WELL = 3.84  # a fit that is worse by fewer noise variances lies within a 95 % interval
_BLIP = 20.0  # noise variances that a plume can gain from noise alone


@dataclass(frozen=True)
class Evidence:
    """One model's optimum, with what the readings say of it."""

    readings: Readings
    best: Optimum

    @cached_property
    def _linear(self) -> tuple[np.ndarray, np.ndarray]:
        """The fitted concentrations, and the weighted Jacobian."""
        best, readings = self.best, self.readings
        setup = (best.found_by if self._on_edge else best.coordinates).setup
        every = {**best.coordinates.setup.own, **best.values}
        used = (*setup.model.transport, *COMMON)
        values = {name: value for name, value in every.items() if name in used}
        with np.errstate(all="ignore"):
            model, jacobian = linearised(setup, values, readings.x, readings.t, self.names)
        return model, readings.residuals(model)[1][:, None] * np.nan_to_num(
            jacobian, posinf=0, neginf=0
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self.best.coordinates.names

    @cached_property
    def errors(self) -> Uncertainty:
        return self._uncertainty(self._linear[1])

    @property
    def variance(self) -> float:
        """The unit in which a difference between two sums of squares is judged."""
        white = self.best.ssr / max(self.errors.freedom, 1)
        return max(self.errors.smooth_variance or white, self.best.point.box.floor**2)

    def chance_of_gain(self, simpler: Optimum) -> float:
        """The probability that noise alone would put this fit so far ahead of a simpler one."""
        change = simpler.point.residuals - self.best.point.residuals
        if (gain := simpler.ssr - self.best.ssr) <= 0:
            return 1.0
        if gain > 200 * self.variance:  # beyond doubt, along any direction
            return 0.0
        errors = self._uncertainty(np.column_stack([self.best.point.jacobian, change]))
        return errors.chance_of_gain(change[self._informative], gain)

    @cached_property
    def lone_readings(self) -> int:
        """How many single readings the fit rests on; 0 if enough lie on the peak or front."""
        # A reading of leverage near 1 is met exactly whatever its error, which residuals then hide.
        alone = int(np.count_nonzero(self.errors.leverage > 0.9))
        return alone if alone >= 2 and 2 * alone > np.sum(self.errors.leverage) + 1e-6 else 0

    @property
    def is_noise(self) -> bool:
        """Whether the curve is no more than a plume fitted to the largest blip of the noise."""
        values, readings = self.best.values, self.readings
        level = values.get("background", 0.0) + values.get("background_slope", 0.0) * readings.t
        without = readings.residuals(level)[0]
        white = self.best.ssr / max(self.errors.freedom, 1)
        return "amplitude" in self.names and without @ without - self.best.ssr < _BLIP * white

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Of the free parameters, whether or not the fit rests on single readings."""
        reaches = dict(zip(self.names, self.errors.half_widths, strict=True))
        intervals = {name: self._interval(name, reach) for name, reach in reaches.items()}
        for ssr, values in self._rivals:
            # On the edge of its model the fit's own errors leave out the way to the rival.
            room = max(1 - (ssr - self.best.ssr) / (AS_WELL * self.variance), 0) * self._on_edge
            for name, (low, high) in intervals.items():
                ends = [low, high, *self._range_at(name, values)]
                if room and np.isfinite(values[name]):
                    ends += self._interval(name, np.sqrt(room) * reaches[name], values[name])
                intervals[name] = min(ends), max(ends)
        return intervals

    @cached_property
    def _rivals(self) -> list[tuple[float, dict[str, float]]]:
        """Other values that fit as well, after their SSR. A linearisation cannot see them."""
        if (coordinates := self.best.coordinates).setup.name in ("classical", "stable"):
            return []
        limit = self.best.ssr + AS_WELL * self.variance
        found = [rival for rival in self.best.rivals if rival[0] <= limit]
        if (start := self.best.searched) is not None and not self.lone_readings:
            # A few points fall short of the region that they lie in, so they are given more room.
            limit += 0.3 * AS_WELL * self.variance
            points = Search(self.readings, coordinates).witnesses(start, limit)
            found += [(point.ssr, coordinates.values(point.vector)[0]) for point in points]
        return found

    @property
    def _on_edge(self) -> bool:
        """At 0, a slope in a capacity, a rate or a tempering is infinite or says nothing."""
        parameters = self.best.coordinates.setup.model.parameters
        return any(p.unit and self.best.values[p.name] == 0 for p in parameters)

    @cached_property
    def undetermined(self) -> list[str]:
        return [name for name in self.names if self._too_wide(name, *self.intervals[name])]

    def fit(self, shown: Mapping[str, float]) -> TracerFit:
        """The result, with no verdict yet. `shown` is its `params`."""
        best, readings, names, lone = self.best, self.readings, self.names, self.lone_readings
        intervals = {n: self._interval(n, np.inf) for n in names} if lone else self.intervals
        idle_skew = "skew" in names and best.values["alpha"] == 2
        slid = best.became is not None and best.coordinates.setup.name != "stable"
        flagged = [n for n in self.undetermined if not (lone or (idle_skew and n == "skew"))]
        model = self._linear[0]
        low, high = np.array([intervals[name] for name in names]).reshape(-1, 2).T
        fields = describe(
            Layout(dict.fromkeys(names, ())),
            np.array([best.values[name] for name in names]),
            (low, high),
            self.errors,
            best,
            np.isin(names, flagged),
            float(np.linalg.norm(readings.residuals(model)[1] * model)),
            "Check the kind of release and the background, or fix a parameter.",
        )
        if lone:
            fields["warnings"].insert(
                0,
                f"The parameters are not determined by the data: the fit rests on {lone} single "
                "readings, and passes through them whatever their errors. Sample the peak or front "
                "more densely.",
            )
        elif self.is_noise:
            fields["warnings"].insert(
                0,
                "The parameters are not determined by the data: the readings show no curve beyond "
                "their noise. Check that these are the concentrations.",
            )
        elif idle_skew:
            fields["warnings"].append(
                "skew is not determined by the data: it has no effect at α = 2."
            )
        if slid:
            fields["warnings"] = [text for text in fields["warnings"] if "its bound" not in text]
            fields["warnings"].insert(
                bool(lone),
                f"The fit has become the simpler {best.became} model. Quote that one: "
                f"model={best.became!r}, or --model {best.became}.",
            )

        free = [list(shown).index(name) for name in names]
        covariance = np.zeros((len(shown), len(shown)))
        covariance[np.ix_(free, free)] = self.errors.covariance
        fields |= {
            "params": {name: float(value) for name, value in shown.items()},
            "stderr": dict(zip(shown, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
            "intervals": {
                name: tuple(map(float, intervals.get(name, (value, value))))
                for name, value in shown.items()
            },
            "covariance": covariance,
            "residuals": best.point.residuals[np.argsort(readings.row)].reshape(readings.shape),
        }
        setup = best.coordinates.setup
        return TracerFit(
            **fields,
            model=setup.name,
            became=best.became,
            classical=None,
            verdict="",
            _setup=setup,
            _readings=readings,
            _values={name: float(value) for name, value in best.values.items()},
            _free=names,
            _errors=None if lone else self.errors,
            _rivals=[values for _, values in self._rivals],
        )

    @cached_property
    def _informative(self) -> np.ndarray:
        """All readings but those that log weighting passes over, which would only pad the count."""
        return self.readings.residuals(self._linear[0])[1] > 0

    def _uncertainty(self, jacobian: np.ndarray) -> Uncertainty:
        used = self._informative
        readings, model = self.readings.take(used), self._linear[0][used]
        sigma, linked = 1 / readings.residuals(model)[1], np.diff(readings.curve) == 0
        curves = Curves(readings.c, model, sigma, readings.weighting == "sigma", linked)
        return Uncertainty(self.best.point.residuals[used], jacobian[used], curves)

    def _interval(self, name: str, reach: float, value: float | None = None) -> tuple[float, float]:
        setup = self.best.coordinates.setup
        value = self.best.values[name] if value is None else value
        shape = setup.model.shapes.get(name)
        if shape and not shape.unit:
            return max(value - reach, min(shape.low, value)), min(value + reach, shape.high)
        # Dispersion goes as a length to the power α, so it is its logarithm that errs evenly.
        forward = name == "velocity" and setup.flows_forward
        if not (shape or forward or name in ("dispersion", "duration")):
            return value - reach, value + reach
        if value == 0:
            return 0.0, np.inf
        with np.errstate(over="ignore"):
            factor = np.exp(reach / value)
            return value / factor, value * factor

    def _range_at(self, name: str, rival: Mapping[str, float]) -> tuple[float, float]:
        """The values of one parameter that give a rival's curve."""
        setup, value = self.best.coordinates.setup, rival[name]
        if name in ("skew", "tempering") and rival["alpha"] == 2:
            return self._interval(name, np.inf)
        if "capacity" not in self.names or 0 < rival["capacity"] < np.inf:
            return value, value
        if rival["capacity"] == 0 and name in ("capacity", "rate", "order"):
            return self._interval(name, np.inf)
        # A store that fills at once slows the plume and nothing more, whatever its capacity.
        grows = name in ("velocity", "dispersion") or (name == "amplitude" and not setup.step)
        far = np.copysign(np.inf, value) if grows and "velocity" in self.names else value
        return min(value, far), max(value, far)

    def _too_wide(self, name: str, low: float, high: float) -> bool:
        coordinates, values = self.best.coordinates, self.best.values
        if shape := coordinates.setup.model.shapes.get(name):
            return high > shape.widest * low if shape.unit else high - low > shape.widest
        alpha, age = values.get("alpha", 2.0), coordinates.frame.time - values.get("released_at", 0)
        scale = (values["dispersion"] * age * np.sin(np.pi / 2 * (alpha - 1))) ** (1 / alpha)
        widest = {
            "velocity": 2 * max(abs(values["velocity"]), scale / age),
            "dispersion": 30 * values["dispersion"],
            "amplitude": 2 * abs(values["amplitude"]),
            "duration": 2 * values.get("duration", 0.0),
            "released_at": 2 * age,
        }
        return bool(high - low > widest.get(name, np.finfo(float).max))
