"""What crosses into the compiled core: a `Request` of arrays, and static `Settings`."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
from jax import Array

from jaxfrac._jax.records import exportable
from jaxfrac._problem.plane_prepared import PreparedPlane
from jaxfrac._problem.prepared import Medium, Prepared
from jaxfrac._schemes import Scheme
from jaxfrac._solve.costs import Algebra, Job
from jaxfrac._solve.solution import Solution
from jaxfrac._solve.status import Caution, Failure
from jaxfrac._time.marching import Outcome, Report
from jaxfrac._time.readout import Outputs
from jaxfrac._time.system import System


class Request(NamedTuple):
    problem: Prepared
    t_end: Array
    times: Array | None  # None: t_end alone
    points: tuple[Array, ...] | None  # None: whole profiles; else of the same rank as the times
    tolerance: Array  # in time, for a method that controls its error


class PlaneRequest(NamedTuple):
    """As `Request`; the points are x and y."""

    problem: PreparedPlane
    t_end: Array
    times: Array | None
    points: tuple[Array, ...] | None
    tolerance: Array


@exportable
class Result(NamedTuple):
    solution: Solution  # for points, its `u` holds their values, and its masses mean nothing
    floor: Array  # for each time, the size below which a value is too small to have digits


class Call(NamedTuple):
    """All that a method is given."""

    system: System
    outputs: Outputs
    t_end: Array
    tolerance: Array
    is_doomed: Array  # whether the result will be NaN anyway
    algebra: Algebra
    report: Report | None
    axes: tuple[tuple[Medium, Scheme], ...]
    decay: Array


class Findings(NamedTuple):
    outcome: Outcome
    failures: dict[Failure, Array]
    cautions: dict[Caution, Array]


class Method(Protocol):
    """A method in time, with its fixed options. It is hashable."""

    @property
    def name(self) -> str | None: ...

    @property
    def steps(self) -> int | None:
        """How many it takes, if that is fixed."""

    @property
    def shows_own_error(self) -> bool:
        """Whether its readings show its error in time, so that no second run is needed."""

    def algebra(self, job: Job) -> Algebra: ...

    def integrate(self, call: Call) -> Findings: ...

    def scaled(self, factor: float) -> "Method":
        """The same method with about `factor` times the fixed steps."""


class Batch(NamedTuple):
    """The members of a `vmap` that share the operator."""

    members: int
    shares_data: bool  # whether they also share the source and the data at the ends


_ALONE = Batch(1, shares_data=False)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Settings:
    scheme: Scheme
    method: Method
    corrected: bool
    allow_unstable: bool
    progress: bool = False
    is_compared: bool = False  # whether a coarser run judges it, and not signs in the result
    has_close_up: bool = False  # whether a point release may be read from a second run
    batch: Batch = _ALONE
