"""The Crank–Nicolson scan.

An implicit Euler step of length τ/2 from u gives the midpoint w of a Crank–Nicolson step, which
ends at 2w − u. Smoothing keeps w instead. So one solve with P − τ/2 · L serves both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg import Vector
from jaxfrac._pde.interpolation import level_stencil
from jaxfrac._pde.linear_solver import LinearSolver
from jaxfrac._pde.model import Model
from jaxfrac._pde.readout import Readings, Recorder, Window


@dataclass(frozen=True)
class Schedule:
    """The order of work: two half steps for each smoothed step, then whole steps."""

    steps: int
    smoothing: bool

    @property
    def smoothed(self) -> int:
        return min(2, self.steps) if self.smoothing else 0

    @property
    def last_count(self) -> int:
        return self.steps + self.smoothed

    def data_time(self, place: Array) -> Array:
        """When the step that covers `place` takes the source and the fluxes, in steps from 0."""
        return jnp.where(place < self.smoothed, jnp.floor(2 * place) / 2, jnp.floor(place)) + 0.5

    def window(self, fraction: Float[Array, "*t"], memory: int) -> Window:
        """The window of each time, given as a fraction of the run.

        A step errs by a twelfth of the third difference; `memory` steps' errors may add up.
        """
        place = fraction * self.steps
        levels, weights = level_stencil(place, self.steps, self.smoothing)
        width = levels.shape[-1]
        growth = jnp.where(place > 0, jnp.clip(lax.stop_gradient(place), 3, memory) / 12, 0)
        error_weights = [(-1) ** j * math.comb(width - 1, j) * growth for j in range(width)]
        counts = levels + jnp.minimum(levels, self.smoothed)
        return Window(counts, weights, jnp.stack(error_weights, axis=-1))


def _chunks(total: int) -> tuple[int, int]:
    """Two factors near √total, whose product exceeds `total` by as little as can be."""
    root = math.isqrt(total)
    inner = min(range(max(1, root * 2 // 3), root + 1), key=lambda size: (-total % size, -size))
    return -(-total // inner), inner


def _midpoint(
    model: Model, solver: LinearSolver, u: Vector, gamma: Array, t: Array, held: Vector
) -> tuple[Vector, Array, Array]:
    """An implicit Euler step, its iterations, and the relative correction for the reaction."""
    reaction = model.problem.reaction
    if reaction is None:
        w, iterations = solver.solve(model.right_side(u, gamma, t, held))
        return w, iterations, jnp.zeros_like(iterations)

    def improve(guess: Vector, _: None) -> tuple[Vector, tuple[Array, Array]]:
        w, iterations = solver.solve(
            model.right_side(u + gamma * reaction(guess, t), gamma, t, held)
        )
        size = jnp.max(jnp.abs(w)) + jnp.finfo(w.dtype).tiny
        return w, (iterations, lax.stop_gradient(jnp.max(jnp.abs(w - guess)) / size))

    # The first pass finds the midpoint to O(τ²), which is all that the second needs for order 2.
    w, (iterations, changes) = lax.scan(improve, u, length=2)
    return w, iterations.mean(), changes[1]


def march(
    model: Model,
    solver: LinearSolver,
    tau: Array,
    schedule: Schedule,
    recorder: Recorder,
    report: Callable[[Any], None] | None,
) -> tuple[Readings, Array, Array]:
    """Take every step. Return the readings, the mean iterations and the largest correction.

    Reverse mode stores one state for each chunk of about √steps steps, and recomputes a chunk when
    it gets there.
    """
    last, smoothed = schedule.last_count, schedule.smoothed
    outer, inner = _chunks(last)

    def step(carry: tuple[Any, ...], done: Array) -> tuple[tuple[Any, ...], None]:
        u, recorded, iterations, correction = carry
        # The last chunk may run past the end; it then repeats the last time, and is not recorded.
        index = jnp.minimum(done, last - 1).astype(u.dtype)
        is_half = index < 2 * smoothed
        middle = schedule.data_time(jnp.where(is_half, index / 2, index - smoothed))
        end = jnp.where(is_half, middle, middle + 0.5)
        stretch = jnp.where(is_half, 1.0, 2.0)
        held = u + (model.with_end_values(u, end * tau) - u) / stretch
        w, used, change = _midpoint(model, solver, u, tau / 2, middle * tau, held)
        u = stretch * w - (stretch - 1) * u
        recorded = recorder.record(recorded, done + 1, u)
        return (u, recorded, iterations + used, jnp.maximum(correction, change)), None

    def chunk(carry: tuple[Any, ...], first: Array) -> tuple[Any, ...]:
        return lax.scan(step, carry, first + jnp.arange(inner, dtype=jnp.int32))[0]

    def reported_chunk(carry: tuple[Any, ...], first: Array) -> tuple[tuple[Any, ...], None]:
        if report is not None:
            report(first.astype(tau.dtype) / (outer * inner))
        return jax.checkpoint(chunk, prevent_cse=False)(carry, first), None

    u, zero = model.initial_state(), jnp.zeros_like(tau)
    start = u, recorder.record(recorder.start(u), jnp.int32(0), u), zero, zero
    firsts = jnp.arange(outer, dtype=jnp.int32) * inner
    _, recorded, iterations, correction = lax.scan(reported_chunk, start, firsts)[0]
    return recorder.finish(recorded), iterations / (outer * inner), correction
