"""Drift and Fickian dispersion."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxfrac._tracer.model import Model, Values


def _law(x: Array, t: Array, values: Values, step: bool) -> Array:
    deviation = jnp.sqrt(2 * values["dispersion"] * t)
    z = (values["velocity"] * t - x) / deviation
    return ndtr(z) if step else jnp.exp(-(z**2) / 2) / (deviation * np.sqrt(2 * np.pi))


CLASSICAL = Model("classical", own={"alpha": 2.0}, law=_law)
