"""The kinds of value that a field may hold."""

from typing import Any, TypeAlias

import numpy as np

from jaxfrac._arguments import as_finite, as_number, is_traced

Number: TypeAlias = Any  # real, and either concrete or traced
NumberOrFunction: TypeAlias = Any
Profile: TypeAlias = Any  # a number, a function of x, or node values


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
