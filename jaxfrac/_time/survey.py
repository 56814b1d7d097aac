"""A look at the data over the whole run, so that a long step cannot pass over a late pulse."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._time.jumps import Span
from jaxfrac._time.system import System

_END_SAMPLES, _FEWEST_SOURCE_SAMPLES, _SOURCE_VALUES = 8192, 256, 2**19
_FEWEST_IN_STEP = 8
_MISSED_IN_STEP, _MISSED_IN_RUN = 2e-3, 1e-7
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Survey:
    totals: Float[Array, "samples+1 signals"]  # running sums of each signal's square
    reach: Array  # roughly the largest u that the data could bring about

    @staticmethod
    def of(system: System, t_end: Array) -> "Survey":
        count, batch = _END_SAMPLES, _END_SAMPLES
        size = max(math.prod(jax.eval_shape(signal, t_end).shape) for signal in system.signals)
        if size > 1:
            fitting = 2 ** int(math.log2(max(_SOURCE_VALUES // size, 1)))
            count = min(max(fitting, _FEWEST_SOURCE_SAMPLES), _END_SAMPLES)
            batch = min(max(fitting // 16, 1), count)
        times = (jnp.arange(count, dtype=t_end.dtype) + 0.5) * (t_end / count)
        squares = lax.map(lambda t: _squares(system, t, t_end), times, batch_size=batch)
        squares = jnp.where(jnp.isfinite(squares), squares, 0)
        return Survey(
            jnp.pad(jnp.cumsum(squares, axis=0), ((1, 0), (0, 0))), jnp.sqrt(squares.max())
        )

    def is_missed(self, span: Span, position: Array, fraction: Array, t_end: Array) -> Array:
        """Whether a few values within the step give another total than the survey has for it."""
        count, dtype = len(self.totals) - 1, position.dtype
        first, last = (
            (place * count).astype(jnp.int32) for place in (position, position + fraction)
        )
        known = self.totals[last] - self.totals[first]
        times = span.start + (span.stop - span.start) * ((_NODES + 1) / 2).astype(dtype)
        squares = jax.vmap(lambda t: _squares(span.system, t, t_end))(times)
        seen = fraction * count * ((_WEIGHTS / 2).astype(dtype) @ squares)
        floor = max(_MISSED_IN_RUN, 16 * float(jnp.finfo(dtype).eps)) * self.totals[-1]
        differs = jnp.abs(seen - known) > _MISSED_IN_STEP * known + floor
        return (last - first >= _FEWEST_IN_STEP) & differs.any()


def _squares(system: System, t: Array, t_end: Array) -> Float[Array, " signals"]:
    """The mean square of each signal, in the units of u."""
    forcing, space = system.forcing(t), system.space
    gains = [t_end, *(1 if holds else t_end / space.extent for holds in space.holds)]
    parts = zip(gains, (forcing.source, *forcing.ends), strict=True)
    return jnp.stack([jnp.mean((gain * part) ** 2) for gain, part in parts if part is not None])
