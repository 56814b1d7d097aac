"""Crank–Nicolson, of order 2.

An implicit Euler step of length τ/2 from u gives the midpoint w of a Crank–Nicolson step, which
ends at 2w − u. Smoothing keeps w instead. So one solve with M − τ/2 · L serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._jax.loops import select, when
from jaxfrac._space.space import Factors
from jaxfrac._time.jumps import Span, piece_count
from jaxfrac._time.marching import Strain
from jaxfrac._time.memory import State
from jaxfrac._time.readout import (
    Outputs,
    PointRecorder,
    ProfileRecorder,
    Readings,
    Recorder,
    Window,
)
from jaxfrac._time.schedule import Schedule
from jaxfrac._time.system import Forcing, System, combined


class _Carry(NamedTuple):
    state: State
    recorded: Array | Readings


@dataclass(frozen=True)
class CrankNicolson:
    system: System
    factors: Factors
    tau: Array
    schedule: Schedule
    recorder: Recorder

    @staticmethod
    def of(
        system: System,
        factors: Factors,
        tau: Array,
        schedule: Schedule,
        window: Window,
        outputs: Outputs,
    ) -> "CrankNicolson":
        recorder: Recorder = (
            ProfileRecorder.of(window, schedule.last_count)
            if outputs.probe is None
            else PointRecorder(window, outputs)
        )
        return CrankNicolson(system, factors, tau, schedule, recorder)

    @property
    def count(self) -> int:
        return self.schedule.last_count

    def init(self) -> _Carry:
        state = self.system.start()
        observed = self.system.observe(state)
        return _Carry(
            state, self.recorder.record(self.recorder.start(observed), jnp.int32(0), observed)
        )

    def readings(self, carry: _Carry) -> Readings:
        return self.recorder.finish(carry.recorded)

    def step(self, carry: _Carry, index: Array) -> tuple[_Carry, Strain]:
        system, tau, smoothed = self.system, self.tau, self.schedule.smoothed
        # The last chunk may run past the end; it then repeats the last time, and is not recorded.
        done = jnp.minimum(index, self.count - 1).astype(tau.dtype)
        is_half = done < 2 * smoothed
        start = jnp.where(is_half, done / 2, done - smoothed)
        span = Span(system, start * tau, (start + jnp.where(is_half, 0.5, 1.0)) * tau)
        # As printed, a half step takes its data at its end, which gains or loses a little mass.
        middle = span.before_stop(
            (start + jnp.where(is_half & system.is_corrected, 0.25, 0.5)) * tau
        )
        first, last = system.forcing(span.start), system.forcing(span.before_stop(span.stop))
        held = jax.tree.map(lambda a, b: jnp.where(is_half, b, (a + b) / 2), first, last)
        forcing = system.holding(system.forcing(middle), held)
        if system.breaks:
            state, strain = self._across_breaks(carry.state, span, middle, forcing, is_half)
        else:
            state, strain = self._advanced(carry.state, forcing, middle, None, is_half)
        recorded = self.recorder.record(carry.recorded, index + 1, system.observe(state))
        return _Carry(state, recorded), strain

    def _advanced(
        self,
        state: State,
        forcing: Forcing,
        t: Array,
        rate: Callable[[Array], Array] | None,
        is_half: Array,
    ) -> tuple[State, Strain]:
        system, gamma = self.system, self.tau / 2
        if system.reaction is None:
            middle, iterations = system.implicit_step(self.factors, gamma, state, forcing, None)
            change = jnp.zeros_like(iterations)
        else:

            def improve(guess: State, _: None) -> tuple[State, tuple[Array, Array]]:
                now = system.rate(t, guess.u) if rate is None else rate(guess.u)
                w, iterations = system.implicit_step(self.factors, gamma, state, forcing, now)
                size = jnp.max(jnp.abs(w.u)) + jnp.finfo(gamma.dtype).tiny
                return w, (iterations, lax.stop_gradient(jnp.max(jnp.abs(w.u - guess.u)) / size))

            # The first pass finds the midpoint to O(τ²), which is all that the second needs.
            middle, (counts, changes) = lax.scan(improve, state, length=2)
            iterations, change = counts.mean(), changes[1]
        stretch = jnp.where(is_half, 1.0, 2.0)
        state = jax.tree.map(lambda w, u: stretch * w - (stretch - 1) * u, middle, state)
        return state, Strain(iterations, change, jnp.bool_(False))

    def _across_breaks(
        self, state: State, span: Span, middle: Array, forcing: Forcing, is_half: Array
    ) -> tuple[State, Strain]:
        """Where the data have a break, their mean takes the place of their value."""
        system = self.system
        has_break, count = span.has_break(), piece_count(system, self.schedule.steps)

        def moments() -> tuple[Forcing, Forcing, Array]:
            pieces = span.pieces(count)
            found = span.moments(pieces, system.forcing)
            mean, tilt = (
                combined(jnp.array(weights, middle.dtype), found)
                for weights in ([1, 0, 0, 0], [-2, 4, 0, 0])
            )
            return mean, tilt, pieces.is_short

        def rate(u: Array) -> Array:
            def mean() -> Array:
                return span.moments(span.pieces(count), lambda t: system.rate(t, u))[0]

            return when(has_break, mean, system.rate(middle, u))

        level = jax.tree.map(jnp.zeros_like, forcing)
        forcing, tilt, is_short = when(has_break, moments, (forcing, level, jnp.bool_(False)))
        is_switched = system.reaction is not None and system.reaction.breaks
        state, strain = self._advanced(
            state, forcing, middle, rate if is_switched else None, is_half
        )

        def mended() -> State:
            tilted = select(is_half, state, jax.tree.map(jnp.add, state, self._timing(tilt, state)))
            ends = system.end_values(span.before_stop(span.stop))
            return tilted._replace(u=system.space.pinned(tilted.u, ends))

        return when(has_break, mended, state), strain._replace(has_lost_breaks=is_short)

    def _timing(self, tilt: Forcing, like: State) -> State:
        """What the data add by coming early or late in the step: (R − 1) R of their response.

        The mean alone puts a jump in the middle of its step, and so gets the derivative in its
        time wrong at first order. R is the half step, which keeps this term from ringing.
        """

        def respond(state: State, weight: Array) -> tuple[State, State]:
            data = jax.tree.map(lambda leaf: weight * leaf, tilt)
            state = self.system.implicit_step(self.factors, self.tau / 2, state, data, None)[0]
            return state, state

        nothing, weights = jax.tree.map(jnp.zeros_like, like), jnp.array([1, 0, 0], self.tau.dtype)
        return combined(
            jnp.array([0, -1, 1], weights.dtype), lax.scan(respond, nothing, weights)[1]
        )
