"""The solution at all times from one Krylov basis, for a linear problem with constant data.

The basis is that of the implicit Euler step of length γ. Constant data make that step affine; one
more unknown, which stays constant, makes it linear again.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._jax.records import rebuilt
from jaxfrac._linalg import Vector
from jaxfrac._pde.arnoldi import build_basis, coordinates
from jaxfrac._pde.linear_solver import LinearSolver, factorise
from jaxfrac._pde.model import Model
from jaxfrac._pde.readout import Probe, Readings, profile_readings

_NUDGE = 1e-3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Step:
    """The implicit Euler step on (u, constant), where u is 0 at the Dirichlet ends."""

    model: Model
    solver: LinearSolver
    forcing: Vector

    def __call__(self, state: Vector) -> tuple[Vector, Array]:
        u, iterations = self.solver.solve(self.model.apply_p(state[:-1]))
        u = jnp.where(self.model.is_free, u, 0) + state[-1] * self.forcing
        return jnp.concatenate([u, state[-1:]]), iterations

    def metric(self, state: Vector) -> Vector:
        return jnp.concatenate([self.model.apply_p(state[:-1]), state[-1:]])


class _Expansion(NamedTuple):
    """u(t_i) = Σ_j coordinates[i, j] · vectors[j]."""

    vectors: Float[Array, "K n+1"]
    coordinates: Float[Array, "T K"]
    error: Array
    iterations: Array


def _expand(step: _Step, u: Vector, times: Array, tolerance: Array) -> _Expansion:
    # Sized like the response to the forcing, the constant neither hides u nor is lost beside it.
    size = lax.stop_gradient(3 * jnp.max(jnp.abs(step.forcing)) + 1e-6 * jnp.max(jnp.abs(u)))
    size = jnp.where(size > 0, size, 1)
    constant = math.sqrt(u.shape[0])
    start = jnp.append(u / size, constant)
    length = lax.stop_gradient(jnp.sqrt(start @ step.metric(start)))
    step = replace(step, forcing=step.forcing / (size * constant))
    basis = build_basis(step, start / length, lax.stop_gradient(times), tolerance)
    weights = size * length * coordinates(basis.hessenberg, basis.used, times)
    return _Expansion(basis.vectors[:-1, :-1], weights, basis.error, basis.iterations / basis.used)


def _read(expansion: _Expansion, place: Array | None, shape: tuple[int, ...]) -> Readings:
    if place is None:
        u = expansion.coordinates @ expansion.vectors
        return Readings(u, *[jnp.zeros_like(u[:, :1])] * 2)
    probe = Probe.at(place, expansion.vectors.shape[1] - 1)

    def add(total: Readings, term: tuple[Array, Array]) -> tuple[Readings, None]:
        weight = term[1].reshape(shape)
        return probe.add(total, term[0], weight, jnp.zeros_like(weight)), None

    return lax.scan(add, probe.nothing(shape), (expansion.vectors, expansion.coordinates.T))[0]


def _evolve_from(
    step: _Step, u: Vector, times: Array, place: Array | None, tolerance: Array
) -> tuple[Readings, Array, Array]:
    expansion = _expand(step, u, times.ravel(), tolerance)
    return _read(expansion, place, times.shape), expansion.error, expansion.iterations


_evolve = jax.custom_jvp(_evolve_from)


@_evolve.defjvp
def _evolve_derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    """Differentiate the mean of two runs, whose data are nudged by ± a vector of all frequencies.

    The mean is the same solution, by linearity. But the basis of special data, such as zero or an
    eigenvector, is too small to hold their derivatives, and the nudged bases are not.
    """

    def nudged(sign: Array, step: _Step, u: Vector, *rest: Any) -> tuple[Readings, Array, Array]:
        size = lax.stop_gradient(jnp.max(jnp.abs(u)) + jnp.max(jnp.abs(step.forcing)))
        nodes = jnp.arange(u.shape[0], dtype=u.dtype)
        noise = jnp.where(step.model.is_free, sign * _NUDGE * jnp.where(size > 0, size, 1), 0)
        chirp = math.pi / 2 * nodes * (nodes / u.shape[0])
        step = replace(step, forcing=step.forcing + noise * jnp.sin(chirp + 0.5))
        return _evolve_from(step, u + noise * jnp.cos(chirp + 0.5), *rest)

    def mean(*arguments: Any) -> tuple[Readings, Array, Array]:
        signs = jnp.array([1, -1], primals[1].dtype)
        readings, errors, iterations = lax.map(lambda sign: nudged(sign, *arguments), signs)
        return (
            jax.tree.map(lambda pair: (pair[0] + pair[1]) / 2, readings),
            errors.max(),
            iterations[0],
        )

    return jax.jvp(mean, primals, tangents)


def integrate(
    model: Model, times: Float[Array, "*t"], place: Array | None, tolerance: Array, dense: bool
) -> tuple[Readings, LinearSolver, Array, Array]:
    """Readings of the profiles, or at `place`; the solver; the estimated error; the iterations."""
    # One basis converges fastest for times near 15γ, so aim at the middle of their logarithms.
    longest = jnp.where(jnp.max(times) > 0, jnp.max(times), 1)
    shortest = jnp.maximum(jnp.min(jnp.where(times > 0, times, longest)), 1e-4 * longest)
    gamma = lax.stop_gradient(jnp.sqrt(shortest) * jnp.sqrt(longest) / 15)
    solver = factorise(model, gamma, dense=dense)

    initial = model.initial_state()
    u = jnp.where(model.is_free, initial, 0)
    held = initial - u
    forcing = solver.solve(model.constant_forcing(gamma) + model.apply_p(held))[0]
    # The step needs only the grid and the kinds of end, so it carries none of the data.
    bare = rebuilt(model.problem, initial=None, source=None)
    step = _Step(replace(model, problem=bare), solver, jnp.where(model.is_free, forcing, 0))
    readings, error, iterations = _evolve(step, u, times / gamma, place, tolerance)
    error = error + lax.stop_gradient(solver.error * longest / gamma)
    if place is None:
        return profile_readings(readings.values + held[None]), solver, error, iterations
    one = jnp.ones_like(times)
    return Probe.at(place, model.n).add(readings, held, one, 0 * one), solver, error, iterations
