"""The steady state: −L u = P · source + inflow."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfrac._arguments import is_traced, warn_if_float32
from jaxfrac._jax.compiling import entry_point
from jaxfrac._jax.records import rebuilt
from jaxfrac._pde.boundaries import Dirichlet, Flux, Outflow
from jaxfrac._pde.data_checks import data_cautions
from jaxfrac._pde.linear_solver import factorise
from jaxfrac._pde.method import choose_method
from jaxfrac._pde.model import Model
from jaxfrac._pde.prepare import has_dirichlet_ends, prepare
from jaxfrac._pde.problem import COEFFICIENTS, Problem
from jaxfrac._pde.readout import profile_readings
from jaxfrac._pde.resolution import round_off, verdict
from jaxfrac._pde.run import in_working_precision
from jaxfrac._pde.settings import Settings, checked_intervals
from jaxfrac._pde.solution import Solution
from jaxfrac._pde.status import REASONS, Failure, combined, first_failure, input_failures, spoiled
from jaxfrac._schemes import Scheme


def solve_steady(
    problem: Problem,
    *,
    n: int = 512,
    scheme: str | Scheme | None = None,
    allow_unstable: bool = False,
) -> Solution:
    """Solve the problem with u_t = 0, and with its data taken at t = 0.

        0 = k_left · D₊^α u + k_right · D₋^α u − (velocity · u)_x − decay · u + source(x, 0)

    So D₊^α u = f is `k_left=1` and `source=−f`. The initial data play no part. The keywords are
    those of `solve`.

    Returns:
        A `Solution` with `u` of shape (n + 1,).

    Raises:
        ValueError: As `solve` does; for a reaction; and for a singular operator.
    """
    n = checked_intervals(n)
    if isinstance(problem, Problem):
        if problem.reaction is not None:
            raise ValueError(
                "reaction is given, but solve_steady covers linear problems. "
                "Use solve with a long t_end, or put a linear reaction into decay."
            )
        problem = rebuilt(problem, initial=0.0)
    problem, chosen = prepare(problem, n, scheme, allow_unstable, first_time=0.0)
    operator_parts = [getattr(problem, name) for name in ("alpha", *COEFFICIENTS)]
    if not is_traced(operator_parts) and _is_singular(problem, np):
        raise ValueError(
            f"problem has alpha = {problem.alpha} and decay = 0. {REASONS[Failure.SINGULAR]}"
        )
    warn_if_float32()
    return _run_steady(problem, Settings(n, chosen, bool(allow_unstable)))


def _is_singular(problem: Problem, xp: Any) -> Any:
    """Whether the form of the problem makes its operator singular, whatever the grid."""
    k_left, k_right, velocity, decay = (
        xp.atleast_1d(getattr(problem, name)) for name in COEFFICIENTS
    )
    first_order = (problem.alpha == 1) | ~xp.any(k_left + k_right)
    ends = problem.left, problem.right
    if has_dirichlet_ends(problem):
        singular = first_order  # one derivative cannot meet two conditions
    elif any(isinstance(end, Dirichlet) for end in ends):
        singular = (problem.alpha == 1) & xp.all(k_left - k_right == velocity)
    else:
        # Mass cannot leave, or any constant can be added to a solution.
        drains = [
            isinstance(end, Outflow) & (velocity[i] != 0)
            for i, end in zip((0, -1), ends, strict=True)
        ]
        singular = ~(drains[0] | drains[1])
        if not any(isinstance(end, Flux) for end in ends):
            singular |= xp.all(velocity == velocity[0])
    return singular & ~xp.any(decay)


@entry_point
@jax.default_matmul_precision("highest")
def _run_steady(problem: Problem, settings: Settings) -> Solution:
    problem = in_working_precision(problem)
    model = Model.of(problem, settings.n, settings.scheme)
    # Any γ gives the same solution; this one brings the free rows to the size of a Dirichlet row.
    gamma = jax.lax.stop_gradient(1 / _largest_rate(model))
    dense = choose_method(problem, settings, None, solves=1).dense
    solver = factorise(model, gamma, dense=dense, steady=True)
    u, iterations = solver.solve(model.constant_forcing(gamma))
    t = jnp.zeros_like(gamma)
    u = model.with_end_values(u, t)

    failures, raised = round_off(solver.error, iterations, 1)
    failures[Failure.SINGULAR] = _is_singular(problem, jnp)
    seen_failures, seen_cautions = verdict(model, profile_readings(u), True, (0,))
    status = first_failure(input_failures(problem, settings) | failures | seen_failures)
    raised |= seen_cautions | data_cautions(model, None)
    u = spoiled(u, status != 0)
    return Solution(
        x=model.x,
        t=t,
        u=u,
        mass=model.mass(u),
        status=status,
        iterations=iterations,
        error_estimate=None,
        _cautions=jnp.where(status == 0, combined(raised), 0),
        scheme=settings.scheme.name,
        integrator=None,
        steps=None,
    )


def _largest_rate(model: Model) -> Array:
    k_left, k_right, velocity, decay = (
        jnp.max(jnp.abs(getattr(model.problem, name))) for name in COEFFICIENTS
    )
    return (k_left + k_right) * model.h**-model.problem.alpha + velocity / model.h + decay
