"""Crank–Nicolson by alternating directions, on a plane whose operator is Ax ⊗ I + I ⊗ Ay.

With R = (1 − τ/2 · A)⁻¹ and C = 2R − 1 along each axis, a step is Peaceman and Rachford's:

    v ← Cx v Cyᵀ + τ Rx · forcing · Ryᵀ.

It differs from the unsplit step by O(τ³), but hardly damps what is stiff along both axes. The half
steps at the start do. Under a forcing that has such parts, they are therefore taken unsplit. The
data on the sides are constant, since data that move there would cost order.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._jax.loops import when
from jaxfrac._linalg.sylvester import Pair, on_both_sides
from jaxfrac._problem.plane_fields import PlaneField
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
_LARGE_FIELD = 2**21  # nodes, from which strides are halved to spare memory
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

    def __call__(self, v: Array, axis: int) -> Array:
        if self.matrix is not None:
            return v @ self.matrix.T if axis else self.matrix @ v
        direction, factors = self.direction, self.factors
        assert factors is not None

        def solve(line: Array) -> Array:
            rhs = direction.space.apply_mass(direction.closed(line))
            return factors.solve(rhs)[0] * direction.free

        # Whole batches, so that no remainder is compiled apart and joined on.
        lines = v if axis else v.T
        padded = jnp.pad(lines, ((0, -len(lines) % _LINES_AT_ONCE), (0, 0)))
        solved = lax.map(solve, padded, batch_size=_LINES_AT_ONCE)[: len(lines)]
        return solved if axis else solved.T


@dataclass(frozen=True)
class Splitting:
    system: System
    plane: Plane
    gamma: Array
    schedule: Schedule
    sweeps: tuple[_Sweep, ...]
    constant: Array  # half a step's forcing by the data that are constant

    @staticmethod
    def of(system: System, tau: Array, schedule: Schedule, is_dense: bool) -> "Splitting":
        plane = system.space
        assert isinstance(plane, Plane)
        sweeps = tuple(_Sweep.of(own, tau / 2, plane.decay, is_dense) for own in (plane.x, plane.y))
        source = None if callable(system.source) else system.source
        constant = tau / 2 * plane.forcing(source, system.end_values(tau))
        return Splitting(system, plane, tau / 2, schedule, sweeps, constant)

    def round_off(self) -> Array:
        """Of one step, as a part of a smooth solution."""
        x, y, eps = self.plane.x, self.plane.y, jnp.finfo(self.gamma.dtype).eps
        return lax.stop_gradient(
            eps * jnp.sqrt(1 + self.gamma * (x.strengths.max() + y.strengths.max()))
        )

    def supplied(self, t: Array) -> Array:
        """Half a step's forcing."""
        if not callable(source := self.system.source):
            return self.constant
        return self.constant + self.gamma * self.plane.forcing(source(t), ())

    def resolved(self, v: Array) -> Array:
        return self.sweeps[1](self.sweeps[0](v, 0), 1)

    def response(self, forcing: Array) -> Array:
        x, y = (sweep.matrix for sweep in self.sweeps)
        return self.resolved(forcing) if x is None or y is None else _carried((x, y), forcing)

    def first_state(self) -> Array:
        return self.plane.apply_mass(self.system.start().u)

    def is_stiff(self) -> Array:
        supplied = self.supplied(self.gamma)
        return jnp.abs(supplied).max() > _STIFF * jnp.abs(self.response(supplied)).max()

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
        """From powers of the step along each axis. A source that moves must be separated."""
        gamma, schedule, source = self.gamma, self.schedule, self.system.source
        is_stiff, times = self.is_stiff(), jnp.arange(2 * schedule.steps, dtype=gamma.dtype) * gamma
        v = lax.scan(
            lambda v, t: (self.half_step(v, t, is_stiff), None),
            self.first_state(),
            times[1 : 2 * schedule.smoothed + 1],
        )[0]
        step = tuple(2 * jnp.asarray(s.matrix) - jnp.diag(s.direction.free) for s in self.sweeps)
        gain, left = 2 * self.response(self.constant), schedule.steps - schedule.smoothed
        if isinstance(source, PlaneField):
            weights, fields = source.terms(times[2 * schedule.smoothed + 1 :: 2])
            responses = [2 * self.resolved(gamma * self.plane.forcing(h, ())) for h in fields]
            return _in_strides(v, step, gain, weights, jnp.stack(responses))
        while left > 5:  # A squaring costs as much as two steps.
            if left % 2:
                v = on_both_sides(step, v) + gain
            (step, gain), left = _doubled(step, gain), left // 2
        return lax.scan(lambda v, _: (on_both_sides(step, v) + gain, None), v, length=left)[0]


@jax.custom_jvp
def _carried(pair: Pair, forcing: Array) -> Array:
    """`on_both_sides`, at no cost for the usual forcing of 0. That still has a derivative."""
    return when((forcing != 0).any(), lambda: on_both_sides(pair, forcing), forcing)


_carried.defjvp(partial(jax.jvp, on_both_sides))


def _doubled(step: Pair, gain: Array) -> tuple[Pair, Array]:
    return tuple(part @ part for part in step), gain + _carried(step, gain)


def _in_strides(v: Array, step: Pair, gain: Array, weights: Array, responses: Array) -> Array:
    """Step k adds weights[k] · responses. Carried through one stride, they serve all strides."""
    steps, terms = weights.shape
    doublings = max(round(math.log2(steps / terms) / 2) - (v.size > _LARGE_FIELD), 0)
    stride = 2**doublings

    def advance(step: Pair, gain: Array, fields: Array, v: Array, own: Array) -> tuple[Array, None]:
        return on_both_sides(step, v) + gain + jnp.tensordot(own, fields, own.ndim), None

    def carry_on(fields: Array, _: None) -> tuple[Array, Array]:
        return jax.vmap(partial(on_both_sides, step))(fields), fields

    v = lax.scan(partial(advance, step, gain, responses), v, weights[: steps % stride])[0]
    carried = lax.scan(carry_on, responses, length=stride, reverse=True)[1]
    for _ in range(doublings):
        step, gain = _doubled(step, gain)
    by_stride = weights[steps % stride :].reshape(-1, stride, terms)
    return lax.scan(partial(advance, step, gain, carried), v, by_stride)[0]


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
        is_stiff = split.is_stiff()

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
        middle = split.sweeps[0](explicit + split.supplied((2 * done + 1) * split.gamma), 0)
        swept = 2 * middle - explicit
        v = split.sweeps[1](swept, 1)
        recorded = self.recorder.record(carry.recorded, index + 1 + 2 * smoothed, v.ravel())
        return _Carry(v, swept, recorded), no_strain(jnp.zeros_like(split.gamma))

    def readings(self, carry: _Carry) -> Readings:
        return self.recorder.finish(carry.recorded)
