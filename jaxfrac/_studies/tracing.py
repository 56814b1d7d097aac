"""What the studies need to know about JAX's tracing."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def traceable(name: str) -> Iterator[None]:
    """Give the remedy if the user's function `name` turns out to need concrete numbers."""
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise ValueError(
            f"{name} cannot be mapped over a batch by JAX. Write it with jax.numpy and jax.scipy "
            "in place of numpy, scipy, math and float(), and with jnp.where in place of if."
        ) from error
