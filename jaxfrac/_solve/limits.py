"""Refuses, before it runs, a request that is too large."""

import os
from functools import cache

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
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return 16 * 2**30  # Windows does not say


def require_memory(request: str, numbers: int, remedy: str) -> None:
    """Refuse a request that would hold more floating-point numbers than the device can."""
    needed, available = numbers * float_dtype().itemsize, _memory_bytes()
    if needed > available:
        raise ValueError(
            f"{request} needs about {needed / 1e9:,.0f} GB of memory, and this device has "
            f"{available / 1e9:,.0f} GB. {remedy}"
        )
