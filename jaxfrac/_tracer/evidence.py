"""What tracer data do and do not show: errors, warnings, and the choice between the models."""

from dataclasses import dataclass

import numpy as np

from jaxfrac._fitting.least_squares import Point
from jaxfrac._fitting.noise import Curves
from jaxfrac._fitting.parameters import Layout
from jaxfrac._fitting.result import describe
from jaxfrac._fitting.uncertainty import Uncertainty
from jaxfrac._tracer.model import (
    ALPHA,
    AMPLITUDE,
    BACKGROUND,
    DISPERSION,
    NAMES,
    SKEW,
    VELOCITY,
    plume_scale,
)
from jaxfrac._tracer.result import TracerFit
from jaxfrac._tracer.search import HIGH, LOW, Search

# The test has one direction, but skew is free to pick it. At 2 %, it errs less than one time in 20.
_SIGNIFICANCE = 0.02


@dataclass(frozen=True)
class Evidence:
    """One model's fit, with what the comparison of models needs."""

    fit: TracerFit
    search: Search
    best: Point
    model: np.ndarray  # the fitted concentrations
    resolved: bool  # whether enough readings lie on the peak or front
    undetermined: np.ndarray  # (6,)


def assess(search: Search, best: Point) -> Evidence:
    """The result for one model."""
    readings, free = search.readings, search.free
    values = search.values(best.vector)[0]
    model, jacobian = search.release.concentration(values, readings.x, readings.t)
    slopes = readings.residuals(model)[1]
    errors = _uncertainty(search, best, model, slopes[:, None] * jacobian[:, free])

    half_widths = np.zeros(len(NAMES))
    half_widths[free] = errors.half_widths
    low, high = _intervals(values, half_widths)
    undetermined = free & _too_wide(values, low, high, search.time)
    # A reading of leverage near 1 is met exactly whatever its error, which the residuals then hide.
    alone = np.count_nonzero(errors.leverage > 0.9)
    unresolved = alone >= 2 and 2 * alone > np.sum(errors.leverage) + 1e-6
    if unresolved:
        low[free], high[free] = (each[free] for each in _intervals(values, half_widths + np.inf))

    layout = Layout({name: () for name, fitted in zip(NAMES, free, strict=True) if fitted})
    idle_skew = (np.arange(len(NAMES)) == SKEW) & free & (values[ALPHA] == 2)
    interval, flagged = (
        (low[free], high[free]),
        (undetermined & ~idle_skew)[free] & (not unresolved),
    )
    data_norm = float(np.linalg.norm(slopes * model))
    remedy = "Check the kind of release and the background, or fix a parameter."
    fields = describe(layout, values[free], interval, errors, best, flagged, data_norm, remedy)
    if unresolved:
        fields["warnings"].insert(
            0,
            f"The parameters are not determined by the data: the fit rests on {alone} single "
            "readings, and passes through them whatever their errors. Sample the peak or front "
            "more densely.",
        )
    elif idle_skew.any():
        fields["warnings"].append("skew is not determined by the data: it has no effect at α = 2.")

    shown = len(NAMES) if free[BACKGROUND] else BACKGROUND
    covariance = np.zeros((shown, shown))
    covariance[np.ix_(free[:shown], free[:shown])] = errors.covariance
    everything = Layout(dict.fromkeys(NAMES[:shown], ()))
    fields |= {
        "params": everything.by_name(values),
        "stderr": everything.by_name(np.sqrt(np.diag(covariance))),
        "intervals": {NAMES[i]: (float(low[i]), float(high[i])) for i in range(shown)},
        "covariance": covariance,
        "residuals": best.residuals[np.argsort(readings.row)].reshape(readings.shape),
    }
    fit = TracerFit(**fields, classical=None, verdict="", _search=search, _values=values)
    return Evidence(fit, search, best, model, not unresolved, undetermined)


def verdict(fractional: Evidence, classical: Evidence) -> str:
    """Which model the data support: "fractional", "classical" or "undetermined"."""
    search, best = fractional.search, fractional.best
    change = classical.best.residuals - best.residuals
    gain, chance = classical.best.ssr - best.ssr, 1.0
    if gain > 0 and fractional.fit.params["alpha"] < 2:
        errors = _uncertainty(
            search, best, fractional.model, np.column_stack([best.jacobian, change])
        )
        chance = errors.chance_of_gain(change[_informative(search, fractional.model)], gain)
    if not fractional.resolved:
        return "undetermined"
    if chance < _SIGNIFICANCE:  # α pressed against 1 says only that neither model suits the data
        pressed = search.free[ALPHA] and fractional.fit.params["alpha"] == LOW[ALPHA]
        return "undetermined" if pressed else "fractional"
    # To find no sign of a heavy tail means nothing, if the data could not have shown any.
    blind = fractional.fit.intervals["alpha"] == (LOW[ALPHA], HIGH[ALPHA])
    vague = not classical.resolved or classical.undetermined.any()
    erratic = gain > best.ssr  # a far better fit, but noise too irregular to trust it
    return "undetermined" if blind or vague or erratic else "classical"


def _informative(search: Search, model: np.ndarray) -> np.ndarray:
    """All readings but those that log weighting passes over, which would only pad the count."""
    return search.readings.residuals(model)[1] > 0


def _uncertainty(
    search: Search, best: Point, model: np.ndarray, jacobian: np.ndarray
) -> Uncertainty:
    used = _informative(search, model)
    readings, model = search.readings.take(used), model[used]
    sigma, linked = 1 / readings.residuals(model)[1], np.diff(readings.curve) == 0
    curves = Curves(readings.c, model, sigma, readings.weighting == "sigma", linked)
    return Uncertainty(best.residuals[used], jacobian[used], curves)


def _intervals(values: np.ndarray, half_widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low = np.maximum(values - half_widths, np.minimum(LOW, values))
    high = np.minimum(values + half_widths, HIGH)
    # Dispersion goes as a length to the power α, so it is its logarithm that errs evenly.
    with np.errstate(over="ignore"):
        factor = np.exp(half_widths[DISPERSION] / values[DISPERSION])
        low[DISPERSION], high[DISPERSION] = values[DISPERSION] / factor, values[DISPERSION] * factor
    return low, high


def _too_wide(values: np.ndarray, low: np.ndarray, high: np.ndarray, time: float) -> np.ndarray:
    spreading = plume_scale(values[ALPHA], values[DISPERSION], time) / time
    widest = np.full(len(NAMES), np.finfo(float).max)
    widest[[ALPHA, SKEW]] = 0.75, 1.5
    widest[VELOCITY] = 2 * max(abs(values[VELOCITY]), spreading)
    widest[DISPERSION] = 30 * values[DISPERSION]
    widest[AMPLITUDE] = 2 * abs(values[AMPLITUDE])
    return high - low > widest
