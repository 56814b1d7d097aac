"""Keeps traced programs between runs. JAX's cache spares compiling, but must trace to find a key.

A program is kept under a description of its arguments' structure. That is complete only for the
schemes and formulas that a command can name, so the library itself never comes here.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import export

SUFFIX = "-program"
_DIGEST_BYTES = 32


class Shelf:
    """A `Keeper` in this folder. Whatever is wrong with it costs only time."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._loaded: dict[str, Callable[..., Any]] = {}

    def __call__(
        self, function: Callable[..., Any], jit: Callable[..., Any], arguments: tuple
    ) -> Callable[..., Any] | None:
        leaves, tree = jax.tree.flatten(arguments)
        kinds = [jax.typeof(leaf) for leaf in leaves]
        described = f"{_setting()} {function.__module__} {function.__qualname__} {tree} {kinds}"
        if " at 0x" in described:  # No other process would find it.
            return None
        if described not in self._loaded:

            @wraps(function)
            def flat(*leaves: object) -> object:
                return function(*jax.tree.unflatten(tree, leaves))

            path = self._folder / (hashlib.sha256(described.encode()).hexdigest() + SUFFIX)
            if (program := _read(path) or _written(path, flat, leaves)) is None:
                return None
            self._loaded[described] = jit(wraps(function)(lambda *leaves: program.call(*leaves)))
        return lambda *arguments: self._loaded[described](*jax.tree.leaves(arguments))


@cache
def _setting() -> str:
    """All else that a trace depends on. An edit to any source file counts."""
    files = [(str(path), path.stat()) for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    sources = [(name, status.st_size, status.st_mtime_ns) for name, status in files]
    versions = jax.__version__, np.__version__, jax.default_backend()
    return hashlib.sha256(repr((sources, versions)).encode()).hexdigest()


def _read(path: Path) -> export.Exported | None:
    with suppress(OSError, ValueError):
        content = path.read_bytes()
        digest, program = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if digest == hashlib.sha256(program).digest():
            return export.deserialize(bytearray(program))
    return None


def _written(path: Path, function: Callable[..., object], leaves: list) -> export.Exported | None:
    try:
        program = bytes(export.export(jax.jit(function))(*leaves).serialize())
    except (ValueError, NotImplementedError):  # It calls the host, or returns a kind unknown there.
        return None
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(SUFFIX, dir=path.parent)
        with os.fdopen(handle, "wb") as file:
            file.write(hashlib.sha256(program).digest() + program)
        os.replace(name, path)
    # What was read back is what the next run will hand to JAX's own cache.
    return export.deserialize(bytearray(program))
