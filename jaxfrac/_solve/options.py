"""The keywords that the entry points share, and the run that they stand for."""

from dataclasses import dataclass, replace

import numpy as np

from jaxfrac._arguments import Reals, as_choice, as_count, as_flag, float_dtype, is_traced, require
from jaxfrac._problem.ends import rule_of
from jaxfrac._problem.fields import Number, number
from jaxfrac._problem.plane import Problem2D
from jaxfrac._problem.plane_prepared import PreparedPlane
from jaxfrac._problem.prepare import prepare
from jaxfrac._problem.prepared import Prepared, staged
from jaxfrac._problem.problem import Problem
from jaxfrac._schemes import Scheme, grid_offset, require_stable
from jaxfrac._solve import methods
from jaxfrac._solve.close_up import may_need_close_up
from jaxfrac._solve.comparison import FEWEST_INTERVALS
from jaxfrac._solve.limits import MOST_STEPS, checked_intervals
from jaxfrac._solve.settings import Method, Request, Settings
from jaxfrac._solve.status import REASONS, Failure
from jaxfrac._solve.validity import is_singular
from jaxfrac._time.pieces import MOST_JUMPS
from jaxfrac._time.system import total_jumps

DEFAULT_INTERVALS = 512
DEFAULT_STEPS = 200
DEFAULT_STEP_TOLERANCE = 1e-4
_ON_A_RING = 0.1  # of that, as no end ever carries an error away
_INTEGRATORS = ("crank-nicolson", "runge-kutta", "exponential", "laguerre")


@dataclass(frozen=True)
class Query:
    """What is asked of a problem."""

    problem: Problem | Problem2D  # validated
    t_end: Number | None  # None: the steady state
    times: Reals | None = None  # None: t_end alone
    points: tuple[Reals, ...] | None = None  # None: whole profiles


