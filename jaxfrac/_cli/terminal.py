"""What commands share: two flags, and messages and progress on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from jaxfrac._display.text import printable

Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="PATH", help="Save a plot as .png, .pdf or .svg.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output files that exist.")]


def note(text: str) -> None:
    """Write `text` as one plain line."""
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show a spinner and a clock for work of unknown length; in a log, the time it took."""
    if not sys.stderr.isatty():
        start = time.perf_counter()
        yield
        note(f"{label}: {time.perf_counter() - start:.1f} s")
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as spinner:
        spinner.add_task(label, total=None)
        yield
