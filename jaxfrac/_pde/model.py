"""The problem after discretisation in space: P u′ = L u + P·(source + reaction) + inflow.

Each row balances one cell: of width h inside, and h/2 at an end. A Dirichlet end has no balance;
its row says what u is. Data flow from here into one operation, the implicit Euler step.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfrac._linalg import Vector
from jaxfrac._pde.boundaries import Dirichlet, Flux, Outflow
from jaxfrac._pde.initial import node_values
from jaxfrac._pde.operator import Operator
from jaxfrac._pde.prepare import grid, varies_in_x
from jaxfrac._pde.problem import Problem
from jaxfrac._schemes import (
    Scheme,
    compact_coefficient,
    flux_kernel,
    grid_offset,
    is_compact,
)


def _at(data: Any, t: Array) -> Array:
    return data(t) if callable(data) else data


def _rows(*rows: Any) -> Any:
    """`jnp.stack` for rows that broadcast. It fuses with its neighbours, so compiles faster."""
    index = np.arange(len(rows))[:, None]
    return sum(jnp.where(index == k, jnp.atleast_2d(row), 0) for k, row in enumerate(rows))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    problem: Problem  # prepared
    x: Vector
    compact: Array | None  # a₂ of P = Tri[a₂, 1 − 2a₂, a₂]
    scheme: Scheme = field(metadata={"static": True})

    @staticmethod
    def of(problem: Problem, n: int, scheme: Scheme) -> "Model":
        compact = compact_coefficient(problem.alpha, scheme) if is_compact(scheme) else None
        return Model(problem, grid(problem.domain, n), compact, scheme)

    @property
    def n(self) -> int:
        return self.x.shape[0] - 1

    @property
    def h(self) -> Array:
        start, end = self.problem.domain
        return jnp.asarray((end - start) / self.n)

    @property
    def ends(self) -> tuple[tuple[int, Any], tuple[int, Any]]:
        """Each end's node and condition."""
        return (0, self.problem.left), (self.n, self.problem.right)

    def _is_node(self, node: int) -> Array:
        return jnp.arange(self.n + 1) == node

    @property
    def widths(self) -> Vector:
        return jnp.where(self._is_node(0) | self._is_node(self.n), 0.5, jnp.ones_like(self.x))

    @property
    def is_free(self) -> Array:
        """True but at the Dirichlet ends."""
        free = jnp.ones(self.n + 1, bool)
        for node, end in self.ends:
            if isinstance(end, Dirichlet):
                free &= ~self._is_node(node)
        return free

    def with_end_values(self, u: Vector, t: Array) -> Vector:
        for node, end in self.ends:
            if isinstance(end, Dirichlet):
                u = jnp.where(self._is_node(node), _at(end.value, t), u)
        return u

    def initial_state(self) -> Vector:
        held = isinstance(self.problem.left, Dirichlet), isinstance(self.problem.right, Dirichlet)
        values = node_values(self.problem.initial, self.x, self.widths, held)
        return self.with_end_values(values, jnp.zeros((), self.x.dtype))

    def mass(self, u: Float[Array, "*T n+1"]) -> Float[Array, "*T"]:
        return self.h * (u @ self.widths)

    def apply_p(self, u: Vector) -> Vector:
        """P u in the free rows, and 0 in the others."""
        if self.compact is None:
            return jnp.where(self.is_free, self.widths * u, 0)
        return jnp.pad(u[1:-1] + self.compact * (u[2:] - 2 * u[1:-1] + u[:-2]), 1)

    def right_side(self, u: Vector, gamma: Array, t: Array, held: Vector) -> Vector:
        """The right side of an implicit Euler step of length γ from u, with the data taken at t.

        The Dirichlet rows take their values from `held`.
        """
        source = self.problem.source
        if source is not None:
            u = u + gamma * _at(source, t)
        rhs = self.apply_p(u)
        for node, end in self.ends:
            if isinstance(end, Dirichlet):
                rhs = jnp.where(self._is_node(node), held, rhs)
            elif isinstance(end, Flux):
                rhs += jnp.where(self._is_node(node), gamma * _at(end.inward, t) / self.h, 0)
        return rhs

    def constant_forcing(self, gamma: Array) -> Vector:
        """The right side from u = 0, with the data taken at t = 0."""
        nothing, t = jnp.zeros_like(self.x), jnp.zeros_like(gamma)
        return self.right_side(nothing, gamma, t, self.with_end_values(nothing, t))

    def implicit_operator(self, gamma: Array, *, steady: bool = False) -> Operator:
        """P − γL, or −γL if `steady`, with the identity's rows at the Dirichlet ends."""
        problem, n, offset = self.problem, self.n, grid_offset(self.scheme)
        free = self.is_free.astype(self.x.dtype)
        gain = -gamma * self.h**-problem.alpha
        after, before = (
            gain * _rows(free, free[::-1]) * self._face_coefficients(shift) for shift in (0, 1)
        )
        storage = gamma * problem.decay + (0 if steady else 1)
        band = self._p_band() * jnp.atleast_2d(storage) - gamma * self._drift_band() / self.h
        is_uniform = not varies_in_x(problem, ("k_left", "k_right"))
        operator = Operator(
            kernel=flux_kernel(problem.alpha, n + max(offset, 1), self.scheme),
            wall=jnp.zeros((2, n), self.x.dtype),
            after=after,
            before=before,
            band=jnp.where(self.is_free[None], band, _rows(0, 0, jnp.ones_like(self.x), 0, 0)),
            is_free=self.is_free,
            strengths=gain * jnp.array([problem.k_left, problem.k_right]) if is_uniform else None,
            offset=offset,
        )
        walled = [isinstance(end, Flux) and end.kind != "caputo" for _, end in self.ends]
        if not any(walled):
            return operator
        return replace(
            operator, wall=jnp.outer(jnp.array(walled, self.x.dtype), self._wall(operator))
        )

    def _face_coefficients(self, shift: int) -> Float[Array, "2 n+1"]:
        """The k that multiplies the face after each node (shift 0) or before it (shift 1)."""
        left, right = (
            jnp.broadcast_to(k, self.x.shape) for k in (self.problem.k_left, self.problem.k_right)
        )
        k = _rows(left, right[::-1])
        at_faces = (k[:, 1:] + k[:, :-1]) / 2
        k = at_faces if self.problem.conservative else k[:, shift : shift + self.n]
        return jnp.pad(k, ((0, 0), (shift, 1 - shift)))

    def _wall(self, operator: Operator) -> Float[Array, " n"]:
        """What the value at an end adds to the Riemann–Liouville derivative that starts there.

        That derivative is 0 for x^(α−2), the shape of the solution at a wall. Asking the same of
        its cell averages fixes the term, and keeps the solution from oscillating beside the wall.
        """
        edges = (jnp.arange(self.n + 1, dtype=self.x.dtype) + 0.5) ** (self.problem.alpha - 1)
        averages = jnp.diff(edges, prepend=0.0) * jnp.where(self._is_node(0), 2.0, 1.0)
        return operator.one_sided() @ jnp.diff(averages) / -averages[0]

    def _p_band(self) -> Float[Array, "5 n+1"]:
        a2 = 0.0 if self.compact is None else self.compact
        return _rows(0, a2, (1 - 2 * a2) * self.widths, a2, 0)

    def _drift_band(self) -> Float[Array, "5 n+1"]:
        """−h · (velocity · u)_x, by central differences."""
        half = jnp.broadcast_to(self.problem.velocity, self.x.shape) / 2
        if self.compact is not None:
            # Under P, adding (a₂ − 1/6) h² u_xxx keeps order 4. Past an end, u keeps its value.
            third = self.compact - 1 / 6
            lower = 1 - jnp.where(self._is_node(1), third, 2 * third)
            upper = jnp.where(self._is_node(self.n - 1), third, 2 * third) - 1
            return _rows(third * half, lower * half, 0, upper * half, -third * half)
        own = jnp.zeros_like(half)
        for (node, end), inward in zip(self.ends, (1, -1), strict=True):
            sign = inward if isinstance(end, Outflow) else -inward
            own = jnp.where(self._is_node(node), sign * half, own)
        return _rows(0, jnp.pad(half[:-1], (1, 0)), own, jnp.pad(-half[1:], (0, 1)), 0)
