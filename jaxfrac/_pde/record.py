"""Immutable pytrees whose fields hold numbers or functions, as the user chooses.

`jax.tree_util.register_dataclass` cannot serve here: it fixes for good which fields are leaves,
and it rebuilds through `__init__`, which validates.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np

from .._arguments import as_finite, as_number, is_traced

_R = TypeVar("_R")

Number: TypeAlias = Any  # real, and either concrete or traced
NumberOrFunction: TypeAlias = Any
Profile: TypeAlias = Any  # a number, a function of x, or node values


def _is_static(value: Any) -> bool:
    """Functions are static, unless they are pytrees of arrays, like `jax.tree_util.Partial`."""
    if not callable(value):
        return False
    return any(callable(leaf) or isinstance(leaf, str) for leaf in jax.tree.leaves(value))


def rebuilt(record: _R, **changes: Any) -> _R:
    """A copy with some fields changed, and nothing validated."""
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), **changes)
    return copy


def pytree(*static: str) -> Callable[[type[_R]], type[_R]]:
    """Register a dataclass. The fields named here, and any that hold a function, are not leaves."""

    def register(cls: Any) -> Any:
        names = [field.name for field in fields(cls)]

        def flatten(record: Any) -> tuple[list[Any], Any]:
            values = vars(record)
            fixed = {n: values[n] for n in names if n in static or _is_static(values[n])}
            return [values[name] for name in names if name not in fixed], tuple(fixed.items())

        def leaf_names(fixed: Any) -> list[str]:
            taken = dict(fixed)
            return [name for name in names if name not in taken]

        def flatten_with_keys(record: Any) -> tuple[list[Any], Any]:
            children, fixed = flatten(record)
            keys = map(jax.tree_util.GetAttrKey, leaf_names(fixed))
            return list(zip(keys, children, strict=True)), fixed

        def unflatten(fixed: Any, children: Any) -> Any:
            record = object.__new__(cls)
            vars(record).update(fixed, **dict(zip(leaf_names(fixed), children, strict=True)))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
        return cls

    return register


def number(name: str, value: Any) -> Any:
    """One finite number. A concrete one becomes a Python float, whatever JAX's precision."""
    if type(value) is float and value - value == 0:
        return value
    checked = as_number(name, value)
    return checked if is_traced(checked) else float(value)


def check_numbers(record: Any) -> None:
    vars(record).update({name: number(name, value) for name, value in vars(record).items()})


def number_or_function(name: str, value: Any) -> Any:
    return value if callable(value) else number(name, value)


def profile(name: str, value: Any) -> Any:
    """A number, a function of x, or a vector of node values."""
    if callable(value) or type(value) is float:
        return number_or_function(name, value)
    checked = as_finite(name, value)
    if checked.ndim == 0:
        return number(name, value)
    if checked.ndim > 1:
        raise ValueError(
            f"{name} has shape {checked.shape}. Give a number, a function of x, or a vector of "
            "n + 1 node values; use jax.vmap for a batch."
        )
    if is_traced(checked):
        return checked
    values = np.array(value, np.float64)
    values.flags.writeable = False
    return values
