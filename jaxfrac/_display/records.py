"""Tracer records in panels: raw, with what was cut or is in doubt, or with their fits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import shorten
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from jaxfrac._display.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 24
_NAMED_CURVES = 8  # more would bury the plot under its legend


class Trace(NamedTuple):
    kind: Literal["readings", "unused", "trouble", "model"]
    name: str  # for the legend, or empty
    along: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Panel:
    title: str
    along_label: str
    value_label: str
    traces: Sequence[Trace]


def panels_figure(panels: Sequence[Panel]) -> "Figure":
    columns = math.ceil(math.sqrt(len(panels) / 1.5)) if len(panels) > 1 else 1
    rows = math.ceil(len(panels) / columns)
    size = (10, 5) if len(panels) == 1 else (max(10, 4 * columns), 3 * rows)
    figure = new_figure(figsize=size)
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        curves = sum(trace.kind == "readings" for trace in panel.traces)
        has_model = any(trace.kind == "model" for trace in panel.traces)
        for trace in panel.traces:
            is_dense = len(trace.along) > 1500
            is_named = trace.kind != "readings" or curves <= _NAMED_CURVES
            style: dict[str, object] = {
                "readings": {"marker": ".", "linewidth": 0 if has_model else 0.5},
                "unused": {"marker": ".", "linestyle": "", "color": "0.7"},
                "trouble": {"marker": "x", "linestyle": "", "color": "red", "markersize": 7},
                "model": {"color": "black", "linewidth": 1},
            }[trace.kind]  # type: ignore[assignment]
            (line,) = axes.plot(trace.along, trace.values, markersize=2 if is_dense else 6)
            line.set(rasterized=is_dense, label=plain(trace.name) if is_named else "", **style)
        labels = (plain(_short(label)) for label in (panel.along_label, panel.value_label))
        axes.set(xlabel=next(labels), ylabel=next(labels))
        axes.set_title(plain(panel.title[-60:]), loc="left", fontsize="medium")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(
                loc="upper right" if sum(len(t.along) for t in panel.traces) > 5000 else "best",
                fontsize="small",
            )
    return figure


def _short(label: str) -> str:
    return shorten(label, 40, placeholder=" …") if " " in label[:38] else label[:40]
