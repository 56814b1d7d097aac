"""For custom derivative rules that take symbolic zeros."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.custom_derivatives import SymbolicZero

_Argument = TypeVar("_Argument")
_Result = TypeVar("_Result")


def jvp_of_moving(
    function: Callable[[_Argument], _Result], primal: _Argument, tangent: _Argument
) -> tuple[_Result, _Result]:
    """`jax.jvp`, in just those leaves whose tangent is not a symbolic zero."""
    leaves, tree = jax.tree.flatten(primal)
    moving = {
        index: leaf
        for index, leaf in enumerate(jax.tree.leaves(tangent))
        if not isinstance(leaf, SymbolicZero)
    }

    def moved(values: dict[int, Any]) -> _Result:
        return function(jax.tree.unflatten(tree, [values.get(i, v) for i, v in enumerate(leaves)]))

    return jax.jvp(moved, ({index: leaves[index] for index in moving},), (moving,))
