"""How a solve inside a user's `predict` speaks with the fit that called it, thread by thread."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TextIO

from jaxfrac._arguments import is_jax_file, warn_at_call


@dataclass
class Listener:
    factor: int
    heard: list[str] = field(default_factory=list)
    was_asked: bool = False  # for the factor, and so something could refine


_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


def warn(words: str) -> None:
    """Tell the fit that is listening in this thread, or else warn at the user's call."""
    if (listener := _LISTENER.get()) is None:
        warn_at_call(words)
    else:
        listener.heard.append(words)


def refinement() -> int:
    """The factor by which to multiply n and any fixed steps now. Ask only if you will obey."""
    if (listener := _LISTENER.get()) is None:
        return 1
    listener.was_asked = True
    return listener.factor


@contextmanager
def listen(factor: int = 1) -> Iterator[Listener]:
    """Collect this thread's `warn`s and plain `UserWarning`s, and ask for grids this much finer."""
    listener = Listener(factor)
    token = _LISTENER.set(listener)
    try:
        with _TAP:
            yield listener
    finally:
        _LISTENER.reset(token)


class _WhileListening(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return category is UserWarning and _LISTENER.get() is not None


class _Heard(Warning, metaclass=_WhileListening):
    """Filters are common to all threads, but one on this category matches only where we listen."""


class _Tap:
    """Diverts Python's warnings while any thread listens.

    `warnings.catch_warnings` would take those of every thread, and two that overlap restore each
    other's state.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            warnings.simplefilter("always", _Heard)
            self._users += 1
            if self._users > 1:
                return
            before = self._before = warnings.showwarning

            def show(
                message: Warning | str,
                category: type[Warning],
                filename: str,
                lineno: int,
                file: TextIO | None = None,
                line: str | None = None,
            ) -> None:
                # JAX's own warnings, as of its cache, say nothing of a fit.
                if issubclass(category, _Heard) and not is_jax_file(filename):
                    warn(str(message))
                else:
                    before(message, category, filename, lineno, file, line)

            warnings.showwarning = self._show = show

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users:
                return
            if warnings.showwarning is self._show:
                warnings.showwarning = self._before
            filters = warnings.filters
            if isinstance(filters, list):
                filters[:] = [entry for entry in filters if entry[2] is not _Heard]


_TAP = _Tap()
