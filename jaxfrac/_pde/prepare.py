"""From the user's problem to one that holds only arrays and traced functions.

This runs outside `jit`, so it is where concrete values are refused.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfrac._arguments import float_dtype, is_traced, require
from jaxfrac._jax.records import rebuilt
from jaxfrac._jax.remedies import evaluate
from jaxfrac._jax.tracing import TracedFunction
from jaxfrac._pde.boundaries import Boundary, Dirichlet, Flux, end_data
from jaxfrac._pde.problem import COEFFICIENTS, Problem, checked_coefficient
from jaxfrac._problem.fields import number, profile
from jaxfrac._schemes import Scheme, as_scheme, grid_offset, is_compact, require_stable


def grid(domain: tuple[Any, Any], n: int, xp: Any = jnp, shift: float = 0.0) -> Any:
    """The n + 1 nodes, moved by `shift` cells. None passes b, so that (b − x)^p is never NaN."""
    fraction = (xp.arange(n + 1, dtype=float_dtype()) + shift) / n
    inner = domain[0] + (domain[1] - domain[0]) * fraction
    return xp.where(fraction >= 1, domain[1], inner)


def varies_in_x(problem: Problem, names: tuple[str, ...] = COEFFICIENTS) -> list[str]:
    """Which of these coefficients of a prepared problem are not one number."""
    return [name for name in names if getattr(getattr(problem, name), "ndim", 0)]


def varies_in_time(problem: Problem) -> list[str]:
    """Which parts of a prepared problem keep it from being linear with constant data."""
    parts = {"source": problem.source, "reaction": problem.reaction}
    parts |= {"left": end_data(problem.left), "right": end_data(problem.right)}
    return [name for name, part in parts.items() if callable(part)]


def has_dirichlet_ends(problem: Problem) -> bool:
    return isinstance(problem.left, Dirichlet) and isinstance(problem.right, Dirichlet)


def prepare(
    problem: Problem, n: int, scheme: Any, allow_unstable: bool, first_time: Any
) -> tuple[Problem, Scheme]:
    """The problem on n intervals, and its scheme. The source is checked at `first_time`.

    Functions of x become node values, and so does a source that ignores t. What is left becomes a
    `TracedFunction` of t, or of u and t.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem = {problem!r:.60} is not a Problem. Give a jaxfrac.Problem.")
    # A problem that came out of a tree operation has not been validated.
    problem = dataclasses.replace(problem)
    nodes = _Nodes(problem.domain, n)
    problem = rebuilt(
        problem,
        **{
            name: nodes.profile(name, getattr(problem, name)) for name in (*COEFFICIENTS, "initial")
        },
        left=_prepared_end("left", problem.left),
        right=_prepared_end("right", problem.right),
    )
    _require_well_posed(problem)
    scheme = _chosen_scheme(problem, scheme)
    grid_offset(scheme)
    if not allow_unstable:
        require_stable(problem.alpha, scheme)
    if problem.source is not None:
        ends = problem.left, problem.right
        unused = [isinstance(end, Dirichlet) and not is_compact(scheme) for end in ends]
        problem = rebuilt(problem, source=nodes.source(problem.source, first_time, unused))
    if problem.reaction is not None:
        problem = rebuilt(problem, reaction=nodes.reaction(problem.reaction))
    return problem, scheme


def initial_between_nodes(problem: Problem, n: int) -> Any:
    """An initial function's n values halfway between the nodes; None for other initial data."""
    if not callable(problem.initial):
        return None
    values = evaluate("initial", problem.initial, x=_Nodes(problem.domain, n).x(shift=0.5))
    return values[:-1] if values.ndim else None


