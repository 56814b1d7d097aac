"""Conversion and checking of arguments, shared by every layer.

A bad concrete value raises `ValueError` with the argument's name, its value and the remedy. A
traced value passes: the computation that uses it answers with NaN.
"""

import difflib
import operator
import warnings
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(tree: Any) -> bool:
    """Whether any leaf belongs to a JAX transformation, and so has no value to check."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


_nothing = jax.jit(lambda: 0)


def is_transforming(tree: Any) -> bool:
    """Whether any leaf is traced, or the caller is inside `jit`, where all results are."""
    return is_traced((tree, _nothing()))


def float_dtype() -> np.dtype:
    """The working precision: float64 where JAX has it turned on, else float32."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def as_real(name: str, value: Any) -> Any:
    """`value` in the working precision: a NumPy array if it is concrete, else a traced array.

    Concrete values stay in NumPy, so that they can be checked inside someone else's `jit` too.
    """
    array: Any
    if is_traced(value):
        array = jnp.asarray(value)
    else:
        try:
            array = np.asarray(value)
        except (TypeError, ValueError):
            array = np.asarray(None)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (np.floating, np.integer, np.bool_)):
        raise ValueError(f"{name} = {value!r:.60} is not made of real numbers. Give real numbers.")
    return array.astype(float_dtype())


def require(name: str, value: Any, holds: Callable[[Any], Any], remedy: str) -> None:
    """Raise unless `holds` is true of every entry of a concrete `value`."""
    if (type(value) is float and holds(value)) or is_traced(value):
        return
    array = np.asarray(value)
    bad = ~np.asarray(holds(array))
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise ValueError(f"{name}{place} = {array[index].item()!r} {remedy}")


def as_finite(name: str, value: Any) -> Any:
    """`as_real`, refusing NaN and infinity."""
    array = as_real(name, value)
    require(name, array, np.isfinite, "is not finite. Give a finite number.")
    return array


def as_number(name: str, value: Any) -> Any:
    """One finite number, of shape ()."""
    array = as_finite(name, value)
    if array.ndim:
        raise ValueError(
            f"{name} has shape {array.shape}, but must be one number. Use jax.vmap for a batch."
        )
    return array


def as_count(name: str, value: Any, lowest: int, highest: int | None = None) -> int:
    """A whole number that fixes a shape, and so cannot be traced."""
    if is_traced(value):
        raise ValueError(
            f"{name} is traced, but it fixes the shape of the computation. "
            f"Pass a Python integer, or list {name!r} in jit's static_argnames."
        )
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    try:
        count = None if isinstance(whole, bool) else operator.index(whole)
    except TypeError:
        count = None
    if count is None or count < lowest or (highest is not None and count > highest):
        span = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest:,}"
        raise ValueError(f"{name} = {value!r} is not allowed. Give a whole number {span}.")
    return count


def as_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of `choices`; the error for anything else suggests the nearest."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), known, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    raise ValueError(
        f"{name} = {value!r} is not known. {hint}Choose from {', '.join(map(repr, known))}."
    )


def warn_if_float32() -> None:
    """Say once that float64 is off, and how to turn it on."""
    if float_dtype() == np.float32:
        _warn_float32()


@cache
def _warn_float32() -> None:
    warnings.warn(
        "jaxfrac is running in float32, where round-off grows quickly with n. Turn float64 on at "
        'the start of your program: jax.config.update("jax_enable_x64", True)',
        stacklevel=4,
    )
