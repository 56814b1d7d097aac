"""A progress bar that a compiled loop can drive."""

from contextlib import ExitStack
from typing import Any

import jax

from jaxfrac._display.progress import ProgressBar

_TICKS = 1000


class _OpenBar:
    """The compiled program outlives any one run, so the bar opens and closes by what it hears."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._bar: ProgressBar | None = None

    def show(self, fraction: Any) -> None:
        done = round(_TICKS * float(fraction))
        if self._bar is None:
            self._bar = self._stack.enter_context(ProgressBar("Solving", _TICKS))
        self._bar.update(done)
        if done == _TICKS:
            self._stack.close()
            self._bar = None


_BAR = _OpenBar()


def report(fraction: Any) -> None:
    """From inside `jit`: show that this part of the run is done. 1 closes the bar."""
    jax.debug.callback(_BAR.show, fraction, ordered=True)
