"""Calls a user's function, and turns the usual mistakes into their remedy."""

import inspect
import re
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxfrac._arguments import Reals, as_real, is_own_file, is_traced

_Result = TypeVar("_Result")
# Python's if and the math module want one concrete number, and say so in these words.
_WANTS_A_NUMBER = re.compile("truth value|Python scalars|Tracer")


def evaluate(name: str, function: Callable[..., object], /, **arguments: object) -> Reals:
    """`call`, with the result as real numbers in the working precision."""
    return as_real(name, call(name, function, **arguments))


def call(name: str, function: Callable[..., _Result], /, **arguments: object) -> _Result:
    """Call the user's function `name` with these arguments, by position.

    NumPy fails on JAX's arrays in many ways. So after an error the function is tried on NumPy's:
    if that works, it answers for concrete arguments, and calls for the remedy for traced ones.
    """
    try:
        return function(*arguments.values())
    except Exception as error:
        if _is_a_refusal(error):
            raise
        if not _accepts(function, len(arguments)):
            raise ValueError(
                f"{name} takes the wrong arguments. Give lambda {', '.join(arguments)}: ..."
            ) from error
        if not isinstance(error, jax.errors.JAXTypeError) or not is_traced(
            list(arguments.values())
        ):
            try:
                result = function(*jax.tree.map(_in_numpy, list(arguments.values())))
            except Exception:
                if not _WANTS_A_NUMBER.search(str(error)):
                    raise error from error.__cause__
            else:
                if not is_traced(list(arguments.values())):
                    return result
        raise ValueError(
            f"{name} is a function that does not work on JAX arrays. Write it with jax.numpy and "
            "jax.scipy in place of numpy, scipy, math and float(), and with jnp.where in place of "
            "if."
        ) from error


def _is_a_refusal(error: Exception) -> bool:
    """Whether jaxfrac raised it, inside the function. It then names its own remedy."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    is_inside = len(frames) > 1 and is_own_file(frames[-1].f_code.co_filename)
    return type(error) is ValueError and is_inside


def _accepts(function: Callable[..., object], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # It has no signature to read.
        pass
    return True


def _in_numpy(leaf: Any) -> Any:
    """An array as NumPy's, with ones standing in for a traced one."""
    if not isinstance(leaf, jax.Array):
        return leaf
    return (np.ones(leaf.shape, leaf.dtype) if is_traced(leaf) else np.array(leaf))[()]
