"""One axis of a plane, as the matrix A = M⁻¹L of its `Line` or `Ring`.

A acts on v, the field with the same M u that is 0 at the held nodes. Then v′ = A v + data, with no
derivative of the data. The methods act along the first axis of a matrix, unless told another.
"""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._jax.elementary import whole_powers
from jaxfrac._linalg import Vector, from_both_ends
from jaxfrac._problem.prepared import Medium
from jaxfrac._schemes import Scheme
from jaxfrac._space.grid import is_node, spacing, widths
from jaxfrac._space.line import Line, inverse_ratio
from jaxfrac._space.ring import Ring
from jaxfrac._space.space import FieldMap

_TRANSPORT = ("k_left", "k_right", "velocity")


def mean_medium(medium: Medium) -> Medium:
    """With each coefficient averaged across."""
    return _with(medium, [c.mean(axis=1) if np.ndim(c) else c for c in _coefficients(medium)])


def _coefficients(medium: Medium) -> list[Array]:
    return [getattr(medium, name) for name in _TRANSPORT]


def _with(medium: Medium, coefficients: list[Array]) -> Medium:
    k_left, k_right, velocity = (c[0] if np.shape(c) == (1,) else c for c in coefficients)
    return replace(medium, k_left=k_left, k_right=k_right, velocity=velocity)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Direction:
    space: Line | Ring  # with the mean coefficients. All lines share its M, which keeps mass.
    lifts: Float[Array, "2 n+1"]  # 1 at a held end, with M u = 0
    mass_inverse: Float[Array, "n+1 n+1"]
    rates: Float[Array, "n+1 n+1"]  # A, of the mean coefficients
    feeds: Float[Array, "2 n+1 #across"]  # what a unit of each end's data adds to v′
    lines: FieldMap | None  # −L of each line, stacked, where they differ
    strengths: Array  # about the size of each row of A

    @staticmethod
    def of(medium: Medium, scheme: Scheme, corrected: bool) -> "Direction":
        build = (Ring if medium.is_periodic else Line).of
        space, given = build(mean_medium(medium), scheme, corrected), _coefficients(medium)
        across, lines = max(c.shape[1] if c.ndim else 1 for c in given), None
        if across > 1:

            def line(index: Array) -> FieldMap:
                own = [c[:, index if c.shape[1] > 1 else 0] if c.ndim else c for c in given]
                return build(_with(medium, own), scheme, corrected).generator()

            lines = jax.vmap(line)(jnp.arange(across))
        nothing = jnp.zeros_like(space.x)
        units = np.eye(2, dtype=nothing.dtype)
        lifts = jax.vmap(lambda unit: space.pinned(nothing, tuple(unit)))(units)
        h, (k_left, k_right, velocity) = spacing(medium), given
        strengths = jnp.atleast_2d((k_left + k_right) * h**-medium.alpha + jnp.abs(velocity) / h)
        bare = Direction(space, lifts, nothing, nothing, nothing, lines, strengths)
        inverse, generator = bare._inverted_mass(), _dense_generator(space)

        def feed(end: int) -> Array:
            if not space.holds[end]:
                return inverse[:, -end, None] / h
            if lines is None:
                return -inverse @ (generator @ lifts[end][:, None])
            return -inverse @ jax.vmap(lambda line: line(lifts[end]), out_axes=1)(lines)

        return replace(
            bare,
            mass_inverse=inverse,
            rates=-inverse @ (generator * bare.free[None]),
            feeds=jnp.stack(jnp.broadcast_arrays(feed(0), feed(1))),
        )

    @property
    def line(self) -> Line:
        return self.space.line if isinstance(self.space, Ring) else self.space

    @property
    def wraps(self) -> bool:
        return isinstance(self.space, Ring)

    @property
    def free(self) -> Vector:
        return self.space.is_free.astype(self.lifts.dtype)

    def rate(self, v: Array) -> Array:
        if self.lines is None:
            return self.rates @ v
        rows = jax.vmap(lambda line, v: line(v))(self.lines, v.T * self.free[None])
        if self.line.compact is not None:
            return -self.mass_inverse @ rows.T
        return self.settled(-rows.T * (self.free / self._cells())[:, None])

    def slowest(self) -> Array:
        """About the lowest rate at which a mode decays."""
        medium, length = self.line.medium, self.line.extent
        if self.wraps or all(end.is_sealed for end in medium.ends):
            return jnp.zeros_like(length)
        spreading = jnp.mean(medium.k_left + medium.k_right) * (2 / length) ** medium.alpha
        return spreading + jnp.mean(jnp.abs(medium.velocity)) / length

    def reduced(self, u: Array, axis: int = 0) -> Array:
        """The v of a field."""
        n, along = self.line.n, partial(jnp.expand_dims, axis=1 - axis)
        first, last = (lax.index_in_dim(u, node, axis) for node in (0, n))
        if self.wraps:
            u = jnp.where(along(is_node(n, 0)), (first + last) / 2, u)
        elif self.line.compact is not None:
            u = u - along(self.lifts[0]) * first - along(self.lifts[1]) * last
        return jnp.where(along(self.space.is_free), u, 0)

    def settled(self, v: Array, axis: int = 0) -> Array:
        """M⁻¹P v: with the mass under the corrected rule that v has under the plain one."""
        correction, n = self.line.correction, self.line.n
        if correction is None:
            return v
        for end, row in enumerate(correction.mass_rows):
            if not self.space.holds[end]:
                both = jnp.pad(row, (end * len(row), (1 - end) * len(row)))
                surplus = jnp.tensordot(from_both_ends(both, n + 1), v, (0, axis)) / (0.5 + row[0])
                is_end = jnp.expand_dims(is_node(n, end * n), 1 - axis)
                v = jnp.where(is_end, v - jnp.expand_dims(surplus, axis), v)
        return v

    def closed(self, v: Array) -> Array:
        return v.at[-1].set(v[0]) if self.wraps else v

    def _cells(self) -> Vector:
        return jnp.ones_like(self.space.x) if self.wraps else widths(self.space.x)

    def _inverted_mass(self) -> Float[Array, "n+1 n+1"]:
        free, a2, n = self.free, self.line.compact, self.line.n
        if a2 is None:
            return self.settled(jnp.diag(free / self._cells()))
        root, nodes = jnp.sqrt(1 - 4 * a2), jnp.arange(n + 1)
        powers = whole_powers(inverse_ratio(a2), np.arange(n + 1))
        if self.wraps:
            powers = (powers + powers[::-1]) / (1 - powers[-1])
        powers = jnp.where(jnp.abs(powers) > jnp.finfo(a2.dtype).eps ** 2, powers, 0) / root
        whole = powers[jnp.abs(nodes[:, None] - nodes[None])] * free[None]
        return whole * free[:, None] if self.wraps else self.reduced(whole)


def _dense_generator(space: Line | Ring) -> Float[Array, "n+1 n+1"]:
    size, dtype = space.x.size, space.x.dtype
    if isinstance(space, Ring):
        return jax.vmap(space.generator(), out_axes=1)(jnp.eye(size, dtype=dtype))
    operator, nodes = space.operator(jnp.ones((), dtype), 0.0), jnp.arange(size, dtype=jnp.int32)
    matrix = operator.entries(nodes[:, None], nodes[None])
    return matrix if operator.correction is None else matrix + operator.correction.dense()
