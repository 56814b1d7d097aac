"""Messages and progress on standard error, which leave standard output to the result."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jaxfrac._display.text import printable


def note(text: str) -> None:
    """Write `text` as one plain line."""
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show a spinner and a clock for work of unknown length; in a log, one line."""
    if not sys.stderr.isatty():
        note(f"{label} …")
        yield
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
