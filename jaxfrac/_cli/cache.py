"""Keeps compiled programs between runs. Whatever is wrong with the cache costs only time."""

import os
import re
import stat
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_path

from jaxfrac._cli.programs import SUFFIX, Shelf
from jaxfrac._jax.compiling import kept_by

_MOST_BYTES = 2**28
_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '(.*?)'"


@contextmanager
def compile_cache(*, enabled: bool) -> Iterator[None]:
    """Use the folder that JAX's own settings name, or else one that is private to this user."""
    config = jax.config.values
    settings: dict[str, object] = {}
    folder, most = None, config["jax_compilation_cache_max_size"]
    if not enabled:
        settings["jax_enable_compilation_cache"] = False
    elif config["jax_enable_compilation_cache"]:
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            settings["jax_persistent_cache_min_compile_time_secs"] = 0.0
        if config["jax_compilation_cache_dir"] is None and most and (folder := _own_folder()):
            # JAX's own bound takes a lock and writes on each read, and one lost file stops it.
            settings |= {"jax_compilation_cache_dir": str(folder)}
            settings |= {"jax_compilation_cache_max_size": -1}
    before = {name: config[name] for name in settings}
    _configure(settings)
    try:
        with _mending_quietly(folder), _keeping_programs():
            yield
    finally:
        _configure(before)
        if folder is not None:
            _trim(folder, most if most > 0 else _MOST_BYTES)


def _keeping_programs() -> AbstractContextManager[None]:
    """Beside the compiled ones, unless that folder is remote, or JAX keeps it within a bound."""
    config = jax.config.values
    folder = config["jax_enable_compilation_cache"] and config["jax_compilation_cache_dir"]
    if not folder or "://" in str(folder) or config["jax_compilation_cache_max_size"] >= 0:
        return nullcontext()
    return kept_by(Shelf(Path(folder)))


def _entries(folder: Path) -> list[Path]:
    return [*folder.glob("*-cache"), *folder.glob(f"*{SUFFIX}")]


def _configure(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    if settings:
        compilation_cache.reset_cache()  # JAX reads these settings once.


def _own_folder() -> Path | None:
    """None unless it is this user's alone: JAX runs whatever it finds there."""
    try:
        parent = user_cache_path("jaxfrac", appauthor=False)
        for folder in (parent, parent / "compiled"):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid"):  # On Windows, the user's profile is private already.
            status = folder.stat()
            if status.st_uid != os.getuid():
                return None
            if status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
                folder.chmod(status.st_mode & stat.S_IRWXU)
            if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                for entry in _entries(folder):
                    entry.unlink()
    except (OSError, RuntimeError, KeyError):  # The last two: a user with no home.
        return None
    return folder


@contextmanager
def _mending_quietly(folder: Path | None) -> Iterator[None]:
    """JAX warns of an entry that is corrupt or cut short, but would never replace it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("always", _TROUBLE)
        before = warnings.showwarning

        def show(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            *others: object,
            **named: object,
        ) -> None:
            if (trouble := re.match(_TROUBLE, str(message))) is None:
                before(message, category, filename, lineno)
            elif folder is not None:
                with suppress(OSError):
                    for entry in folder.glob("*-cache"):
                        if entry.name.startswith(f"{trouble[2]}-"):
                            entry.unlink()

        warnings.showwarning = show
        yield


def _trim(folder: Path, most: int) -> None:
    """Drop the entries that were used longest ago, until the rest fit."""
    with suppress(OSError):  # Another run may be doing the same.
        entries = {entry: entry.stat() for entry in _entries(folder)}
        size = sum(status.st_size for status in entries.values())
        for entry in sorted(entries, key=lambda e: max(entries[e].st_atime, entries[e].st_mtime)):
            if size <= most:
                break
            entry.unlink()
            size -= entries[entry].st_size
