"""Crank–Nicolson by alternating directions, on a plane whose operator is Ax ⊗ I + I ⊗ Ay.

With R = (1 − τ/2 · A)⁻¹ and C = 2R − 1 along each axis, a step is Peaceman and Rachford's:

    v ← Cx v Cyᵀ + τ Rx · forcing · Ryᵀ.

It differs from the unsplit step by O(τ³), but hardly damps what is stiff along both axes. The half
steps at the start do. Under a forcing that has such parts, they are therefore taken unsplit. The
data on the sides are constant, since data that move there would cost order.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._jax.loops import when
from jaxfrac._linalg.sylvester import on_both_sides
from jaxfrac._space.direction import Direction
from jaxfrac._space.plane import Plane
from jaxfrac._space.space import Factors
from jaxfrac._time.marching import Strain, no_strain
from jaxfrac._time.memory import State
from jaxfrac._time.readout import Readings, Recorder
from jaxfrac._time.schedule import Schedule
from jaxfrac._time.system import System

_FEWEST_FOR_FFT = 900  # intervals, from which a Toeplitz solve beats a dense product
_LINES_AT_ONCE = 16  # so that their transforms stay in the cache
_STIFF = 3  # how much a half step may shrink a forcing that counts as smooth


@dataclass(frozen=True)
class _Sweep:
    """R along one axis."""

    direction: Direction
    matrix: Array | None
    factors: Factors | None

    @staticmethod
    def of(direction: Direction, gamma: Array, decay: Array, is_dense: bool) -> "_Sweep":
        line, free, storage = direction.line, direction.free, 1 + gamma * decay / 2
        if not is_dense and line.n >= _FEWEST_FOR_FFT and not line.medium.varying():
            return _Sweep(direction, None, direction.space.factorise(gamma, storage, False))
        matrix = jnp.diag(jnp.where(free > 0, storage, 1)) - gamma * direction.rates
        return _Sweep(direction, jnp.linalg.inv(matrix) * free[None], None)

    def __call__(self, v: Array) -> Array:
        """Along the first axis of v."""
        if self.matrix is not None:
            return self.matrix @ v
        direction, factors = self.direction, self.factors
        assert factors is not None

        def solve(line: Array) -> Array:
            rhs = direction.space.apply_mass(direction.closed(line))
            return factors.solve(rhs)[0] * direction.free

        return lax.map(solve, v.T, batch_size=_LINES_AT_ONCE).T


@dataclass(frozen=True)
class Splitting:
    system: System
    plane: Plane
    gamma: Array
    schedule: Schedule
    sweeps: tuple[_Sweep, ...]

    @staticmethod
    def of(system: System, tau: Array, schedule: Schedule, is_dense: bool) -> "Splitting":
        plane = system.space
        assert isinstance(plane, Plane)
        sweeps = tuple(_Sweep.of(own, tau / 2, plane.decay, is_dense) for own in (plane.x, plane.y))
        return Splitting(system, plane, tau / 2, schedule, sweeps)

    def round_off(self) -> Array:
        """Of one step, as a part of a smooth solution."""
        x, y, eps = self.plane.x, self.plane.y, jnp.finfo(self.gamma.dtype).eps
        return lax.stop_gradient(
            eps * jnp.sqrt(1 + self.gamma * (x.strengths.max() + y.strengths.max()))
        )

    def supplied(self, t: Array) -> Array:
        """Half a step's forcing."""
        system = self.system
        source = system.source(t) if callable(system.source) else system.source
        return self.gamma * self.plane.forcing(source, system.end_values(t))

    def resolved(self, v: Array) -> Array:
        return self.sweeps[1](self.sweeps[0](v).T).T

    def first_state(self) -> Array:
        return self.plane.apply_mass(self.system.start().u)

    def is_stiff(self, supplied: Array, resolved: Array) -> Array:
        return jnp.abs(supplied).max() > _STIFF * jnp.abs(resolved).max()

    def half_step(self, v: Array, t: Array, is_stiff: Array) -> Array:
        """Implicit Euler, up to the time t."""
        system, plane, gamma = self.system, self.plane, self.gamma
        t = t - gamma / 2 if system.is_corrected else t  # The middle keeps the source's mass.

        def unsplit() -> Array:
            factors = plane.factorise(gamma, 1.0, False)
            state = system.implicit_step(factors, gamma, State(v), system.forcing(t), None)[0]
            return plane.apply_mass(state.u)

        return when(is_stiff, unsplit, self.resolved(v + self.supplied(t)))

    def last_state(self) -> Array:
        """With constant data, from about log₂(steps) squarings of a step along each axis."""
        supplied, smoothed = self.supplied(self.gamma), self.schedule.smoothed
        response = self.resolved(supplied)
        is_stiff = self.is_stiff(supplied, response)
        v = lax.scan(
            lambda v, _: (self.half_step(v, self.gamma, is_stiff), None),
            self.first_state(),
            length=2 * smoothed,
        )[0]
        step = tuple(2 * jnp.asarray(s.matrix) - jnp.diag(s.direction.free) for s in self.sweeps)
        gain, left = 2 * response, self.schedule.steps - smoothed
        while left > 5:  # A squaring costs as much as two steps.
            if left % 2:
                v = on_both_sides(step, v) + gain
            gain += on_both_sides(step, gain)
            step, left = tuple(part @ part for part in step), left // 2
        return lax.scan(lambda v, _: (on_both_sides(step, v) + gain, None), v, length=left)[0]


class _Carry(NamedTuple):
    v: Array
    swept: Array  # (1 − τ/2 · Ay) v, which spares a step its product with Ay
    recorded: Array | Readings


@dataclass(frozen=True)
class Alternating:
    """The integrator that takes every step."""

    splitting: Splitting
    recorder: Recorder

    @property
    def count(self) -> int:
        return self.splitting.schedule.steps - self.splitting.schedule.smoothed

    def init(self) -> _Carry:
        split, recorder = self.splitting, self.recorder
        gamma, plane, v = split.gamma, split.plane, split.first_state()
        supplied = lax.stop_gradient(split.supplied(gamma))
        is_stiff = split.is_stiff(supplied, lax.stop_gradient(split.resolved(supplied)))

        def half_step(both: tuple, count: Array) -> tuple[tuple, None]:
            v = split.half_step(both[0], count.astype(gamma.dtype) * gamma, is_stiff)
            return (v, recorder.record(both[1], count, v.ravel())), None

        start = v, recorder.record(recorder.start(v.ravel()), jnp.int32(0), v.ravel())
        counts = jnp.arange(1, 2 * split.schedule.smoothed + 1, dtype=jnp.int32)
        v, recorded = lax.scan(half_step, start, counts)[0]
        return _Carry(v, v + gamma * (plane.decay / 2 * v - plane.y.rate(v.T).T), recorded)

    def step(self, carry: _Carry, index: Array) -> tuple[_Carry, Strain]:
        split, smoothed = self.splitting, self.splitting.schedule.smoothed
        done = (jnp.minimum(index, self.count - 1) + smoothed).astype(split.gamma.dtype)
        explicit = 2 * carry.v - carry.swept
        middle = split.sweeps[0](explicit + split.supplied((2 * done + 1) * split.gamma))
        swept = 2 * middle - explicit
        v = split.sweeps[1](swept.T).T
        recorded = self.recorder.record(carry.recorded, index + 1 + 2 * smoothed, v.ravel())
        return _Carry(v, swept, recorded), no_strain(jnp.zeros_like(split.gamma))

    def readings(self, carry: _Carry) -> Readings:
        return self.recorder.finish(carry.recorded)
