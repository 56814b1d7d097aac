"""The solution at all times from one Krylov basis, for a linear problem with constant data.

The basis is that of the implicit Euler step of length γ. Constant data make that step affine; one
more unknown, which stays constant, makes it linear again.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._linalg import Vector
from jaxfrac._space.space import Factors, Space
from jaxfrac._time.arnoldi import build_basis, coordinates
from jaxfrac._time.marching import Outcome, no_strain
from jaxfrac._time.memory import State
from jaxfrac._time.readout import Outputs, Readings
from jaxfrac._time.system import System

_NUDGE = 1e-3


def _without_ends(space: Space, u: Vector) -> Vector:
    return space.with_end_values(u, (jnp.zeros((), u.dtype),) * len(space.holds))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Step:
    """The implicit Euler step on (u, constant), where u is 0 at the Dirichlet ends."""

    space: Space
    factors: Factors
    forcing: Vector

    def __call__(self, state: Vector) -> tuple[Vector, Array]:
        u, iterations = self.factors.solve(self.space.apply_mass(state[:-1]))
        u = _without_ends(self.space, u) + state[-1] * self.forcing
        return jnp.concatenate([u, state[-1:]]), iterations

    def metric(self, state: Vector) -> Vector:
        return jnp.concatenate([self.space.apply_p(state[:-1]), state[-1:]])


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


def _read(expansion: _Expansion, outputs: Outputs) -> Readings:
    nothing = outputs.nothing(expansion.vectors[0])
    if outputs.probe is None:
        return nothing._replace(values=expansion.coordinates @ expansion.vectors)

    def add(total: Readings, term: tuple[Array, Array]) -> tuple[Readings, None]:
        weight = term[1].reshape(outputs.times.shape)
        return outputs.add(total, term[0], weight, jnp.zeros_like(weight)), None

    readings = lax.scan(add, nothing, (expansion.vectors, expansion.coordinates.T))[0]
    # The basis is orthonormal, so this is the root mean square of the field.
    norms = jnp.linalg.norm(lax.stop_gradient(expansion.coordinates), axis=1)
    height = norms.reshape(outputs.times.shape) / math.sqrt(expansion.vectors.shape[1])
    return readings._replace(height=height)


def _evolve_from(
    step: _Step, u: Vector, outputs: Outputs, tolerance: Array
) -> tuple[Readings, Array, Array]:
    expansion = _expand(step, u, outputs.times.ravel(), tolerance)
    return _read(expansion, outputs), expansion.error, expansion.iterations


_evolve = jax.custom_jvp(_evolve_from)


@_evolve.defjvp
def _evolve_derivative(primals: tuple, tangents: tuple) -> tuple:
    """Differentiate the mean of two runs, whose data are nudged by ± a vector of all frequencies.

    The mean is the same solution, by linearity. But the basis of special data, such as zero or an
    eigenvector, is too small to hold their derivatives, and the nudged bases are not.
    """

    def nudged(
        sign: Array, step: _Step, u: Vector, outputs: Outputs, tolerance: Array
    ) -> tuple[Readings, Array, Array]:
        size = lax.stop_gradient(jnp.max(jnp.abs(u)) + jnp.max(jnp.abs(step.forcing)))
        nodes = jnp.arange(u.shape[0], dtype=u.dtype)
        noise = sign * _NUDGE * jnp.where(size > 0, size, 1)
        chirp = math.pi / 2 * nodes * (nodes / u.shape[0])
        sine, cosine = (
            _without_ends(step.space, noise * f(chirp + 0.5)) for f in (jnp.sin, jnp.cos)
        )
        return _evolve_from(
            replace(step, forcing=step.forcing + sine), u + cosine, outputs, tolerance
        )

    def mean(
        step: _Step, u: Vector, outputs: Outputs, tolerance: Array
    ) -> tuple[Readings, Array, Array]:
        signs = jnp.array([1, -1], primals[1].dtype)
        readings, errors, iterations = lax.map(
            lambda sign: nudged(sign, step, u, outputs, tolerance), signs
        )
        return (
            jax.tree.map(lambda pair: (pair[0] + pair[1]) / 2, readings),
            errors.max(),
            iterations[0],
        )

    return jax.jvp(mean, primals, tangents)


def integrate(system: System, outputs: Outputs, tolerance: Array) -> Outcome:
    space, times = system.space, outputs.times
    # One basis converges fastest for times near 15γ, so aim at the middle of their logarithms.
    longest = jnp.where(jnp.max(times) > 0, jnp.max(times), 1)
    shortest = jnp.maximum(jnp.min(jnp.where(times > 0, times, longest)), 1e-4 * longest)
    gamma = lax.stop_gradient(jnp.sqrt(shortest) * jnp.sqrt(longest) / 15)
    factors = system.factorise(gamma)

    initial = system.start().u
    u = _without_ends(space, initial)
    held = initial - u
    forcing = factors.solve(system.right_side(gamma, held, system.forcing(gamma)))[0]
    step = _Step(space, factors, _without_ends(space, forcing))
    readings, error, iterations = _evolve(step, u, replace(outputs, times=times / gamma), tolerance)
    error = error + lax.stop_gradient(factors.error * longest / gamma)
    # Observing changes a field only by the values at its ends, and those are all in `held`.
    held = system.observe(State(held))
    if outputs.probe is None:
        readings = readings._replace(values=readings.values + held[None])
    else:
        one = jnp.ones_like(times)
        readings = outputs.add(readings, held, one, 0 * one)
    strain = no_strain(jnp.zeros_like(error))._replace(iterations=iterations)
    return Outcome(
        readings, strain, factors.error, factors.error, error, has_given_up=~(error <= tolerance)
    )
