"""How every run ends, on a line or a plane: failures become NaN, and doubts become warnings."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfrac._display.solver_progress import report
from jaxfrac._jax.breaks import clipped, slack_at
from jaxfrac._solve.settings import Call, Findings, Settings
from jaxfrac._solve.signs import strain_in
from jaxfrac._solve.solution import Solution
from jaxfrac._solve.status import Caution, Failure, combined, first_failure, merged, nan_where
from jaxfrac._space.space import EndValues
from jaxfrac._time.system import System

_FLOOR_OF_HEIGHT, _FLOOR_OF_START = 1e-8, 1e-11


class Asked(NamedTuple):
    """The times as they were given, and what was wrong before the run."""

    times: Array
    is_outside: Array  # for each point, whether it lies outside the run
    bad_input: Array  # a status


class Layout(NamedTuple):
    """What a `Solution` needs to know of its grid."""

    nodes: tuple[Array, ...]
    scheme: str
    mass: Callable[[Array], Array]
    initial_mass: Callable[[Array], Array] | None  # None where no time asked for can need it


def solution_of(
    call: Call,
    findings: Findings,
    read: tuple[Array, Array],
    *,
    asked: Asked,
    layout: Layout,
    doubts: Mapping[Caution, Array | bool],
    settings: Settings,
) -> Solution:
    """`read` holds the values of u, and the stored mass."""
    (values, stored), outcome, method = read, findings.outcome, settings.method
    # Not from a maximum: on a CPU, that of a large array may pass over a NaN.
    is_lost = ~(jnp.isfinite(values) | asked.is_outside).all()
    seen = {Failure.NOT_FINITE: is_lost}
    if call.system.reaction is not None:
        is_reaction = is_lost & _is_undefined_below_zero(call.system, call.t_end)
        seen = {Failure.NOT_FINITE: is_lost & ~is_reaction, Failure.REACTION: is_reaction}
    strained, warned = strain_in(outcome)
    status = first_failure(merged(findings.failures, seen, strained))
    status = jnp.where(asked.bad_input != 0, asked.bad_input, status)

    u = nan_where((status != 0) | asked.is_outside, values)
    if settings.progress:
        report(1.0, after=u)
    times, stored, mass = asked.times, nan_where(status != 0, stored), jnp.zeros_like(call.t_end)
    if call.outputs.probe is None:
        mass = layout.mass(u)
        if layout.initial_mass is not None:
            mass = jnp.where(times > 0, mass, layout.initial_mass(u))
        if method.name is None:
            times, u, mass, stored = times[0], u[0], mass[0], stored[0]
    return Solution(
        x=layout.nodes[0],
        y=layout.nodes[1] if len(layout.nodes) > 1 else None,
        t=times,
        u=u,
        mass=mass,
        stored=stored,
        status=status,
        iterations=outcome.strain.iterations,
        error_estimate=outcome.error_estimate,
        grid_error=None,
        _cautions=jnp.where(status == 0, combined(merged(doubts, warned, findings.cautions)), 0),
        _chosen_steps=outcome.steps,
        scheme=layout.scheme,
        integrator=method.name,
        _fixed_steps=method.steps,
    )


def floor_of(height: Array, start: Array) -> Array:
    """The size below which a value has no digits, from the largest |u| now and at the start."""
    noise = jnp.finfo(start.dtype).eps / jnp.finfo(jnp.float64).eps
    floor = jnp.maximum(_FLOOR_OF_HEIGHT * height, _FLOOR_OF_START * start)
    return lax.stop_gradient(floor * float(noise) ** 0.55)


def ends_around(system: System, times: Array, is_steady: bool) -> tuple[EndValues, EndValues]:
    """What they held just before each time, to which the nodes beside them belong; and at it."""

    def ends(t: Array) -> tuple[EndValues, EndValues]:
        earlier = clipped(t, -jnp.inf, t - 4 * slack_at(t)) if system.breaks else t
        before = system.end_values(earlier)
        if not is_steady:
            pairs = zip(before, system.space.ends_of(system.initial), strict=True)
            before = tuple(
                a if a is None or b is None else jnp.where(t > 0, a.squeeze(), b) for a, b in pairs
            )
        return before, system.end_values(t)

    return jax.tree.map(
        lambda leaf: leaf.reshape(times.shape + leaf.shape[1:]), jax.vmap(ends)(times.ravel())
    )


def _is_undefined_below_zero(system: System, t: Array) -> Array:
    assert system.reaction is not None
    law, halves = lax.stop_gradient(system.reaction), jnp.full_like(system.initial, 0.5)
    t = lax.stop_gradient(t)
    return jnp.isfinite(law(t, halves)).all() & ~jnp.isfinite(law(t, -halves)).all()
