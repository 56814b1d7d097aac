"""The readings and some fits of them, as the plain arrays that a figure is drawn from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxfrac._display.tracer import Curve, tracer_figure
from jaxfrac._tracer.readings import Readings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_CURVES = 24


@dataclass(frozen=True)
class Drawn:
    name: str
    predict: Callable[[np.ndarray, np.ndarray], np.ndarray]
    residuals: np.ndarray


def figure_of(
    readings: Readings,
    fits: Sequence[Drawn],
    position_label: str,
    time_label: str,
    value_label: str,
) -> "Figure":
    curves, labels = [], np.unique(readings.curve)
    chosen = np.unique(np.linspace(0, labels.size - 1, _DRAWN_CURVES).round()).astype(int)
    for label in labels[chosen]:
        part = readings.take(readings.curve == label)
        along, across = (part.x, part.t) if readings.snapshots else (part.t, part.x)
        if np.ptp(across):  # scattered points have no line between them to follow
            line, name, points = along, "readings", (part.x, part.t)
        else:
            line = np.union1d(
                np.linspace(along[0], along[-1], 300), along[:: 1 + along.size // 200]
            )
            name = f"{time_label if readings.snapshots else position_label} = {across[0]:g}"
            points = (line, across[:1]) if readings.snapshots else (across[:1], line)
        models = [fit.predict(*points) for fit in fits]
        residuals = [fit.residuals.ravel()[part.row] for fit in fits]
        curves.append(Curve(name, along, part.c, line, models, residuals))
    figure = tracer_figure(
        curves,
        [fit.name for fit in fits],
        position_label if readings.snapshots else time_label,
        value_label,
        "residual" if readings.weighting == "uniform" else "weighted residual",
    )
    if len(curves) < labels.size:
        figure.axes[0].set_title(f"{len(curves)} of {labels.size} curves")
    return figure
