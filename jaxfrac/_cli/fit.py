"""`jaxfrac fit`: from a tracer file to α and K."""

from pathlib import Path
from typing import Annotated

import typer

from jaxfrac._cli import fit_models
from jaxfrac._cli.terminal import Overwrite, Plot, as_json, note, option


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A CSV, TSV, space-separated or xlsx table.")
    ],
    distance: Annotated[
        float | None,
        option("X", "Distance from the release. With a column of positions, picks that station."),
    ] = None,
    elapsed: Annotated[
        float | None,
        option("T", "Time since the release. With a column of times, picks that snapshot."),
    ] = None,
    time: Annotated[str | None, option("COLUMN", "The times, by name or number.")] = None,
    position: Annotated[str | None, option("COLUMN", "The positions, or 'none'.")] = None,
    value: Annotated[str | None, option("COLUMN", "The concentrations.")] = None,
    sigma: Annotated[str | None, option("COLUMN", "Each reading's standard deviation.")] = None,
    release: fit_models.Release = None,
    duration: fit_models.Duration = None,
    fix: fit_models.Fix = None,
    background: fit_models.Background = "0",
    weighting: fit_models.Weighting = "uniform",
    released_at: Annotated[
        str | None,
        option("TIME", "When the release was: a number, 14:30 or '2024-05-31 14:30'."),
    ] = None,
    date_order: Annotated[str | None, option("dmy|mdy|ymd", "How to read 01/02/2024.")] = None,
    decimal: Annotated[str | None, option("point|comma", "How to read 1,234.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None,
    plot: Plot = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit alpha, skew, velocity and dispersion to tracer data.

    Columns are guessed where that is plain. Results are in the file's units, and in seconds where
    it has clock times.
    """
    from jaxfrac import _files, _tables
    from jaxfrac._arguments import as_number
    from jaxfrac._cli import fit_report

    model = fit_models.model_options(
        release=release,
        duration=duration,
        fix=fix,
        background=background,
        weighting=weighting,
    )

    for flag, number in (("distance", distance), ("elapsed", elapsed)):
        if number is not None:
            as_number(f"--{flag}", number)
    if plot is not None:
        _files.check_output(plot, _files.PLOT_SUFFIXES, overwrite=overwrite, source=file)
    options = _tables.TracerOptions(
        time, position, value, sigma, distance, elapsed, released_at, date_order, decimal, sheet,
        keep_early=model.keeps_early,
    )  # fmt: skip
    data = _tables.read_tracer(file, options)
    curve = fit_models.fit_curve(data, model, progress=True)
    if json:
        for line in data.account():
            note(line)
        print(as_json(fit_report.as_record(curve)))
    else:
        print(*data.account(), "", fit_report.as_text(curve), sep="\n")
    if plot is not None:
        _files.save_figure(fit_report.figure(curve), plot, overwrite=overwrite)
        note(f"Saved {plot}")
