"""The kinds of value that a user may give for a field, and their checks."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfrac._arguments import Reals, as_finite, as_number, is_traced

Number: TypeAlias = float | Array  # a Python float if concrete
Function: TypeAlias = Callable[..., ArrayLike]
NumberOrFunction: TypeAlias = Number | Function
Profile: TypeAlias = Number | Function | Reals  # a number, a function of x, or node values


def number(name: str, value: object) -> Number:
    """One finite number. A concrete one becomes a Python float, whatever JAX's precision."""
    if type(value) is float and value - value == 0:
        return value
    checked = as_number(name, value)
    return checked if isinstance(checked, Array) else float(np.asarray(value))


def check_numbers(record: object) -> None:
    vars(record).update({name: number(name, value) for name, value in vars(record).items()})


def number_or_function(name: str, value: object) -> NumberOrFunction:
    return value if callable(value) else number(name, value)


def vector(name: str, value: object, wanted: str = "a list of numbers") -> Reals:
    """Finite numbers in one dimension. Concrete ones are a frozen copy in float64."""
    checked = as_finite(name, value)
    if checked.ndim != 1:
        raise ValueError(f"{name} has shape {checked.shape}. Give {wanted}.")
    if is_traced(checked):
        return checked
    values = np.array(value, np.float64)
    values.flags.writeable = False
    return values


def profile(name: str, value: object) -> Profile:
    """A number, a function of x, or a vector of node values."""
    if callable(value) or type(value) is float or not as_finite(name, value).ndim:
        return number_or_function(name, value)
    wanted = "a number, a function of x, or a vector of n + 1 node values; use jax.vmap for a batch"
    return vector(name, value, wanted)
