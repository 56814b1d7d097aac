"""The open-line solution for a release at x = 0 and t = 0, and its derivatives."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfrac._tracer.stable import stable_law

NAMES = ("alpha", "skew", "velocity", "dispersion", "amplitude", "background")
ALPHA, SKEW, VELOCITY, DISPERSION, AMPLITUDE, BACKGROUND = range(len(NAMES))

_CHUNK = 64  # points a call: one compiled shape serves data of every length


@dataclass(frozen=True)
class Release:
    """A pulse, or a step that lasts for `duration` or for ever."""

    step: bool
    duration: float | None = None

    def concentration(
        self, values: np.ndarray, x: np.ndarray, t: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The model (m,) and its Jacobian (m, 6), for `values` in the order of `NAMES`."""
        unit = self._unit(values, x, t)
        if self.duration is not None:
            unit -= self._unit(values, x, t - self.duration)
        slopes = values[AMPLITUDE] * unit[:, 1:]
        jacobian = np.column_stack([slopes, unit[:, 0], np.ones(x.size)])
        return values[BACKGROUND] + values[AMPLITUDE] * unit[:, 0], jacobian

    def _unit(self, values: np.ndarray, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The response to a unit release, then its four derivatives: (m, 5)."""
        result = np.zeros((x.size, 5))
        result[:, 0] = self.step & (t == 0) & (x < 0)
        if count := np.count_nonzero(after := t > 0):
            points = np.ones((-(-count // _CHUNK) * _CHUNK, 2))
            points[:count, 0], points[:count, 1] = x[after], t[after]
            with jax.enable_x64(True):
                chunks = points.reshape(-1, _CHUNK, 2)
                parts = [_response(values[:AMPLITUDE], chunk, self.step) for chunk in chunks]
            result[after] = np.concatenate(parts)[:count]
        return result


@partial(jax.jit, static_argnums=2)
def _response(transport: Array, points: Array, step: bool) -> Array:
    x, t = points.T

    def response(transport: Array) -> tuple[Array, Array]:
        alpha, skew, velocity, dispersion = transport
        scale = (dispersion * t * jnp.sin(np.pi / 2 * (alpha - 1))) ** (1 / alpha)
        # Mirrored, because F(−z; −skew) is 1 − F(z; skew) with all its digits.
        value = stable_law((velocity * t - x) / scale, alpha, -skew, cumulative=step)
        return (value, value) if step else (value / scale, value / scale)

    slopes, value = jax.jacfwd(response, has_aux=True)(transport)
    return jnp.column_stack([value, slopes])


def plume_scale(alpha: Any, dispersion: Any, t: Any) -> np.ndarray:
    """The scale of the stable law at time t: (dispersion · t · |cos(πα/2)|)^(1/α)."""
    return (dispersion * t * np.sin(np.pi / 2 * (alpha - 1))) ** (1 / alpha)


def plume_lag(alpha: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """How many scales the bulk of the plume lies behind its mean: −skew · tan(πα/2)."""
    return skew * np.sin(np.pi / 2 * (2 - alpha)) / np.sin(np.pi / 2 * (alpha - 1))
