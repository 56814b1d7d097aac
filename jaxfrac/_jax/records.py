"""Immutable pytrees whose fields hold numbers or functions, as the user chooses.

`jax.tree_util.register_dataclass` cannot serve here: it fixes for good which fields are leaves,
and it rebuilds through `__init__`, which validates.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import jax

_R = TypeVar("_R")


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
