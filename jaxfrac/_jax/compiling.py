"""`jax.jit` for the solver's entry points."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxfrac._arguments import is_transforming

_Result = TypeVar("_Result")

# On a CPU, JAX 0.10's older code generator compiles the solver in 60 % of the time, and the result
# runs as fast. Later releases have no such choice.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None


def entry_point(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Only the outermost jit may carry compiler options, so inside another this is a plain one."""
    nested = jax.jit(function)
    if _OPTIONS is None:
        return nested
    outermost = jax.jit(function, compiler_options=_OPTIONS)

    def call(*arguments: Any) -> _Result:
        return (nested if is_transforming(arguments) else outermost)(*arguments)

    return call
