"""What a discretised medium does to the wave e^(iθj) on its nodes j, far from any end."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float

from jaxfrac._jax.elementary import GOLDEN
from jaxfrac._problem.prepared import Medium
from jaxfrac._schemes import Scheme, compact_coefficient, is_compact
from jaxfrac._schemes.symbols import error_factor
from jaxfrac._space.grid import spacing
from jaxfrac._space.tempering import Tempered

_WAVES_AN_OCTAVE, _PLACES_AN_AXIS = 10, 48
_CROSSINGS = 3  # of the domain, after which a wave has surely left it


class Modes(NamedTuple):
    """A sample of the rates at which waves along one axis decay and turn. It has no derivative."""

    rates: Complex[Array, "places waves"]  # by transport alone, from the longest wave on
    most_turns: Float[Array, " waves"]  # in radians, before each has left the domain


def left_symbol(medium: Medium, scheme: Scheme, s: Complex[Array, " m"]) -> Complex[Array, " m"]:
    """Of the left derivative on e^(sj), with h = 1."""
    alpha = medium.alpha
    if medium.tempering is None:
        return s ** alpha.astype(s.dtype) * error_factor(alpha, s, scheme)
    return Tempered.of(alpha, medium.tempering * spacing(medium), scheme).symbol(alpha, s, scheme)


def mass_and_slope(angles: Array, compact: Array | None) -> tuple[Array, Array]:
    """The symbol of P, and that of the drift's difference over i."""
    second, slope = 2 * jnp.cos(angles) - 2, jnp.sin(angles)
    if compact is None:
        return jnp.ones_like(second), slope
    return 1 + compact * second, slope * (1 + (compact - 1 / 6) * second)


def modes_of(medium: Medium, scheme: Scheme) -> Modes:
    """Coefficients that vary are frozen at places that no regular layering can slip between."""
    medium = lax.stop_gradient(medium)
    n, h, dtype = medium.n, spacing(medium), medium.alpha.dtype
    count = int(_WAVES_AN_OCTAVE * math.log2(4 * n))
    angles = np.geomspace(np.pi / (4 * n), np.pi, count, dtype=dtype)
    symbol = left_symbol(medium, scheme, jnp.asarray(1j * angles))[None] * (
        h**-medium.alpha
    ).astype(np.result_type(dtype, np.complex64))
    compact = compact_coefficient(medium.alpha, scheme) if is_compact(scheme) else None
    mass, slope = (part[None] for part in mass_and_slope(jnp.asarray(angles), compact))

    shape = np.broadcast_shapes(*map(np.shape, (medium.k_left, medium.k_right, medium.velocity)))
    k_left, k_right, velocity = (
        jnp.broadcast_to(part, shape).reshape(-1, 1)[_places(shape)]
        for part in (medium.k_left, medium.k_right, medium.velocity)
    )
    rates = lax.complex(
        (k_left + k_right) * symbol.real / mass,
        ((k_left - k_right) * symbol.imag - velocity / h * slope) / mass,
    )
    may_circle = medium.is_periodic or np.ndim(medium.velocity) > 1
    return Modes(rates, jnp.asarray(np.inf * angles if may_circle else _CROSSINGS * n * angles))


def _places(shape: tuple[int, ...]) -> np.ndarray:
    """Flat indices into the coefficients, with the first and the last among them."""
    if (size := math.prod(shape)) == 1:
        return np.zeros(1, int)
    spread = np.arange(_PLACES_AN_AXIS ** min(len(shape), 1.5)) * GOLDEN % 1
    return np.append(spread * size, size - 1).astype(int)
