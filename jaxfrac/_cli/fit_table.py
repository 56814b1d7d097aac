"""The fits of several files or groups, as one table: in words, CSV or JSON, and one plot."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxfrac import __version__, _files
from jaxfrac._cli import fit_report
from jaxfrac._cli.fit_models import FittedCurve, ModelOptions, fit_curve
from jaxfrac._cli.terminal import as_json, note
from jaxfrac._display.progress import ProgressBar
from jaxfrac._display.records import MOST_PANELS, Panel, Trace, panels_figure
from jaxfrac._display.table import Table
from jaxfrac._display.text import printable, quoted
from jaxfrac._fitting.result import rounded, span
from jaxfrac._tables import DataTable, TracerData, TracerOptions, read_curves

TABLE_SUFFIXES = (".csv", ".json")


@dataclass
class Entry:
    """One curve on its way through the command. An error ends its way, and no other's."""

    file: Path
    group: str | None
    data: TracerData | None = None
    error: str = ""
    curve: FittedCurve | None = None
    result: dict[str, Any] = field(default_factory=dict)  # the JSON of `curve`

    @property
    def title(self) -> str:
        return f"{self.file}" + ("" if self.group is None else f", curve {quoted(self.group)}")

    def record(self) -> dict[str, object]:
        return {"file": str(self.file), "group": self.group, "error": self.error or None}


def entries_of(file: Path, options: TracerOptions, table: DataTable | None = None) -> list[Entry]:
    try:
        curves = read_curves(file, options, table)
    except ValueError as error:
        return [Entry(file, None, error=str(error))]
    except OSError as error:
        return [Entry(file, None, error=f"{file}: {error.strerror}.")]
    return [
        Entry(file, name or None, data)
        if isinstance(data, TracerData)
        else Entry(file, name or None, error=str(data))
        for name, data in curves.items()
    ]


def fit_naming_trouble(data: TracerData, model: ModelOptions, *, progress: bool) -> FittedCurve:
    """`fit_curve`, whose refusal may have its cause in the record."""
    try:
        return fit_curve(data, model, progress=progress)
    except ValueError as error:
        raise ValueError(" ".join([str(error), *(t.message for t in data.trouble[:1])])) from None


def fit_each(entries: Sequence[Entry], model: ModelOptions) -> None:
    with ProgressBar("Fitting curves", len(entries), enabled=True) as bar:
        for done, entry in enumerate(entries, 1):
            if entry.data is not None:
                try:
                    entry.curve = fit_naming_trouble(entry.data, model, progress=False)
                    entry.data, entry.result = entry.curve.data, fit_report.as_record(entry.curve)
                except ValueError as error:
                    entry.curve, entry.error = None, f"{entry.title}: {error}"
            bar.update(done)


def as_text(entries: Sequence[Entry]) -> str:
    """An account of each curve's rows, the table, and each curve's warnings."""
    names = _names(entries, "params") + [
        n for n in _names(entries, "quantities") if n == "discharge"
    ]
    has_files, has_groups = len({e.file for e in entries}) > 1, any(e.group for e in entries)
    header = ["file"] * (has_files or not has_groups) + ["curve"] * has_groups
    lines, rows, notes = [], [], []
    for entry in entries:
        place, result = {"file": str(entry.file), "curve": (entry.group or "")[:40]}, entry.result
        row = [
            *(printable(place[key]) for key in header),
            str(len(entry.data.c)) if entry.data else "",
        ]
        lines += entry.data.account() if entry.data else []
        if entry.curve is None:
            rows.append([*row, "", "failed", *[""] * (len(names) + 1)])
            notes.append(f"Failed: {entry.error}")
            continue
        lines += [printable(f"  {entry.curve.inflow}")] if entry.curve.inflow else []
        row += [result["model"], result["verdict"], *(_in_words(result, name) for name in names)]
        rows.append([*row, f"{result['ssr']:.4g}"])
        if tied := _tied(result):
            notes.append(f"{entry.title}: the data cannot tell {result['model']} from {tied}.")
        notes += [f"Warning: {entry.title}: {text}" for text in result["warnings"]]
    units = sorted({e.data.stated_unit or "unnamed" for e in entries if e.curve and e.data})
    about = "Brackets hold the 95 % intervals."
    if len(units) > 1:
        about += (
            f" The curves' units of time differ ({', '.join(units)}): --time-unit gives them one."
        )
    elif units and units != ["unnamed"]:
        about += f" The unit of time is {units[0]}."
    header += ["rows", "model", "verdict", *names, "ssr"]
    return "\n".join([*lines, "", Table("", header, rows, [about, *map(printable, notes)]).text()])


def as_record(entries: Sequence[Entry]) -> dict[str, object]:
    return {
        "format_version": fit_report.FORMAT_VERSION,
        "jaxfrac_version": __version__,
        "results": [entry.record() | entry.result for entry in entries],
    }


