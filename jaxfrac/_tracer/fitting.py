"""`fit_tracer`: α, skew, velocity and dispersion from a tracer test, with no starting values."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxfrac._arguments import as_choice, as_number, require
from jaxfrac._display.progress import ProgressBar
from jaxfrac._tracer.evidence import assess, verdict
from jaxfrac._tracer.model import NAMES, Release
from jaxfrac._tracer.readings import Readings, read
from jaxfrac._tracer.result import TracerFit
from jaxfrac._tracer.search import ROUNDS, search_both

_ALLOWED = {
    "alpha": (lambda v: (v > 1) & (v <= 2), "is out of range. Give 1 < alpha ≤ 2."),
    "skew": (lambda v: abs(v) <= 1, "is out of range. Give −1 ≤ skew ≤ 1."),
    "dispersion": (lambda v: v > 0, "is not positive. Give a positive number."),
    "amplitude": (lambda v: v != 0, "leaves no tracer to fit. Give its true size, or free it."),
}


def fit_tracer(
    x: ArrayLike,
    t: ArrayLike,
    c: ArrayLike,
    *,
    release: str = "pulse",
    duration: float | None = None,
    fixed: Mapping[str, float] | None = None,
    background: float | str = 0.0,
    weighting: str = "uniform",
    sigma: ArrayLike | None = None,
    progress: bool = False,
) -> TracerFit:
    """Fit fractional and classical transport to tracer readings, and say which they support.

    The model is the resident concentration on the open line, after a release at x = 0 and t = 0:

        pulse:  c = background + amplitude · f(z) / scale
        step:   c = background + amplitude · (1 − F(z))
        z = (x − velocity · t) / scale,     scale = (dispersion · t · |cos(πα/2)|)^(1/α)

    where f and F are `stable_pdf` and `stable_cdf` at α and skew. Before the release it is the
    background. α is sought from 1.01 to 2, and skew from −1 to 1.

    Args:
        x, t, c: position, time and reading, in any units and any order; at most 200,000. x and t
            broadcast to the shape of c: one x gives a breakthrough curve, one t a snapshot.
        release: "pulse" or "step".
        duration: how long a step lasts. The same front, delayed by it, is subtracted.
        fixed: values to hold, by name: alpha, skew, velocity, dispersion or amplitude.
        background: a number, or "fit".
        weighting: "uniform"; "sqrt", each residual over √c; or "log", residuals of log c. With
            the last two, a reading below the detection limit counts as at the limit, and with "log"
            it has no residual while the model is below the limit too. The limit is the smallest
            positive reading, or three times the median negative one in size if that is larger.
        sigma: the readings' standard deviations, in place of a weighting.
        progress: show a bar on standard error.

    The fit runs in float64 whatever JAX's setting, and cannot itself be traced.

    Raises `ValueError` for NaN, shapes that do not match, readings that are all equal, too few
    readings after the release, or an unknown name or impossible value in the options.
    """
    with jax.enable_x64(True):
        source, held = _release(release, duration), _held(fixed, background)
        readings = read(x, t, c, weighting, sigma)
    _require_signal(readings, int(np.isnan(held).sum()))

    with ProgressBar("Fitting", ROUNDS, enabled=progress) as bar:
        ticks = count(1)
        searches = search_both(readings, source, held, lambda: bar.update(next(ticks)))
        fractional, classical = (assess(*each) for each in searches)
        choice = verdict(fractional, classical)
        bar.update(ROUNDS)
    return replace(fractional.fit, verdict=choice, classical=replace(classical.fit, verdict=choice))


def _release(release: Any, duration: Any) -> Release:
    step = as_choice("release", release, ("pulse", "step")) == "step"
    if duration is None:
        return Release(step)
    length = as_number("duration", duration)
    require("duration", length, lambda v: v > 0, "is not positive. Give how long the input lasts.")
    if not step:
        raise ValueError(
            f"duration = {float(length):g} does not go with a pulse, which is instantaneous. "
            "For an input that lasts, set release to 'step'."
        )
    return Release(step, float(length))


def _held(fixed: Any, background: Any) -> np.ndarray:
    """The six parameters, with NaN for each that is to be fitted."""
    fixed = {} if fixed is None else fixed
    if not isinstance(fixed, Mapping):
        raise ValueError(f"fixed = {fixed!r:.60} is not a dict. Give one such as {{'skew': 0}}.")
    held = dict.fromkeys(NAMES, np.nan)
    if not isinstance(background, str):
        held["background"] = float(as_number("background", background))
    elif background != "fit":
        raise ValueError(f"background = {background!r} is not known. Give a number, or 'fit'.")
    if "background" in fixed and held["background"] != 0:
        raise ValueError(f"background = {background!r} is also in fixed. Give it once.")
    for name, value in fixed.items():
        label = f"fixed[{as_choice('a name in fixed', name, NAMES)!r}]"
        held[name] = float(as_number(label, value))
        if name in _ALLOWED:
            require(label, held[name], *_ALLOWED[name])
    return np.array(list(held.values()))


def _require_signal(readings: Readings, unknowns: int) -> None:
    after = readings.take(readings.t > 0)
    needed = max(unknowns + 1, 2)
    if after.c.size < needed:
        early = " after the release (t > 0)" if after.c.size < readings.c.size else ""
        raise ValueError(
            f"There are {after.c.size} readings{early}, too few for {unknowns} parameters. "
            f"Give at least {needed} readings, or fix some parameters."
        )
    if np.ptp(after.c) == 0:
        level = "zero" if after.c[0] == 0 else f"{after.c[0]:g}"
        raise ValueError(
            f"All readings after the release are {level}, so there is no tracer curve to fit. "
            "Check that these are the concentrations."
        )
    if not after.x.any():
        raise ValueError("x = 0 for every reading. Give the distance from the release.")
    if np.ptp(after.x) == 0 and np.ptp(after.t) == 0:
        raise ValueError("All readings share one x and one t. Give a curve in time or in space.")
    if readings.weighting in ("sqrt", "log") and np.count_nonzero(after.c >= readings.limit) < 2:
        raise ValueError(
            f"weighting = {readings.weighting!r} needs readings that are clearly positive, and "
            "these are not. Use 'uniform'."
        )
