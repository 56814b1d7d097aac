"""The methods in time. Each binds an integrator to a run, and says what went wrong in it."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._solve.costs import Algebra, Job, cheapest
from jaxfrac._solve.data_checks import misses_data_in_time
from jaxfrac._solve.settings import Call, Findings
from jaxfrac._solve.status import Caution, Failure
from jaxfrac._space.modes import modes_of
from jaxfrac._time import adaptive, exponential, laguerre, tableau
from jaxfrac._time.crank_nicolson import CrankNicolson
from jaxfrac._time.laguerre_plan import Spectrum
from jaxfrac._time.laguerre_sums import Task
from jaxfrac._time.marching import Outcome, Strain, march, no_strain
from jaxfrac._time.memory import State
from jaxfrac._time.readout import Readings
from jaxfrac._time.runge_kutta import RungeKutta
from jaxfrac._time.schedule import Schedule
from jaxfrac._time.squaring import leap
from jaxfrac._time.system import System

_FLOAT32_TOLERANCE = 1e-4
_TYPICAL_KRYLOV_SOLVES = 40
_TYPICAL_TERMS = 200
_TYPICAL_SOLVES_AT_A_LEVEL = 120


@dataclass(frozen=True)
class ByCrankNicolson:
    steps: int
    smoothing: bool
    name = "crank-nicolson"
    shows_own_error = True

    def scaled(self, factor: float) -> "ByCrankNicolson":
        return replace(self, steps=max(int(self.steps * factor), 1))

    def algebra(self, job: Job) -> Algebra:
        return cheapest(job, self.steps, may_square=True)

    def integrate(self, call: Call) -> Findings:
        system, outputs = call.system, call.outputs
        schedule, tau = Schedule(self.steps, self.smoothing), call.t_end / self.steps
        factors, zero = system.factorise(tau / 2), jnp.zeros_like(tau)
        # A forced solution forgets its errors; a free one may carry them along.
        window = schedule.window(outputs.times / call.t_end, 200 if system.is_autonomous else 6)

        def stepped(system: System) -> tuple[Readings, Strain]:
            integrator = CrankNicolson.of(system, factors, tau, schedule, window, outputs)
            return march(integrator, zero, call.report)

        if (squarings := call.algebra.squarings) is None:
            readings, strain = stepped(system)
        elif system.is_autonomous:
            readings = leap(system, factors, tau, schedule, window, squarings)
            strain = no_strain(zero)
        else:  # The data are those of a whole batch, so their response is stepped only once.
            free, forced = system.superposed()
            readings, strain = stepped(forced)
            leapt = leap(free, factors, tau, schedule, window, squarings)
            readings = jax.tree.map(jnp.add, readings, leapt)
        outcome = Outcome(readings, strain, factors.error, factors.error * self.steps)
        return Findings(outcome, {}, _unseen_data(call, outcome, schedule, tau))


@dataclass(frozen=True)
class ByEqualRungeKutta:
    steps: int
    name = "runge-kutta"
    shows_own_error = False

    def scaled(self, factor: float) -> "ByEqualRungeKutta":
        return replace(self, steps=max(int(self.steps * factor), 1))

    def algebra(self, job: Job) -> Algebra:
        return cheapest(job, tableau.STAGES * self.steps)

    def integrate(self, call: Call) -> Findings:
        tau = call.t_end / self.steps
        factors = call.system.factorise(tableau.GAMMA * tau)
        integrator = RungeKutta(call.system, factors, tau, self.steps, call.outputs)
        readings, strain = march(integrator, jnp.zeros_like(tau), call.report)
        outcome = Outcome(readings, strain, factors.error, factors.error * self.steps)
        # It reads the data about as closely as three times as many midpoints would.
        midpoints = Schedule(3 * self.steps, smoothing=False)
        return Findings(outcome, {}, _unseen_data(call, outcome, midpoints, tau / 3))


class _WithoutFixedSteps:
    steps = None

    def scaled(self, factor: float) -> Self:
        return self


@dataclass(frozen=True)
class ByAdaptiveRungeKutta(_WithoutFixedSteps):
    name = "runge-kutta"
    shows_own_error = False

    def algebra(self, job: Job) -> Algebra:
        # Each member of a batch picks its own steps, so they share no factors.
        return cheapest(job._replace(right_sides=1), _TYPICAL_SOLVES_AT_A_LEVEL)

    def integrate(self, call: Call) -> Findings:
        task = adaptive.Task(call.system, call.outputs, call.t_end, call.tolerance, call.is_doomed)
        outcome = adaptive.integrate(call.report, task)
        return Findings(outcome, {Failure.STEPS: jnp.asarray(outcome.has_given_up)}, {})


@dataclass(frozen=True)
class ByLaguerre(_WithoutFixedSteps):
    name = "laguerre"
    shows_own_error = False

    def algebra(self, job: Job) -> Algebra:
        return cheapest(job, _TYPICAL_TERMS)

    def integrate(self, call: Call) -> Findings:
        task = Task(call.system, call.outputs, call.t_end, _spectrum(call), call.is_doomed)
        outcome = laguerre.integrate(call.report, task)
        failures = {Failure.STEPS: jnp.asarray(outcome.has_given_up)}
        return Findings(outcome, failures, {Caution.FADED: jnp.asarray(outcome.has_faded)})


def _spectrum(call: Call) -> Spectrum:
    memory, decay, t_end, tolerance = lax.stop_gradient(
        (call.system.memory, call.decay, call.t_end, call.tolerance)
    )
    plain = [modes_of(*axis) for axis in call.axes]
    axes = tuple(modes._replace(rates=memory.rates(modes.rates)) for modes in plain)
    growth = memory.rates(lax.complex(jnp.maximum(-decay.min(), 0), 0 * t_end)).real
    fastest = sum(jnp.abs(modes.rates).max() for modes in axes) + jnp.abs(decay).max()
    quickest = 1 / (fastest + memory.fastest() + 1 / t_end)
    # On a ring, the only mode that is there may be one that has long decayed.
    is_ring = any(medium.is_periodic for medium, _ in call.axes)
    return Spectrum(axes, growth, quickest, -jnp.log(tolerance / 100) * (2 if is_ring else 1))


@dataclass(frozen=True)
class ByExponential(_WithoutFixedSteps):
    name = "exponential"
    shows_own_error = True

    def algebra(self, job: Job) -> Algebra:
        return cheapest(job, _TYPICAL_KRYLOV_SOLVES)

    def integrate(self, call: Call) -> Findings:
        tolerance = lax.stop_gradient(call.tolerance)
        if tolerance.dtype == jnp.float32:
            tolerance = jnp.maximum(tolerance, _FLOAT32_TOLERANCE)
        outcome = exponential.integrate(call.system, call.outputs, tolerance)
        return Findings(outcome, {Failure.TOLERANCE: jnp.asarray(outcome.has_given_up)}, {})


@dataclass(frozen=True)
class Steady(_WithoutFixedSteps):
    """−L u = P · source + inflow. Its `t_end` is a short time that scales the rows."""

    name = None
    shows_own_error = True

    def algebra(self, job: Job) -> Algebra:
        return cheapest(job, 1)

    def integrate(self, call: Call) -> Findings:
        system, gamma, zero = call.system, call.t_end, jnp.zeros_like(call.t_end)
        factors = system.space.factorise(gamma, 0.0, system.is_dense)
        nothing = jnp.zeros_like(system.initial)
        u, iterations = factors.solve(system.right_side(gamma, nothing, system.forcing(zero)))
        observed, one = system.observe(State(u)), jnp.ones_like(call.outputs.times)
        readings = call.outputs.nothing(observed)
        if call.outputs.probe is None:
            readings = readings._replace(values=observed[None])
        else:
            readings = call.outputs.add(readings, observed, one, 0 * one)
        strain = no_strain(zero)._replace(iterations=iterations)
        return Findings(Outcome(readings, strain, factors.error, factors.error), {}, {})


def _unseen_data(
    call: Call, outcome: Outcome, schedule: Schedule, tau: Array
) -> dict[Caution, Array]:
    missed = misses_data_in_time(call.system, schedule, tau)
    return {Caution.DATA_IN_TIME: outcome.strain.has_lost_breaks | missed}
