"""`jax.jit` for the solver's entry points, in full precision and under any mesh."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial, wraps
from typing import TypeVar

import jax
from jax.extend.core import JaxprEqn

from jaxfrac._arguments import is_transforming
from jaxfrac._jax.devices import as_on_one_device
from jaxfrac._jax.jaxprs import edited

_Result = TypeVar("_Result")

# On a CPU, JAX 0.10's older code generator compiles the solver in 60 % of the time, and the result
# runs as fast. Later releases have no such choice.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None


def entry_point(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compile `function` of pytrees. Its code need not think of precision or of devices."""
    inner = jax.jit(function)

    @wraps(function)
    def program(*arguments: object) -> _Result:
        return as_on_one_device(partial(_in_full_precision, inner), *arguments)

    nested = jax.jit(program)
    if _OPTIONS is None:
        return nested
    # Only the outermost jit may carry compiler options.
    outermost = jax.jit(program, compiler_options=_OPTIONS)

    def call(*arguments: object) -> _Result:
        return (nested if is_transforming(arguments) else outermost)(*arguments)

    return call


def full_precision() -> AbstractContextManager[object]:
    """Without this, a GPU multiplies float32 matrices with ten bits of mantissa."""
    return jax.default_matmul_precision("highest")


def _in_full_precision(function: Callable[..., _Result], *arguments: object) -> _Result:
    """The context alone would miss custom rules, traced later, and users' functions, earlier."""
    with full_precision():
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    jaxpr = edited(closed.jaxpr, _precise, full_precision)
    results = jax.core.eval_jaxpr(jaxpr, closed.consts, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _precise(equation: JaxprEqn) -> JaxprEqn:
    if equation.params.get("precision", True) is not None:
        return equation
    return equation.replace(
        params=equation.params | {"precision": (jax.lax.Precision.HIGHEST,) * 2}
    )
