"""`jaxfrac fit`: from a tracer file to α and K."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxfrac._cli.terminal import Overwrite, Plot, note
from jaxfrac._display.text import quoted


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A CSV, TSV, space-separated or xlsx table.")
    ],
    distance: Annotated[
        float | None,
        _option("X", "Distance from the release. With a column of positions, picks that station."),
    ] = None,
    elapsed: Annotated[
        float | None,
        _option("T", "Time since the release. With a column of times, picks that snapshot."),
    ] = None,
    time: Annotated[str | None, _option("COLUMN", "The times, by name or number.")] = None,
    position: Annotated[str | None, _option("COLUMN", "The positions, or 'none'.")] = None,
    value: Annotated[str | None, _option("COLUMN", "The concentrations.")] = None,
    sigma: Annotated[str | None, _option("COLUMN", "Each reading's standard deviation.")] = None,
    release: Annotated[
        str | None, _option("pulse|step", "A pulse, unless --duration is given.")
    ] = None,
    duration: Annotated[float | None, _option("T", "How long a step input lasted.")] = None,
    fix: Annotated[
        list[str] | None,
        _option("NAME=VALUE", "Hold alpha, skew, velocity, dispersion or amplitude. Repeatable."),
    ] = None,
    background: Annotated[
        str, _option("NUMBER|fit", "The reading without tracer; 0 by default.")
    ] = "0",
    weighting: Annotated[
        str, _option("uniform|sqrt|log", "sqrt and log give the tail more weight.")
    ] = "uniform",
    released_at: Annotated[
        str | None,
        _option("TIME", "When the release was: a number, 14:30 or '2024-05-31 14:30'."),
    ] = None,
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "How to read 01/02/2024.")] = None,
    decimal: Annotated[str | None, _option("point|comma", "How to read 1,234.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    plot: Plot = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit alpha, skew, velocity and dispersion to tracer data.

    Columns are guessed where that is plain. Results are in the file's units, and in seconds where
    it has clock times.
    """
    from jaxfrac import _files, _tables
    from jaxfrac._arguments import as_choice, as_number
    from jaxfrac._cli import fit_report
    from jaxfrac._tracer import fit_tracer

    for flag, number in (("distance", distance), ("elapsed", elapsed), ("duration", duration)):
        if number is not None:
            as_number(f"--{flag}", number)
    model = release or ("pulse" if duration is None else "step")
    settings: dict[str, Any] = {
        "release": as_choice("--release", model.lower(), ("pulse", "step")),
        "duration": duration,
        "fixed": _parse_fixed(fix or []),
        "background": _parse_background(background),
        "weighting": as_choice("--weighting", weighting.lower(), ("uniform", "sqrt", "log")),
    }
    if plot is not None:
        _files.check_output(plot, _files.PLOT_SUFFIXES, overwrite=overwrite, source=file)
    options = _tables.TracerOptions(
        time, position, value, sigma, distance, elapsed, released_at, date_order, decimal, sheet,
        keep_early=settings["background"] == "fit",
    )  # fmt: skip
    data = _tables.read_tracer(file, options)
    result = fit_tracer(data.x, data.t, data.c, sigma=data.sigma, progress=True, **settings)
    warnings = data.warnings + fit_report.advice(
        result, data, settings, release_given=bool(release)
    )
    if json:
        for line in fit_report.account(file, data):
            note(line)
        print(fit_report.as_json(result, data, settings, warnings))
    else:
        print(*fit_report.account(file, data), "", result.summary(), sep="\n")
        print(fit_report.coefficients(result, data))
        for warning in warnings:
            print(f"Warning: {warning}")
    if plot is not None:
        _files.save_figure(result.plot(**fit_report.axis_labels(data)), plot, overwrite=overwrite)
        note(f"Saved {plot}")


def _parse_number(text: str) -> float | None:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _parse_background(text: str) -> float | str:
    background = "fit" if text.strip().lower() == "fit" else _parse_number(text)
    if background is None:
        raise ValueError(f"--background {quoted(text)} is not allowed. Give a number, or fit.")
    return background


def _parse_fixed(assignments: list[str]) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for assignment in assignments:
        name, _, text = assignment.partition("=")
        name, number = name.strip().lower(), _parse_number(text)
        if number is None:
            raise ValueError(
                f"--fix {quoted(assignment)} is not NAME=VALUE. Write, for example, "
                "--fix alpha=1.5 --fix skew=-1."
            )
        if fixed.setdefault(name, number) != number:
            raise ValueError(f"--fix gives {quoted(name)} two values. Give it once.")
    return fixed
