"""The curve upstream of a record, on that record's clock."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxfrac._tables.clock import WallClock
from jaxfrac._tables.data import TracerData
from jaxfrac._tables.errors import prefixed
from jaxfrac._tables.options import TracerOptions
from jaxfrac._tables.reading import read_curve
from jaxfrac._tables.source import Source
from jaxfrac._tables.table import read_table
from jaxfrac._tables.vocabulary import SECONDS


def read_inflow(
    data: TracerData, *, path: Path | None = None, at: float | None = None
) -> TracerData:
    """The inflow of `data`: the curve in `path`, or the one at the station `at` of its own file.

    --from and --until cut the record alone, since the inflow passes before it.
    """
    options = replace(
        data.options, from_=None, until=None, elapsed=None, sigma=None, keep_early=True
    )
    if isinstance(data.clock, WallClock):
        options = replace(
            options, released_at=data.clock.spell_in_full(0.0), is_origin=not data.has_release
        )
        if len(data.clock.days) == 1:
            options = replace(options, date_order=min(data.clock.days))
    with prefixed(f"{path or data.path}: "):
        inflow = _station(data, options, at) if path is None else _file(data, options, path)
    own, wanted = inflow.stated_unit, data.stated_unit
    ratio = SECONDS[own] / SECONDS[wanted] if own and wanted else 1.0
    if (
        not data.is_clocked
        and data.clock.zero
        and (ratio, inflow.clock.scale) != (1, data.clock.scale)
    ):
        raise ValueError(
            f"{path}: Its times have another unit than the record's, so --released-at has two "
            "meanings. Give both files one unit."
        )
    return replace(inflow, t=inflow.t * ratio)


def _station(data: TracerData, options: TracerOptions, at: float | None) -> TracerData:
    table, options = data.source.table, replace(options, distance=at)
    if "position" not in data.columns:
        raise ValueError("--inflow-at needs a column of positions. Name it with --position.")
    options = replace(options, position=options.position or data.columns["position"].name or None)
    if data.group is not None:
        # Each run may have its own inflow. Groups that are stations share one.
        source = Source(data.path, table, options)
        with suppress(ValueError):
            return read_curve(source, data.group)
    inflow = read_curve(Source(data.path, table, replace(options, by=None)))
    if data.group is not None and len(np.unique(inflow.t)) < len(inflow.t):
        raise ValueError(f"This curve has no readings of its own at --inflow-at {at:g}. Add them.")
    return inflow


def _file(data: TracerData, options: TracerOptions, path: Path) -> TracerData:
    """Reads it with the record's choice of columns where that suits it, and unaided otherwise."""
    options = replace(options, position="none", distance=0.0, leave_out=(), by=None)
    unaided = replace(options, time=None, value=None, sheet=None, header_line=None, interval=None)
    attempts = [
        replace(options, header_line=None),
        options,
        unaided,
        replace(unaided, date_order=None),
    ]
    for attempt in attempts:
        try:
            source = Source(path, read_table(path, attempt), attempt)
            time = source.columns.get("time")
            if (time is not None and time.holds != "numbers") != data.is_clocked:
                raise ValueError(
                    "Only one of the inflow and the record has dates or clock times. Write the "
                    "times of both alike."
                )
            inflow = read_curve(source)
            break
        except ValueError:
            if attempt is attempts[-1]:
                raise
    # No flag reaches the rows of this file.
    others = inflow.warnings[len(inflow.trouble) :]
    named = [f"{each.finding} Correct that in {path}." for each in inflow.trouble]
    return replace(inflow, warnings=named + others)
