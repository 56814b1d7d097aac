"""Errors that say where they arose."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Start the message of a `ValueError` with the place that it concerns."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None
