"""Whether the data support a model, once the plain explanations have been tried."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jaxfrac._tracer.evidence import AS_WELL, Evidence
from jaxfrac._tracer.guess import Guess, first_guess
from jaxfrac._tracer.setup import SAMPLINGS
from jaxfrac._tracer.study import Optimum, Study

# The test has one direction, but skew is free to pick it. At 2 %, it errs less than one time in 20.
_SIGNIFICANCE = 0.02
_ON_BOUND = 1e-3  # in α
_PATTERN = 0.5  # residuals with more autocorrelation hold more than noise
_HOPELESS = 1.5  # a rough fit with this many times the sum of squares will not catch up
_GUESSED_ON = 60  # readings


@dataclass(frozen=True)
class Change:
    """Another set-up: a sampling, and parameters that are fitted too."""

    sampling: str
    freed: tuple[str, ...] = ()


@dataclass
class Judge:
    """Judges the models of one study, which share the classical fits of other set-ups."""

    study: Study
    _tried: dict[Change, Optimum | None] = field(default_factory=dict)

    @cached_property
    def classical(self) -> Evidence:
        return Evidence(self.study.readings, self.study.optimum("classical"))

    def verdict(self, evidence: Evidence) -> tuple[str, list[str], list[str]]:
        """The verdict, the advice that comes before all other warnings, and notes to follow."""
        model = evidence.best.coordinates.setup.model
        verdict = _against_classical(evidence, self.classical)
        if verdict == "classical" or model.name == "classical":
            return verdict, self._misfit(), []
        advice, explained = self._wrong_setup(evidence, supported=verdict != "undetermined")
        if explained:
            return "undetermined", advice, []
        if verdict == "undetermined":
            return verdict, [], []
        return verdict, [], advice + ([] if model.memory else list(self._storage(evidence)))

    def _misfit(self) -> list[str]:
        """Advice, where the classical fit leaves a pattern that another set-up removes."""
        plain = self.classical.best
        if self.classical.errors.autocorrelation < _PATTERN or plain.ssr < self.classical.variance:
            return []
        changes = self._changes(Change(self.study.setup.sampling))
        fits = {change: self._fitted(change, plain.ssr) for change in changes}
        left = {change: fit.ssr for change, fit in fits.items() if fit and fit.ssr < plain.ssr / 3}
        return [self._advice(min(left, key=left.__getitem__), [], plain.ssr, 0.0)] if left else []

    def _storage(self, evidence: Evidence) -> Iterator[str]:
        own, margin = evidence.best.ssr, AS_WELL * evidence.variance
        try:
            ssr = self.study.optimum("exchange", of_use=_HOPELESS * (own + margin)).ssr
        except ValueError:
            return
        if ssr <= own + margin and ssr - own < (self.classical.best.ssr - own) / 2:
            how = "better" if ssr < max(own - margin, own / 2) else "as well"
            yield (
                f"A storage zone fits {how} (SSR "
                f"{ssr:.4g} against {own:.4g}), so the tail does not show that jumps are the "
                "cause. Compare the models with compare_tracer, or --model all."
            )

    def _wrong_setup(self, evidence: Evidence, supported: bool) -> tuple[list[str], bool]:
        """Advice where classical transport comes close under another set-up, and whether that
        explains the curve."""
        own, plain = evidence.best.ssr, self.classical.best.ssr
        margin = AS_WELL * evidence.variance
        # In slow enough noise any fit is as good as any other. To explain the curve, a set-up must
        # come as close as the model in plain terms too.
        white = own / max(evidence.errors.freedom, 1)
        close = min(margin, max(own / 10, 2 * AS_WELL * white, evidence.best.point.box.floor**2))
        self.study.tick()

        def ssr(change: Change) -> float:
            found = self._fitted(change, _HOPELESS * (own + margin))
            return np.inf if found is None else found.ssr

        def merit(change: Change) -> float:
            return ssr(change) + len(change.freed) * AS_WELL * min(white, ssr(change) / count) / 2

        def mends(change: Change) -> bool:
            return ssr(change) < (plain + own) / 2 and (supported or plain - ssr(change) > margin)

        def explains(change: Change) -> bool:
            lost, fit = ssr(change) - own, self._tried[change]
            if fit is None or not mends(change) or lost > close * (self._size(change) == 1):
                return False
            # A logger is often started before the release. The other way round asks for more.
            earlier = fit.values.get("released_at", 0) < self.study.fixed.get("released_at", 0)
            readings = self.study.readings
            return not earlier or Evidence(readings, fit).errors.autocorrelation < _PATTERN

        count = self.study.readings.c.size
        changes = list(self._changes(Change(self.study.setup.sampling))) if plain > own else []
        nearest = min(changes, key=merit, default=None)
        if nearest is None or not mends(nearest):
            return [], False
        if not any(map(explains, changes)) and ssr(nearest) < 3 * (own + margin):
            changes = list(self._changes(nearest))
        found = sorted(filter(explains, changes), key=merit)
        if not found:
            return [self._advice(nearest, [], own, margin)] * (ssr(nearest) < own + margin), False
        slack = AS_WELL * ssr(found[0]) / count
        others = [each for each in found[1:] if merit(each) < merit(found[0]) + slack]
        return [self._advice(found[0], others, own, close)], True

    def _size(self, change: Change) -> int:
        return len(change.freed) + (change.sampling != self.study.setup.sampling)

    def _changes(self, base: Change) -> Iterator[Change]:
        """The set-ups that differ from `base` in one more thing."""
        readings, setup, fixed = self.study.readings, self.study.setup, self.study.fixed
        downstream = (readings.x >= 0).all() and self.classical.best.values["velocity"] > 0
        if base.sampling == setup.sampling and downstream:
            for sampling in SAMPLINGS[setup.inflow is not None :]:
                if sampling != setup.sampling:
                    yield replace(base, sampling=sampling)
        level = "background_slope" if np.isnan(fixed.get("background", 0.0)) else "background"
        for name in (level, "released_at") if np.ptp(readings.t) else ("background",):
            if name not in base.freed and not np.isnan(fixed.get(name, 0.0)):
                yield replace(base, freed=(*base.freed, name))

    def _fitted(self, change: Change, of_use: float) -> Optimum | None:
        if change not in self._tried:
            study, plain = self.study, self.classical.best
            held = plain.coordinates.fixed
            fixed = {**held, **dict.fromkeys(change.freed, np.nan)}
            setup = replace(study.setup, name="classical", sampling=change.sampling)
            self._tried[change] = None
            if study.readings.c.size > len(plain.coordinates.names) + len(change.freed) + 1:
                other = Study(study.readings, setup, fixed, self._guess(change, fixed))
                try:
                    self._tried[change] = other.optimum("classical", of_use=of_use)
                except ValueError:
                    return None
        return self._tried[change]

    def _guess(self, change: Change, fixed: Mapping[str, float]) -> Guess:
        """Only a background can have led the first guess astray."""
        study = self.study
        if "background" in change.freed:
            return first_guess(study.readings, study.setup, fixed, _GUESSED_ON)
        return study.guess

    def _advice(self, change: Change, others: list[Change], own: float, margin: float) -> str:
        causes, fit = [], self._tried[change]
        assert fit is not None
        if change.sampling != self.study.setup.sampling:
            causes.append(f"with {change.sampling} sampling")
        if "background" in change.freed:
            causes.append(f"on a background of {fit.values['background']:.4g}")
        if "background_slope" in change.freed:
            causes.append("on a background that drifts")
        if "released_at" in change.freed:
            shift = fit.values["released_at"] - self.study.fixed.get("released_at", 0.0)
            causes.append(f"after a release {abs(shift):.4g} {'later' if shift > 0 else 'earlier'}")
        also = " or ".join(self._options(other)[0] for other in others)
        flags, keywords = self._options(change)
        return (
            f"Try {flags} ({keywords} in Python): classical transport {' and '.join(causes)} fits "
            f"{'better' if fit.ssr < max(own - margin, own / 2) else 'about as well'} "
            f"(SSR {fit.ssr:.4g} against {own:.4g}), "
            f"with velocity {fit.values['velocity']:.4g} and dispersion "
            f"{fit.values['dispersion']:.4g}.{f' With {also} it does too.' if also else ''}"
        )

    def _options(self, change: Change) -> tuple[str, str]:
        """A change as flags, and as keywords."""
        options = (
            {} if change.sampling == self.study.setup.sampling else {"sampling": change.sampling}
        )
        for name in change.freed:
            options |= {"background": "drift"} if name == "background_slope" else {name: "fit"}
        return (
            " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items()),
            ", ".join(f"{name}={value!r}" for name, value in options.items()),
        )


def _against_classical(evidence: Evidence, classical: Evidence) -> str:
    best, model = evidence.best, evidence.best.coordinates.setup.model
    transport = {name for name in evidence.names if name in model.transport}
    blank = bool(transport) and transport <= set(evidence.undetermined)
    alpha = model.shapes["alpha"] if "alpha" in evidence.names else None
    # α pressed against 1 says only that neither model suits the data.
    pressed = alpha is not None and best.values["alpha"] <= alpha.low + _ON_BOUND
    if evidence.lone_readings or evidence.is_noise:
        return "undetermined"
    extra = len(evidence.names) - len(classical.names)
    needed = _SIGNIFICANCE / 2 ** max(extra - 2, 0)
    differs = model.name != "classical" and best.found_by.setup.name != "classical"
    if differs and evidence.chance_of_gain(classical.best) < needed:
        supported = "fractional" if model.name == "stable" else model.name
        return "undetermined" if pressed or blank else supported
    # To find no sign of a heavy tail means nothing, if the data could not have shown any.
    blind = alpha is not None and evidence.intervals["alpha"] == (alpha.low, alpha.high)
    blind = pressed or (model.name == "stable" and (blind or blank))
    vague = classical.lone_readings or classical.is_noise or classical.undetermined
    erratic = classical.best.ssr > 2 * best.ssr  # a far better fit, in noise too irregular to trust
    exact = classical.best.point.no_worse_than(best.point)
    return "undetermined" if blind or vague or (erratic and not exact) else "classical"
