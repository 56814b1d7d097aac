"""The seam for methods in time, and the loop for those that take equal steps."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._time.readout import Readings

Report = Callable[[Array], None]
_Carry = TypeVar("_Carry")


class Strain(NamedTuple):
    """Signs, from one step or the worst of many, that a step was too long or a solve too hard."""

    iterations: Array  # of a linear solve, on average
    reaction_change: Array  # the last relative correction for the reaction
    has_lost_breaks: Array  # whether the data had more breaks than there was room for


class Outcome(NamedTuple):
    """What a method in time hands back."""

    readings: Readings
    strain: Strain
    solve_error: Array  # the relative error of the worst linear solve
    round_off: Array  # that of all of them together
    error_estimate: Array | None = None
    steps: Array | None = None  # where the method chose them
    has_given_up: Array | bool = False  # on its tolerance
    has_faded: Array | bool = False  # into the round-off of what it once was


class Integrator(Protocol[_Carry]):
    """A method with its step, its factors and its outputs bound. The carry is any pytree."""

    @property
    def count(self) -> int:
        """How often to call `step`."""

    def init(self) -> _Carry: ...

    def step(self, carry: _Carry, index: Array) -> tuple[_Carry, Strain]:
        """`index` may pass `count`; such a step must leave the readings alone."""

    def readings(self, carry: _Carry) -> Readings: ...


def no_strain(zero: Array) -> Strain:
    return Strain(zero, zero, jnp.bool_(False))


def added(total: Strain, strain: Strain) -> Strain:
    return Strain(
        total.iterations + strain.iterations,
        jnp.maximum(total.reaction_change, strain.reaction_change),
        total.has_lost_breaks | strain.has_lost_breaks,
    )


def march(
    integrator: Integrator[_Carry], zero: Array, report: Report | None
) -> tuple[Readings, Strain]:
    """Take every step.

    Reverse mode stores one state for each chunk of about √steps steps, and recomputes a chunk when
    it gets there.
    """
    outer, inner = _chunks(integrator.count)

    def step(both: tuple[_Carry, Strain], index: Array) -> tuple[tuple[_Carry, Strain], None]:
        carry, strain = integrator.step(both[0], index)
        return (carry, added(both[1], strain)), None

    def chunk(both: tuple[_Carry, Strain], first: Array) -> tuple[_Carry, Strain]:
        return lax.scan(step, both, first + jnp.arange(inner, dtype=jnp.int32))[0]

    def reported(both: tuple[_Carry, Strain], first: Array) -> tuple[tuple[_Carry, Strain], None]:
        if report is not None:
            report(first.astype(zero.dtype) / (outer * inner))
        return jax.checkpoint(chunk, prevent_cse=False)(both, first), None

    firsts = jnp.arange(outer, dtype=jnp.int32) * inner
    carry, strain = lax.scan(reported, (integrator.init(), no_strain(zero)), firsts)[0]
    mean = strain.iterations / (outer * inner)
    return integrator.readings(carry), strain._replace(iterations=mean)


def _chunks(total: int) -> tuple[int, int]:
    """Two factors near √total, whose product exceeds `total` by as little as can be."""
    root = math.isqrt(total)
    inner = min(range(max(1, root * 2 // 3), root + 1), key=lambda size: (-total % size, -size))
    return -(-total // inner), inner