@dataclass(frozen=True, kw_only=True)
class Options:
    """As the user gave them; see `solve`."""

    n: int | tuple[int, int] | None = None
    steps: int | None = None
    scheme: str | Scheme | None = None
    smoothing: bool = True
    integrator: str | None = None
    tolerance: Number = 1e-9
    allow_unstable: bool = False
    progress: bool = False
    corrected: bool | None = None
    step_tolerance: Number | None = None

    def intervals(self) -> int:
        return checked_intervals(DEFAULT_INTERVALS if self.n is None else self.n)

    def is_corrected(self) -> bool:
        return (
            self.scheme is None if self.corrected is None else as_flag("corrected", self.corrected)
        )

    def method(self) -> Method:
        name, steps = self.integrator, self.steps
        if name is None:
            is_free = (
                steps is None and self.scheme is None and self.smoothing and self.is_corrected()
            )
            name = "runge-kutta" if is_free else "crank-nicolson"
        name = as_choice("integrator", name, _INTEGRATORS)
        if name == "runge-kutta" and steps is None:
            return methods.ByAdaptiveRungeKutta()
        if name == "laguerre" and steps is None:
            return methods.ByLaguerre()
        if self.step_tolerance is not None:
            raise ValueError(
                f"step_tolerance = {self.step_tolerance!r}, but this call does not choose its own "
                "steps. Leave it out, or use integrator='runge-kutta' without steps."
            )
        if name not in ("exponential", "laguerre"):
            count = DEFAULT_STEPS if steps is None else as_count("steps", steps, 1, MOST_STEPS)
            if name == "runge-kutta":
                return methods.ByEqualRungeKutta(count)
            return methods.ByCrankNicolson(count, bool(self.smoothing))
        if steps is not None:
            raise ValueError(
                f"steps = {steps!r}, but the {name} integrator takes no steps that you give. "
                f"Leave steps out; {'step_' * (name == 'laguerre')}tolerance sets its accuracy."
            )
        return methods.ByExponential()

    def method_for(self, problem: Prepared | PreparedPlane, method: Method) -> Method:
        """A Laguerre series takes the place of steps that nobody asked for, wherever it can."""
        if method.steps:
            return method
        jumps = total_jumps((problem.source, *problem.end_data))
        is_covered = problem.reaction is None and jumps is not None and jumps <= MOST_JUMPS
        if method.name == "laguerre" and not (is_covered and (self.is_corrected() or not jumps)):
            raise ValueError(
                "integrator = 'laguerre' covers problems with no reaction, whose data are constant "
                f"in time but for {MOST_JUMPS} jumps at most (which need corrected=True). "
                "Leave integrator out."
            )
        is_free = self.integrator is None and isinstance(method, methods.ByAdaptiveRungeKutta)
        # Its round-off is a part of the initial data, which leaves a decayed float32 no digits.
        is_chosen = is_free and is_covered and float_dtype() == np.float64
        return methods.ByLaguerre() if is_chosen else method

    def finer_in_time(self, problem: Problem | Problem2D, factor: float) -> "Options":
        """With steps that are about `factor` times shorter."""
        method = self.method()
        if method.steps:
            return replace(self, steps=method.scaled(factor).steps)
        if method.name == "exponential":
            return self
        return replace(self, step_tolerance=min(self._step_tolerance(problem) / factor**4, 0.5))

    def planned(self, query: Query) -> tuple[Request, Settings]:
        """The arguments of the compiled core. Bad concrete values are refused here."""
        assert isinstance(query.problem, Problem)
        n, corrected, t_end = self.intervals(), self.is_corrected(), query.t_end
        method: Method = methods.Steady() if t_end is None else self.method()
        tolerance = self.tolerance_in_time(query.problem, method)
        first_time = 0.0 if t_end is None else t_end / (2 * (method.steps or DEFAULT_STEPS))
        prepared, scheme = prepare(query.problem, n, self.scheme, corrected, first_time)
        require_correctable(scheme, corrected)
        if not self.allow_unstable:
            require_stable(query.problem.alpha, scheme)
        _require_covered(prepared, method)
        method = self.method_for(prepared, method)
        is_compared = (corrected or not method.shows_own_error) and n >= FEWEST_INTERVALS
        points = None if query.points is None else tuple(map(staged, query.points))
        end = staged(0.0 if t_end is None else t_end)
        request = Request(prepared, end, staged(query.times), points, staged(tolerance))
        is_adaptive = isinstance(method, methods.ByAdaptiveRungeKutta | methods.ByLaguerre)
        return request, Settings(
            scheme=scheme,
            method=method,
            corrected=corrected,
            allow_unstable=bool(self.allow_unstable),
            progress=bool(self.progress),
            is_compared=is_compared,
            has_close_up=corrected and is_adaptive and may_need_close_up(request),
        )

    def tolerance_in_time(self, problem: Problem | Problem2D, method: Method) -> Number:
        tolerance = _in_unit_range("tolerance", self.tolerance, "1e-9")
        return tolerance if method.name in (None, "exponential") else self._step_tolerance(problem)

    def _step_tolerance(self, problem: Problem | Problem2D) -> Number:
        if self.step_tolerance is None:
            axes = (problem.x, problem.y) if isinstance(problem, Problem2D) else (problem,)
            ends = [rule_of(end) for axis in axes for end in (axis.left, axis.right)]
            is_ring = any(end.wraps for end in ends) and all(end.is_sealed for end in ends)
            return DEFAULT_STEP_TOLERANCE * (_ON_A_RING if is_ring else 1)
        return _in_unit_range("step_tolerance", self.step_tolerance, "1e-6")


def require_correctable(scheme: Scheme, corrected: bool) -> None:
    if grid_offset(scheme) != 1 and corrected:
        raise ValueError(
            f"corrected = True, but scheme = {scheme.name!r} has the shift "
            f"{grid_offset(scheme)}. The corrections need a shift of 1; leave corrected out."
        )


def _in_unit_range(name: str, value: Number, example: str) -> Number:
    checked = number(name, value)
    require(name, checked, lambda e: (e > 0) & (e < 1), f"is not in (0, 1). Try {example}.")
    return checked


def _require_covered(problem: Prepared, method: Method) -> None:
    medium = problem.medium
    if method.name is None and not is_traced(medium) and is_singular(medium, np):
        raise ValueError(
            f"problem has alpha = {medium.alpha} and decay = 0. {REASONS[Failure.SINGULAR]}"
        )
    if method.name != "exponential":
        return
    if problem.store is not None:
        raise ValueError("integrator = 'exponential' does not cover memory. Leave integrator out.")
    if parts := problem.moving():
        trouble = "a reaction" if "reaction" in parts else f"{parts[0]} data that depend on t"
        raise ValueError(
            f"integrator = 'exponential' covers linear problems that are constant in time, but "
            f"this one has {trouble}. Leave integrator out, or use integrator='crank-nicolson'."
        )
