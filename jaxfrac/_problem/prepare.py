"""From the user's `Problem` to a `Prepared` one. Bad concrete values are refused here."""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfrac._arguments import Reals, is_traced
from jaxfrac._jax.remedies import evaluate
from jaxfrac._jax.switches import with_ties_broken
from jaxfrac._jax.tracing import TracedFunction
from jaxfrac._problem.cells import Averages
from jaxfrac._problem.ends import End, data_of, rule_of
from jaxfrac._problem.fields import Function, Number, Profile, number, profile
from jaxfrac._problem.initial import Front, PointMass
from jaxfrac._problem.inputs import EndData, Field
from jaxfrac._problem.memory import Caputo, Exchange, Memory, PowerLaw, require_not_negative
from jaxfrac._problem.nodes import Nodes, shaped
from jaxfrac._problem.plane import TRANSPORT, Problem2D
from jaxfrac._problem.prepared import Medium, PowerStore, Prepared, Sampling, ZoneStore, staged
from jaxfrac._problem.problem import COEFFICIENTS, Problem, checked_coefficient, is_checked
from jaxfrac._problem.signals import Signal
from jaxfrac._schemes import Scheme, as_scheme, is_compact


def validated(problem: Problem | Problem2D) -> Problem | Problem2D:
    if isinstance(problem, Problem2D):
        x, y = dataclasses.replace(problem.x), dataclasses.replace(problem.y)
        return dataclasses.replace(problem, x=x, y=y)
    if not isinstance(problem, Problem):
        raise ValueError(f"problem = {problem!r:.60} is not a Problem. Give a jaxfrac.Problem.")
    return problem if is_checked(problem) else dataclasses.replace(problem)


def node_valued(problem: Problem | Problem2D) -> list[str]:
    """The fields that hold node values, and so tie the problem to one grid."""
    if isinstance(problem, Problem2D):
        parts = {f"{a}.{n}": getattr(getattr(problem, a), n) for a in "xy" for n in TRANSPORT}
        parts |= {"decay": problem.decay, "initial": problem.initial}
    else:
        parts = {name: getattr(problem, name) for name in (*COEFFICIENTS, "initial")}
    return [name for name, part in parts.items() if not callable(part) and np.ndim(part)]


def prepare(
    problem: Problem, n: int, scheme: Scheme | str | None, averaging: bool, first_time: Number
) -> tuple[Prepared, Scheme]:
    """A validated problem on n intervals, and its scheme. The source is checked at `first_time`.

    Functions of x become node values, and so does a source that ignores t. With `averaging`, they
    become means over the cells where they are not smooth.
    """
    grid = _Sampler(Nodes(problem.domain, n, averaging))
    medium = Medium(
        alpha=staged(problem.alpha),
        **{
            name: grid.profile(name, getattr(problem, name), partial(checked_coefficient, name))
            for name in COEFFICIENTS
        },
        tempering=staged(problem.tempering),
        domain=(staged(problem.domain[0]), staged(problem.domain[1])),
        n=n,
        ends=(rule_of(problem.left), rule_of(problem.right)),
        conservative=problem.conservative,
    )
    initial = problem.initial
    if not isinstance(initial, PointMass | Front):
        initial = grid.profile("initial", initial, partial(profile, "initial"))
    end_data = _end_data("left", problem.left), _end_data("right", problem.right)
    _require_well_posed(medium)
    store = grid.store(problem.memory)
    prepared = Prepared(medium, initial, None, None, end_data, store, Sampling())
    chosen = _chosen_scheme(prepared, scheme)
    unused = [end.holds_value and not is_compact(chosen) for end in medium.ends]
    source = None if problem.source is None else grid.source(problem.source, first_time, unused)
    reaction = None if problem.reaction is None else grid.nodes.reaction(problem.reaction)
    sampling = grid.findings(problem)
    return dataclasses.replace(
        prepared, source=source, reaction=reaction, sampling=sampling
    ), chosen