def as_csv(entries: Sequence[Entry]) -> str:
    parameters, quantities = _names(entries, "params"), _names(entries, "quantities")
    header = ["file", "group", "rows", "time_unit", "time_zero", "model", "tied_with", "verdict"]
    header += [name + end for name in parameters for end in ("", "_low", "_high", "_stderr")]
    header += [name + end for name in quantities for end in ("", "_low", "_high")]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*header, "ssr", "warnings", "error"])
    for entry in entries:
        data, result = entry.data, entry.result
        row: list[object] = [str(entry.file), entry.group]
        row += [len(data.c), data.stated_unit, data.clock.spell(0.0)] if data else [None] * 3
        row += [result.get("model"), _tied(result), result.get("verdict")]
        for name in parameters:
            row += [*_estimate(result, name), result.get("stderr", {}).get(name)]
        for name in quantities:
            row += _estimate(result, name)
        row += [result.get("ssr"), " ".join(result.get("warnings", [])), entry.error]
        writer.writerow(map(_cell, row))
    return text.getvalue()


def save_table(entries: Sequence[Entry], path: Path, *, overwrite: bool) -> None:
    is_csv = path.suffix.lower() == ".csv"
    # Without the byte-order mark, Excel reads α and µ in a Windows code page.
    content = (
        as_csv(entries).encode("utf-8-sig") if is_csv else as_json(as_record(entries)).encode()
    )
    with _files.atomic_output(path, overwrite=overwrite) as stream:
        stream.write(content)
    note(f"Saved {path}")


def save_plot(entries: Sequence[Entry], path: Path, *, overwrite: bool) -> None:
    if panels := [_panel(entry.title, entry.curve) for entry in entries if entry.curve]:
        save_panels(panels, path, overwrite=overwrite)


def save_panels(panels: Sequence[Panel], path: Path, *, overwrite: bool) -> None:
    _files.save_figure(panels_figure(panels[:MOST_PANELS]), path, overwrite=overwrite)
    cut = f", with the first {MOST_PANELS} of {len(panels)} curves" * (len(panels) > MOST_PANELS)
    note(f"Saved {path}{cut}")


def split_curves(data: TracerData) -> tuple[np.ndarray, str, list[tuple[str, np.ndarray]]]:
    """What to plot along, its label, and the name and rows of each station or snapshot."""
    in_time = len(np.unique(data.t)) >= len(np.unique(data.x))
    along, across = (data.t, data.x) if in_time else (data.x, data.t)
    role, letter = ("time", "x") if in_time else ("position", "t")
    places = np.unique(across)
    curves = [(f"{letter} = {place:g}", np.flatnonzero(across == place)) for place in places[:50]]
    if not 1 < len(places) <= 50:
        curves = [("", np.argsort(along))]
    return along, data.axis_labels().get(f"{role}_label", role), curves


def _panel(title: str, curve: FittedCurve) -> Panel:
    data = curve.data
    along, label, curves = split_curves(data)
    traces = [Trace("readings", name, along[rows], data.c[rows]) for name, rows in curves]
    for _, rows in curves:
        line = np.linspace(along[rows].min(), along[rows].max(), 300)
        x, t = (data.x[rows[0]], line) if along is data.t else (line, data.t[rows[0]])
        if np.ptp((data.x if along is data.t else data.t)[rows]) == 0:
            traces.append(Trace("model", "", line, np.asarray(curve.fit.predict(x, t))))
    return Panel(title, label, data.axis_labels().get("value_label", "value"), traces)


def _names(entries: Sequence[Entry], key: str) -> list[str]:
    return list(dict.fromkeys(name for entry in entries for name in entry.result.get(key, {})))


def _tied(result: Mapping[str, Any]) -> str:
    """The other models that --model all cannot tell from the best."""
    return ", ".join(each["model"] for each in result.get("ranking", [])[1:] if each["tied"])


def _estimate(result: Mapping[str, Any], name: str) -> tuple[float, float, float]:
    """A parameter or a quantity and its interval; NaN where this fit has no such thing."""
    if name in result.get("params", {}):
        value = result["params"][name]
        return value, *result["intervals"].get(name, (value, value))
    if name in result.get("quantities", {}):
        return result["quantities"][name]["value"], *result["quantities"][name]["interval"]
    return math.nan, math.nan, math.nan


def _in_words(result: Mapping[str, Any], name: str) -> str:
    value, low, high = _estimate(result, name)
    if math.isnan(value) or low == high:
        return "" if math.isnan(value) else f"{value:.6g}"
    if not math.isfinite(high - low):
        return f"{value:.4g} (not determined)"
    return f"{rounded(value, (high - low) / 4)} ({span(low, high)})"


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    if isinstance(value, str):
        text = printable(value)
        is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{text}" if is_formula and not re.fullmatch(r"-[0-9]+\.?[0-9]*", text) else text
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
