"""Tells from a trace whether a function is constant in t but for a few jumps at plain times.

It is so if t reaches the result only through comparisons of a · t + b, as in `jnp.where(t < d, …)`.
"""

from typing import Any

from jax.extend.core import Jaxpr, Literal

from jaxfrac._jax.jaxprs import called_by
from jaxfrac._jax.tracing import TracedFunction

_FIXED, _LINEAR, _OTHER = range(3)  # a value is a constant, a · t + b, or neither
_COMPARISONS = ("lt", "le", "gt", "ge")
_KEEP_LINEAR = ("add", "sub", "neg", "reshape", "squeeze", "broadcast_in_dim", "copy")


class _NotStepwiseError(Exception):
    pass


def jump_count(function: TracedFunction, position: int) -> int | None:
    """How often it can jump in the argument at this position; None if it also changes otherwise."""
    jaxpr = function.program.jaxpr
    kinds = [_LINEAR if index == position else _OTHER for index in range(len(jaxpr.invars))]
    try:
        results, count = _followed(jaxpr, kinds)
    except _NotStepwiseError:
        return None
    return None if _LINEAR in results else count


def _followed(jaxpr: Jaxpr, inputs: list[int]) -> tuple[list[int], int]:
    """The kinds of the results, and the comparisons on the way."""
    known, count = dict(zip(jaxpr.invars, inputs, strict=True)), 0

    def kind_of(variable: Any) -> int:
        return _FIXED if isinstance(variable, Literal) else known.get(variable, _FIXED)

    for equation in jaxpr.eqns:
        name, kinds = equation.primitive.name, list(map(kind_of, equation.invars))
        results = [max(kinds, default=_FIXED)] * len(equation.outvars)
        if _LINEAR in kinds and (called := called_by(equation)) is not None:
            results, inside = _followed(called[0], kinds)
            count += inside
        elif _LINEAR in kinds:
            shape: Any = equation.outvars[0].aval
            if _OTHER in kinds:
                raise _NotStepwiseError
            if name in _COMPARISONS:
                results, count = [_OTHER], count + shape.size
            elif not (
                name in _KEEP_LINEAR
                or (name == "convert_element_type" and shape.dtype.kind == "f")
                or (name == "mul" and _FIXED in kinds)
                or (name == "div" and kinds[1] == _FIXED)
            ):
                raise _NotStepwiseError
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(kind_of, jaxpr.outvars)), count
