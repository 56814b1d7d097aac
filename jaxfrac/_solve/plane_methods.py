"""The method in time that only a plane has, and when it takes Crank–Nicolson's place."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from jaxfrac._problem.plane_fields import PlaneField
from jaxfrac._problem.plane_prepared import PreparedPlane
from jaxfrac._solve.costs import Algebra, Job
from jaxfrac._solve.methods import ByCrankNicolson
from jaxfrac._solve.settings import Call, Findings, Method
from jaxfrac._time.marching import Outcome, march, no_strain
from jaxfrac._time.readout import PointRecorder, ProfileRecorder, Recorder
from jaxfrac._time.schedule import Schedule
from jaxfrac._time.splitting import Alternating, Splitting

# Below these, the unsplit step costs little, and has no error from splitting.
_FEWEST_NODES, _FEWEST_STEPS = 10_000, 16


def split_if_possible(method: Method, problem: PreparedPlane, is_final: bool) -> Method:
    """`is_final` says that the last field is all that is asked for."""
    source = problem.source
    if (
        not isinstance(method, ByCrankNicolson)
        or method.steps < _FEWEST_STEPS
        or np.prod(np.add(problem.n, 1)) < _FEWEST_NODES
        or not problem.is_separable()
        or np.ndim(problem.decay)
        or problem.store is not None
        or problem.reaction is not None
        or any(map(callable, problem.end_data))
        or (isinstance(source, PlaneField) and source.breaks)
    ):
        return method
    repeats = not isinstance(source, PlaneField) or source.is_separated()
    return ByAlternating(method.steps, method.smoothing, is_final and repeats)


@dataclass(frozen=True)
class ByAlternating:
    steps: int
    smoothing: bool
    by_squaring: bool
    name = "crank-nicolson"
    shows_own_error = False

    def scaled(self, factor: float) -> "ByAlternating":
        return replace(self, steps=max(int(self.steps * factor), 4))

    def algebra(self, job: Job) -> Algebra:
        return Algebra(dense=self.by_squaring)

    def integrate(self, call: Call) -> Findings:
        outputs, tau = call.outputs, call.t_end / self.steps
        schedule, zero = Schedule(self.steps, self.smoothing), jnp.zeros_like(tau)
        splitting = Splitting.of(call.system, tau, schedule, self.by_squaring)
        if self.by_squaring:
            last = splitting.last_state().ravel()
            readings, strain = outputs.nothing(last)._replace(values=last[None]), no_strain(zero)
        else:
            window = schedule.window(outputs.times / call.t_end, 6)
            recorder: Recorder = (
                ProfileRecorder.of(window, schedule.last_count)
                if outputs.probe is None
                else PointRecorder(window, outputs)
            )
            readings, strain = march(Alternating(splitting, recorder), zero, call.report)
        error = splitting.round_off()
        return Findings(Outcome(readings, strain, error, error * self.steps), {}, {})