class _Nodes:
    """Evaluates the user's functions on the grid."""

    def __init__(self, domain: tuple[Any, Any], n: int) -> None:
        self.domain, self.n = domain, n

    def x(self, shift: float = 0.0) -> Any:
        if is_traced(self.domain):
            return grid(self.domain, self.n, shift=shift)
        # Concrete even inside the caller's jit, so that a function of x alone may use NumPy.
        with jax.ensure_compile_time_eval():
            return jax.device_put(grid(self.domain, self.n, np, shift))

    def fitted(self, name: str, values: Any) -> Any:
        if values.shape not in ((), (self.n + 1,)):
            raise ValueError(
                f"{name} has shape {values.shape}, but n = {self.n} intervals have {self.n + 1} "
                "nodes. Give n + 1 node values, or pass the n that matches them."
            )
        return values

    def profile(self, name: str, value: Any) -> Any:
        if callable(value):
            values = self.fitted(name, evaluate(name, value, x=self.x()))
            return profile(name, values) if name == "initial" else checked_coefficient(name, values)
        return self.fitted(name, value) if hasattr(value, "shape") else value

    def source(self, source: Callable[..., Any], first_time: Any, unused_ends: list[bool]) -> Any:
        def at(x: Any, t: Any) -> Any:
            return self.fitted("source", evaluate("source", source, x=x, t=t))

        x, used = self.x(), np.ones(self.n + 1, bool)
        used[[0, -1]] = np.logical_not(unused_ends)
        first_time = jnp.asarray(first_time, float_dtype())
        values = at(x, first_time)
        require(
            "source",
            values if is_traced(values) else np.broadcast_to(values, used.shape),
            lambda f: np.isfinite(f) | ~used,
            "is not finite at a node that the scheme uses. Make it finite there; if that node is a "
            "Dirichlet end, scheme='shifted2' does not use it.",
        )
        if any(unused_ends) and (is_traced(values) or not np.isfinite(values).all()):
            # Masking the result is not enough: an infinity there would make every gradient NaN.
            inward = jnp.pad((x[1:] + x[:-1]) / 2, (0, 1), mode="edge")
            x = jnp.where(jnp.isfinite(jnp.broadcast_to(values, x.shape)) | used, x, inward)
            values = at(x, first_time)
        traced = TracedFunction.of(lambda t: jnp.broadcast_to(at(x, t), x.shape), _shape())
        return traced if traced.uses_arguments() else values

    def reaction(self, reaction: Callable[..., Any]) -> TracedFunction:
        x = self.x()

        def rate(u: Any, t: Any) -> Any:
            values = self.fitted("reaction", evaluate("reaction", reaction, u=u, x=x, t=t))
            return jnp.broadcast_to(values, x.shape)

        return TracedFunction.of(rate, _shape(self.n + 1), _shape())


def _shape(*sizes: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(sizes, float_dtype())


def _prepared_end(side: str, end: Boundary) -> Boundary:
    if not isinstance(end, Dirichlet | Flux):
        return end
    key = "value" if isinstance(end, Dirichlet) else "inward"
    name, data = f"{side}.{key}", getattr(end, key)
    if not callable(data):
        return rebuilt(end, **{key: number(name, data)})
    traced = TracedFunction.of(
        lambda t: jnp.asarray(number(name, evaluate(name, data, t=t))), _shape()
    )
    if traced.uses_arguments():
        return rebuilt(end, **{key: traced})
    return rebuilt(end, **{key: number(name, data(0.0))})


def _require_well_posed(problem: Problem) -> None:
    transport = problem.k_left, problem.k_right, problem.velocity
    if not is_traced(transport) and not any(np.any(part) for part in transport):
        raise ValueError(
            "k_left, k_right and velocity are all 0, so there is no transport. "
            "Give at least one of them a value."
        )
    varying = varies_in_x(problem, ("k_left", "k_right"))
    if varying and not problem.conservative and not has_dirichlet_ends(problem):
        raise ValueError(
            f"conservative = False, but {varying[0]} varies in x and an end is a Flux or Outflow. "
            "Only the conservative form has a flux: set conservative=True."
        )


def _chosen_scheme(problem: Problem, scheme: Any) -> Scheme:
    obstacles = [f"{name} varies in x" for name in varies_in_x(problem)]
    if not has_dirichlet_ends(problem):
        obstacles.append("an end is a Flux or Outflow")
    if scheme is None:
        return as_scheme("shifted2" if obstacles else "compact4")
    chosen = as_scheme(scheme)
    if obstacles and is_compact(chosen):
        raise ValueError(
            f"scheme = {chosen.name!r} is compact, which is not valid where {obstacles[0]}. "
            "Use scheme='shifted2'."
        )
    return chosen
