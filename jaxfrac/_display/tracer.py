"""The figure of a tracer fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from jaxfrac._display.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINES: Final = ("-", "--")
_MARKERS = ("o", "x")
_NAMED_CURVES = 8  # more would bury the plot under its legend


@dataclass(frozen=True)
class Curve:
    """One station or snapshot: its readings, and for each model a line and the residuals."""

    name: str
    along: np.ndarray
    observed: np.ndarray
    line: np.ndarray
    models: Sequence[np.ndarray]
    residuals: Sequence[np.ndarray]


def tracer_figure(
    curves: Sequence[Curve],
    model_names: Sequence[str],
    along_label: str,
    value_label: str,
    residual_label: str,
) -> "Figure":
    """Data and models above their residuals: linear on the left, logarithmic on the right."""
    from matplotlib import colormaps
    from matplotlib.lines import Line2D

    figure = new_figure(figsize=(11, 6.5))
    values, residuals = figure.subplots(2, 2, sharex="col", height_ratios=[3, 1])
    named = len(curves) <= _NAMED_CURVES
    colours: Sequence[Any] = [f"C{i}" for i in range(len(curves))]
    if not named:
        colours = list(colormaps["viridis"](np.linspace(0, 0.9, len(curves))))
    dense = sum(curve.along.size for curve in curves) > 1500
    dots: dict[str, Any] = {
        "linestyle": "",
        "markersize": 1.5 if dense else 3.5,
        "rasterized": dense,
    }

    for curve, colour in zip(curves, colours, strict=True):
        # One curve leaves colour free to tell the models apart.
        inks = ["black", "C3"] if len(curves) == 1 else [colour, colour]
        for top, bottom in zip(values, residuals, strict=True):
            top.plot(curve.along, curve.observed, marker="o", color=colour, alpha=0.55, **dots)
            for i, model in enumerate(curve.models):
                top.plot(curve.line, model, _LINES[i], color=inks[i], linewidth=1.2)
                style = {"marker": _MARKERS[i], "color": inks[i], "alpha": 0.5 if i else 0.9}
                bottom.plot(curve.along, curve.residuals[i], zorder=3 - i, **style, **dots)

    inks = ["black", "C3" if len(curves) == 1 else "black"]
    handles = [
        Line2D([], [], color=inks[i], linestyle=_LINES[i], marker=_MARKERS[i], markersize=4)
        for i in range(len(model_names))
    ]
    labels = list(model_names)
    if named:
        handles += [Line2D([], [], color=c, linestyle="", marker="o", alpha=0.55) for c in colours]
        labels += [curve.name for curve in curves]
    figure.legend(handles, map(plain, labels), loc="outside upper center", ncols=5, frameon=False)

    for top, bottom in zip(values, residuals, strict=True):
        top.set_ylabel(plain(value_label))
        bottom.set(xlabel=plain(along_label), ylabel=plain(residual_label))
        bottom.axhline(0, color="grey", linewidth=0.6)
    _make_logarithmic(values[1], curves)
    return figure


def _make_logarithmic(axes: Any, curves: Sequence[Curve]) -> None:
    """Frame the readings, not the models: a Gaussian tail would take the axis to 1e-300."""
    along = np.concatenate([curve.along for curve in curves])
    observed = np.concatenate([curve.observed for curve in curves])
    if (positive := observed[observed > 0]).size:
        axes.set_ylim(max(positive.min() / 3, positive.max() * 1e-8), positive.max() * 2)
        axes.set_yscale("log", nonpositive="mask")
    if along.min() > 0 and along.max() > 10 * along.min():
        axes.set_xscale("log")