class _Sampler:
    """Puts the parts of a problem on the nodes, and keeps what averaging them finds."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        self.means: dict[str, Averages] = {}

    def profile(self, name: str, value: Profile, check: Callable[[Reals], Profile]) -> Array:
        if not callable(value):
            return staged(value if isinstance(value, float) else self.nodes.fitted(name, value))

        def at(x: Array) -> Reals:
            return self.nodes.values(name, value, x=x)

        values = at(self.nodes.x)
        checked = check(values)
        return self._kept(name, self.nodes.means(at, values, name.startswith("k_")) or checked)

    def source(self, source: Function, first_time: Number, unused: list[bool]) -> Array | Field:
        function = (lambda x, t: source(t)) if isinstance(source, Signal) else source
        return self._kept("source", self.nodes.source(function, first_time, unused))

    def store(self, memory: Memory | None) -> ZoneStore | PowerStore | None:
        if memory is None:
            return None
        memory = dataclasses.replace(memory)
        if not isinstance(memory, Exchange):
            return power_store(memory)
        capacity, rate = (
            self._zones(f"memory.{name}", getattr(memory, name)) for name in ("capacity", "rate")
        )
        return ZoneStore(capacity, rate, memory.filled)

    def findings(self, problem: Problem) -> Sampling:
        others = [mean.is_too_narrow for name, mean in self.means.items() if name != "initial"]
        initial, at_nodes = problem.initial, "decay" in node_valued(problem)
        found = Sampling(other_too_narrow=tuple(others), has_decay_at_nodes=at_nodes)
        if (mean := self.means.get("initial")) is not None:
            return dataclasses.replace(found, is_initial_too_narrow=mean.is_too_narrow)
        if callable(initial):
            between = evaluate("initial", initial, x=self.nodes.shifted(0.5))
            return dataclasses.replace(
                found, initial_between=staged(between[:-1]) if between.ndim else None
            )
        return found

    def _zones(self, name: str, value: Profile) -> Array:
        def check(values: Reals) -> Profile:
            require_not_negative(name, checked := profile(name, values))
            return checked

        values = self.profile(name, value, check) if callable(value) else value
        xp = jnp if is_traced(values) else np
        return xp.reshape(values, (1, -1) if callable(value) else (-1, 1))

    def _kept(self, name: str, values: object) -> Array:
        if isinstance(values, Averages):
            self.means[name] = values
            return values.values
        return staged(values)


def power_store(memory: PowerLaw | Caputo) -> PowerStore:
    if isinstance(memory, Caputo):
        return PowerStore(staged(1.0), staged(memory.order), None, is_filled=True, is_alone=True)
    capacity, order, rate = map(staged, (memory.capacity, memory.order, memory.rate))
    return PowerStore(capacity, order, rate, memory.filled, is_alone=False)


def _end_data(side: str, end: End) -> Array | EndData | None:
    name, data = data_of(side, end)
    if not callable(data):
        return None if data is None else staged(number(name, data))
    traced = TracedFunction.of(
        lambda t: jnp.asarray(number(name, evaluate(name, data, t=t))), shaped()
    )
    return (
        EndData(with_ties_broken(traced, 11 * (side == "right")))
        if traced.uses_arguments()
        else staged(number(name, data(0.0)))
    )


def _require_well_posed(medium: Medium) -> None:
    transport = medium.k_left, medium.k_right, medium.velocity
    if not is_traced(transport) and not any(map(np.count_nonzero, transport)):
        raise ValueError(
            "k_left, k_right and velocity are all 0, so there is no transport. "
            "Give at least one of them a value."
        )
    varying = medium.varying(("k_left", "k_right"))
    if varying and not medium.conservative and medium.has_flux_end:
        raise ValueError(
            f"conservative = False, but {varying[0]} varies in x and an end is a Flux or Outflow. "
            "Only the conservative form has a flux: set conservative=True."
        )


def _chosen_scheme(prepared: Prepared, scheme: Scheme | str | None) -> Scheme:
    obstacles = [f"{name} varies in x" for name in prepared.varying()]
    if prepared.medium.has_flux_end:
        obstacles.append("an end is a Flux or Outflow")
    return scheme_despite(obstacles, scheme, "Use scheme='shifted2'.")


def scheme_despite(obstacles: list[str], scheme: Scheme | str | None, remedy: str) -> Scheme:
    """The scheme that was named, or else the best. `obstacles` rule out a compact one."""
    if scheme is None:
        return as_scheme("shifted2" if obstacles else "compact4")
    chosen = as_scheme(scheme)
    if obstacles and is_compact(chosen):
        raise ValueError(
            f"scheme = {chosen.name!r} is compact, which is not valid where {obstacles[0]}. "
            + remedy
        )
    return chosen
