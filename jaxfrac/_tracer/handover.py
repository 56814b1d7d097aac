"""A fitted model as a `Problem` for the solver."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxfrac._tracer.readings import Readings
from jaxfrac._tracer.setup import Setup

if TYPE_CHECKING:
    from jaxfrac._problem import Problem

_PADDING = 8.0  # plume scales between the plume and an end of the solver's domain


def problem_of(
    setup: Setup,
    readings: Readings,
    values: Mapping[str, float],
    domain: tuple[float, float] | None,
) -> "Problem":
    from jaxfrac._problem import Dirichlet, Front, PointMass, Problem

    if "duration" in values and not setup.below_inlet:
        raise ValueError(
            f"A release with duration = {values['duration']:g} has no Problem on the open line: it "
            "is the difference of two fronts that start at different times, and a Problem has one "
            "initial state. Use predict, or solve a step twice and subtract."
        )
    if (
        setup.below_inlet
        or setup.name not in ("classical", "stable")
        or values.keys() & {"decay", "background_slope"}
    ):
        raise ValueError(f"The {setup.name} model with this set-up has no Problem. Use predict.")
    dispersion, skew = values["dispersion"], values.get("skew", 0.0)
    amplitude, background = values["amplitude"], values.get("background", 0.0)
    upstream = background + amplitude * setup.step
    return Problem(
        alpha=values.get("alpha", 2.0),
        k_left=dispersion * (1 + skew) / 2,
        k_right=dispersion * (1 - skew) / 2,
        velocity=values["velocity"],
        domain=_open_domain(readings, values) if domain is None else domain,
        initial=Front(0.0, upstream, background)
        if setup.step
        else PointMass(0.0, amplitude, background=background),
        left=Dirichlet(upstream),
        right=Dirichlet(background),
    )


def _open_domain(readings: Readings, values: Mapping[str, float]) -> tuple[float, float]:
    alpha, skew = values.get("alpha", 2.0), values.get("skew", 0.0)
    times = np.linspace(0, readings.t.max() - values.get("released_at", 0.0), 50)
    spread = np.sin(np.pi / 2 * (alpha - 1))
    scales = (values["dispersion"] * times * spread) ** (1 / alpha)
    bulk = values["velocity"] * times - skew * np.sin(np.pi / 2 * (2 - alpha)) / spread * scales
    places, padding = np.concatenate([bulk, readings.x]), _PADDING * scales[-1]
    return float(places.min() - padding), float(places.max() + padding)
