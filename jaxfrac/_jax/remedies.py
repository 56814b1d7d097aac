"""Calls a user's function, and turns the usual mistakes into their remedy."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import jax

from jaxfrac._arguments import as_real


def evaluate(name: str, function: Callable[..., Any], **arguments: Any) -> Any:
    """The function's result in the working precision; the usual mistakes get their remedy."""
    try:
        result = function(*arguments.values())
    except (TypeError, ValueError) as error:
        # Python's if and the math module want one concrete number, and say so in these words.
        wants_a_number = re.search("truth value|Python scalars", str(error))
        if wants_a_number or isinstance(error, jax.errors.JAXTypeError):
            raise ValueError(
                f"{name} is a function that does not work on JAX arrays. Write it with jax.numpy "
                "in place of numpy or math, and with jnp.where in place of if."
            ) from error
        try:
            inspect.signature(function).bind(*arguments.values())
        except TypeError:
            raise ValueError(
                f"{name} takes the wrong arguments. Give lambda {', '.join(arguments)}: ..."
            ) from error
        raise
    return as_real(name, result)
