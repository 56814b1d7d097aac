"""Judges a step, and picks the length of the next.

A step is t_end / 2^level long, and starts at a multiple of its length. So few lengths occur, each
needs one factorisation, and the last step ends on t_end.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfrac._time import tableau
from jaxfrac._time.runge_kutta import Step

LEVELS = 42
_COARSEST = 4
_WORTH_A_FACTORISATION = 20  # steps
_SEEN_FLOOR, _PEAK_FLOOR, _REACH_FLOOR = 1e-3, 1e-13, 1e-7


class Scales(NamedTuple):
    """Sizes of u, below a part of which the error no longer has to fall with the solution."""

    seen: Array  # the largest output so far
    peak: Array  # the largest value so far
    reach: Array  # what the data may yet bring

    def floor(self) -> Array:
        floors = _SEEN_FLOOR * self.seen, _PEAK_FLOOR * self.peak, _REACH_FLOOR * self.reach
        return jnp.max(jnp.stack(floors)) + jnp.finfo(self.peak.dtype).tiny ** 0.5


def first_level(earliest: Array) -> Array:
    """`earliest` is the first time asked for, as a part of the run."""
    level = 2 * jnp.ceil(2 - jnp.log2(earliest) / 2)
    return jnp.clip(jnp.nan_to_num(level), 6, LEVELS - 2).astype(jnp.int32)


def finest_level(position: Array) -> Array:
    """Past this, a step is too short for the precision of its own start."""
    digits = 37 if position.dtype == jnp.float64 else 17
    level = digits - jnp.floor(jnp.log2(jnp.maximum(position, 2.0**-LEVELS))) - 1
    return jnp.minimum(level, LEVELS - 1).astype(jnp.int32)


def lasting_error(
    step: Step, heights: tuple[Array, Array], wait: Array, age: Array, tolerance: Array
) -> Array:
    """How much of a step's error is left at the next output, `wait` steps after it.

    Just after a jump or a rough start, the error is large but lies in modes that die out long
    before then. The damping by the implicit step shows their rate. No such credit is given once
    the jump is older than the wait: errors that are fed at every step do not die out.
    """
    assert step.lasting_error is not None
    tiny = jnp.finfo(wait.dtype).tiny
    size = jnp.max(jnp.abs(step.lasting_error))
    damped, raw = (part / (size + tiny) for part in (step.lasting_error, step.error))
    rate = (damped @ raw[: damped.size] / (damped @ damped + tiny) - 1) / tableau.GAMMA
    own_rate = jnp.maximum(jnp.log((heights[0] + tiny) / (heights[1] + tiny)), 0)
    decay = jnp.minimum(1 + (rate - own_rate) * wait / 4, wait / age)
    # A large error that dies out can hide one that does not, unless the step is very short.
    trusted = jnp.where(step.data_error < tolerance, jnp.maximum(wait / 64, 5), 1)
    return size / jnp.clip(decay, 1, trusted) ** 2


def committed(estimate: Array) -> Array:
    """The error of the step of order 4, from that of order 3. Both are parts of the solution."""
    z = (estimate / tableau.ESTIMATED) ** 0.25
    return estimate * jnp.minimum(z * tableau.COMMITTED / tableau.ESTIMATED, 1)


def after_rejection(level: Array, excess: Array, is_factorised: Callable[[Array], Array]) -> Array:
    """`excess` is the error over the tolerance. A long descent keeps to even levels."""
    down = jnp.clip(jnp.nan_to_num(jnp.ceil(jnp.log2(excess) / 3), nan=4), 1, 6).astype(jnp.int32)
    finer = level + down
    return jnp.where((down == 1) | is_factorised(finer), finer, finer + finer % 2)


def after_acceptance(
    level: Array,
    excess: Array,
    position: Array,
    repeats: Array,
    is_factorised: Callable[[Array], Array],
) -> Array:
    """The coarsest level that promises to meet the tolerance, and to repay its factorisation."""
    ups = jnp.arange(5, dtype=jnp.int32)
    levels, factors = level - ups, 2.0 ** ups.astype(position.dtype)
    count = position * 2.0 ** level.astype(position.dtype)
    is_possible = (excess * factors**4 < 0.8) & (count % factors == 0) & (levels >= _COARSEST)
    remaining = 2.0 ** level.astype(position.dtype) - count
    is_due = ((ups > 1) & (levels % 2 == 0)) | (repeats >= _WORTH_A_FACTORISATION)
    repays = is_due & (remaining * (1 - 1 / factors) > _WORTH_A_FACTORISATION)
    return jnp.min(jnp.where(is_possible & (repays | is_factorised(levels)), levels, level))
