"""The options of a run, checked. They fix the shape of the computation, so they are static."""

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax

from jaxfrac._arguments import as_choice, as_count, float_dtype
from jaxfrac._schemes import Scheme

DEFAULT_STEPS = 200
_MOST_STEPS = 10**8
_MOST_INTERVALS = 2**24
_VECTORS_IN_USE = 150  # by the set-up, at its peak


@jax.tree_util.register_static
@dataclass(frozen=True)
class Settings:
    n: int
    scheme: Scheme
    allow_unstable: bool
    steps: int | None = None  # None where nothing steps: steady, or the exponential integrator
    smoothing: bool = True
    progress: bool = False
    right_sides: int = 1  # the members of a batch that share the operator


def checked_intervals(n: Any) -> int:
    n = as_count("n", n, 2, _MOST_INTERVALS)
    require_memory(f"n = {n:,}", _VECTORS_IN_USE * n, "Use a smaller n.")
    return n


def checked_steps(integrator: Any, steps: Any) -> int | None:
    """The number of steps, or None for the exponential integrator."""
    names = ("crank-nicolson", "exponential")
    if integrator is None or as_choice("integrator", integrator, names) == names[0]:
        return DEFAULT_STEPS if steps is None else as_count("steps", steps, 1, _MOST_STEPS)
    if steps is not None:
        raise ValueError(
            f"steps = {steps!r}, but the exponential integrator takes no steps. "
            "Leave steps out; tolerance sets its accuracy."
        )
    return None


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
