"""A user's function as data, so that a compiled solver can take it as an argument.

Passing the function itself as a static argument would compile once for every new lambda, and,
worse, reuse an old program after a variable that the function reads has changed. Tracing it on
each call shows what it computes now. The arrays and tracers that it closes over become leaves.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxfrac._arguments import is_traced

# Jitted functions hand out the same inner jaxpr in every trace, and it may be long.
_STRUCTURES: WeakKeyDictionary[Any, Hashable] = WeakKeyDictionary()


def _value_key(value: Any) -> Hashable:
    if is_traced(value) or jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key):
        return id(value)
    return jax.typeof(value), np.asarray(value).tobytes()


def _structure(jaxpr: Any) -> Hashable:
    """Equal for two traces only if they compute the same thing from the same inputs."""
    if jaxpr not in _STRUCTURES:
        _STRUCTURES[jaxpr] = _read_structure(jaxpr)
    return _STRUCTURES[jaxpr]


def _read_structure(jaxpr: Any) -> Hashable:
    numbers = {var: i for i, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operand(var: Any) -> Hashable:
        return _value_key(var.val) if isinstance(var, Literal) else numbers[var]

    lines: list[Hashable] = [tuple(var.aval for var in numbers)]
    for equation in jaxpr.eqns:
        params = equation.params
        if equation.primitive.name.startswith(("custom_jvp", "custom_vjp")):
            # The rule is a new object in every trace; the function it belongs to identifies it.
            called = params["call_jaxpr"]
            params = {"call": called, "name": called.jaxpr.debug_info.func_src_info}
        settings = tuple((name, _parameter(value)) for name, value in params.items())
        lines.append((equation.primitive, tuple(map(operand, equation.invars)), settings))
        numbers.update({var: len(numbers) + i for i, var in enumerate(equation.outvars)})
    return *lines, tuple(map(operand, jaxpr.outvars))


def _parameter(value: Any) -> Hashable:
    if isinstance(value, ClosedJaxpr):
        return _structure(value.jaxpr), tuple(map(_value_key, value.consts))
    if isinstance(value, Jaxpr):
        return _structure(value)
    if isinstance(value, tuple | list):
        return tuple(map(_parameter, value))
    return value if isinstance(value, Hashable) else id(value)


@dataclass(frozen=True)
class _Program:
    structure: Hashable
    result_tree: Any
    jaxpr: Any = field(compare=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TracedFunction:
    constants: tuple[Any, ...]
    program: _Program = field(metadata={"static": True})

    @staticmethod
    def of(function: Callable[..., Any], *shapes: Any) -> "TracedFunction":
        """Trace `function` on arguments that are pytrees of `jax.ShapeDtypeStruct`."""
        # The new lambda keeps JAX from answering with an earlier trace of `function`.
        trace = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
        closed, result = trace(*shapes)
        program = _Program(_structure(closed.jaxpr), jax.tree.structure(result), closed.jaxpr)
        return TracedFunction(tuple(closed.consts), program)

    def __call__(self, *arguments: Any) -> Any:
        program = self.program
        leaves = jax.core.eval_jaxpr(program.jaxpr, self.constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(program.result_tree, leaves)

    def uses_arguments(self) -> bool:
        jaxpr = self.program.jaxpr
        reached = set(jaxpr.invars)

        def any_reached(variables: Any) -> bool:
            return any(not isinstance(var, Literal) and var in reached for var in variables)

        for equation in jaxpr.eqns:
            if any_reached(equation.invars):
                reached.update(equation.outvars)
        return any_reached(jaxpr.outvars)
