"""Refuses, before it runs, a request that is too large."""

import os
from functools import cache
from pathlib import Path

import jax

from jaxfrac._arguments import as_count, float_dtype

MOST_STEPS = 10**8
_MOST_INTERVALS = 2**24
_VECTORS_IN_USE = 150  # by the set-up, at its peak


def checked_intervals(n: object) -> int:
    count = as_count("n", n, 2, _MOST_INTERVALS)
    require_memory(f"n = {count:,}", _VECTORS_IN_USE * count, "Use a smaller n.")
    return count


@cache
def _memory_bytes() -> int:
    device = jax.local_devices()[0]
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return limit
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return 16 * 2**30  # Windows does not say
    return min([installed, *container_limits(Path("/")), *_process_limits()])


def container_limits(root: Path) -> list[int]:
    """The bytes allowed to this process's control group and to those above it, in both versions."""
    mount, files = root / "sys/fs/cgroup", []
    for line in _text(root / "proc/self/cgroup").splitlines() or ["0::/", "0:memory:/"]:
        _, controllers, group = line.split(":", 2)
        folders = [Path(group.lstrip("/")), *Path(group.lstrip("/")).parents]
        if not controllers:
            files += [mount / folder / "memory.max" for folder in folders]
        elif "memory" in controllers.split(","):
            files += [mount / "memory" / folder / "memory.limit_in_bytes" for folder in folders]
    return [int(text) for text in map(_text, files) if text.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""


def _process_limits() -> list[int]:
    import resource  # Windows has none.

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit > 0]


def require_memory(request: str, numbers: int, remedy: str) -> None:
    """Refuse a request that would hold more floating-point numbers than the device can."""
    needed, available = numbers * float_dtype().itemsize, _memory_bytes()
    if needed > available:
        raise ValueError(
            f"{request} needs about {needed / 1e9:,.1f} GB of memory, and this process may use "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )
