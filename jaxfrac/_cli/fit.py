"""`jaxfrac fit`: from a tracer file to α and K."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from jaxfrac._cli import fit_models
from jaxfrac._cli.terminal import Overwrite, Plot, as_json, note, option

if TYPE_CHECKING:
    from jaxfrac._tables import TracerOptions


def fit(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Tables: text such as CSV, or xlsx, xls or ods."),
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
    model_name: fit_models.Model = "stable",
    sampling: fit_models.Sampling = None,
    release: fit_models.Release = None,
    duration: fit_models.Duration = None,
    inflow: fit_models.Inflow = None,
    inflow_at: fit_models.InflowAt = None,
    mass: fit_models.Mass = None,
    fix: fit_models.Fix = None,
    background: fit_models.Background = "0",
    weighting: fit_models.Weighting = "uniform",
    released_at: Annotated[
        str | None,
        option("TIME|fit", "When the release was: a number, 14:30 or '2024-05-31 14:30'."),
    ] = None,
    date_order: Annotated[str | None, option("dmy|mdy|ymd", "How to read 01/02/2024.")] = None,
    decimal: Annotated[str | None, option("point|comma", "How to read 1,234.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None,
    header_line: Annotated[int | None, option("N", "The line with the columns' names.")] = None,
    interval: Annotated[
        float | None, option("T", "The time between rows, in a file without times.")
    ] = None,
    time_unit: Annotated[
        str | None, option("s|min|h|d", "The unit for clock times and dates; s by default.")
    ] = None,
    from_: Annotated[
        str | None, option("TIME", "The first time to use, on the file's clock.", "--from")
    ] = None,
    until: Annotated[str | None, option("TIME", "The last time to use.")] = None,
    leave_out: Annotated[
        list[str] | None, option("LINES", "Lines not to use, such as 41 or 7,12-15. Repeatable.")
    ] = None,
    by: Annotated[str | None, option("COLUMN", "Fit each group of rows by itself.")] = None,
    look: Annotated[
        bool, typer.Option("--look", help="Show and plot what was read, without fitting.")
    ] = False,
    output: Annotated[
        Path | None, option("PATH", "Save the table of results as .csv or .json.")
    ] = None,
    plot: Plot = None,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit a model of transport to tracer data, or compare them all.

    Columns are guessed where that is plain. Results are in the file's units, and in seconds or
    --time-unit where it has clock times. Several files, or --by, give one table of results.
    """
    from jaxfrac import _files, _tables
    from jaxfrac._cli import fit_look, fit_table

    model = fit_models.model_options(
        model=model_name,
        sampling=sampling,
        release=release,
        duration=duration,
        released_at=released_at,
        inflow=inflow,
        inflow_at=inflow_at,
        mass=mass,
        fix=fix,
        background=background,
        weighting=weighting,
    )
    released_at = model.origin(released_at)

    options = _tables.TracerOptions(
        time, position, value, sigma, distance, elapsed, released_at, date_order, decimal, sheet,
        from_, until, _tables.parse_lines(leave_out or []), by, header_line, interval, time_unit,
        keep_early=model.keeps_early, is_look=look,
    )  # fmt: skip
    if leave_out and len(files) > 1:
        raise ValueError("--leave-out names the lines of one file. Fit that file by itself.")
    if look and output is not None:
        raise ValueError("--look fits nothing, so --output has no results. Leave one out.")
    for path, suffixes in ((plot, _files.PLOT_SUFFIXES), (output, fit_table.TABLE_SUFFIXES)):
        for file in [*files, *filter(None, [inflow])]:
            if path is not None:
                _files.check_output(path, suffixes, overwrite=overwrite, source=file)
    outputs = _Outputs(json, output, plot, overwrite)
    if look:
        is_whole = fit_look.look(files, options, plot, json=json, overwrite=overwrite)
    elif len(files) > 1 or by is not None:
        is_whole = _fit_several(files, options, model, outputs)
    else:
        return _fit_one(files[0], options, model, outputs)
    if not is_whole:
        raise typer.Exit(1)


class _Outputs(NamedTuple):
    json: bool
    table: Path | None
    plot: Path | None
    overwrite: bool


def _fit_one(
    file: Path, options: "TracerOptions", model: fit_models.ModelOptions, outputs: _Outputs
) -> None:
    from jaxfrac import _files, _tables
    from jaxfrac._cli import fit_report, fit_table

    data = _tables.read_one(file, options)
    curve = fit_table.fit_naming_trouble(data, model, progress=True)
    if outputs.json:
        for line in curve.data.account():
            note(line)
        print(as_json(fit_report.as_record(curve)))
    else:
        print(*curve.data.account(), "", fit_report.as_text(curve), sep="\n")
    if outputs.table is not None:
        entry = fit_table.Entry(
            file, None, curve.data, curve=curve, result=fit_report.as_record(curve)
        )
        fit_table.save_table([entry], outputs.table, overwrite=outputs.overwrite)
    if outputs.plot is not None:
        _files.save_figure(fit_report.figure(curve), outputs.plot, overwrite=outputs.overwrite)
        note(f"Saved {outputs.plot}")


def _fit_several(
    files: list[Path], options: "TracerOptions", model: fit_models.ModelOptions, outputs: _Outputs
) -> bool:
    """Whether every curve has a result."""
    from jaxfrac._cli import fit_table

    entries = [entry for file in files for entry in fit_table.entries_of(file, options)]
    if len(entries) == 1 and entries[0].error:
        raise ValueError(entries[0].error)
    if model.inflow_at is not None:  # A group that is just the upstream station has no fit.
        below = [e for e in entries if e.data is None or (e.data.x != model.inflow_at).any()]
        entries = below or entries
    fit_table.fit_each(entries, model)
    print(as_json(fit_table.as_record(entries)) if outputs.json else fit_table.as_text(entries))
    if outputs.table is not None:
        fit_table.save_table(entries, outputs.table, overwrite=outputs.overwrite)
    if outputs.plot is not None:
        fit_table.save_plot(entries, outputs.plot, overwrite=outputs.overwrite)
    if failed := sum(bool(entry.error) for entry in entries):
        note(f"jaxfrac: {failed} of {len(entries)} curves could not be fitted.")
    return not failed
