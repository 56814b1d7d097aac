"""The functions that a run calls as it goes: data at an end, a source, and a reaction."""

from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfrac._jax.breaks import slack_at, split
from jaxfrac._jax.loops import when
from jaxfrac._jax.stepwise import jump_count
from jaxfrac._jax.switches import Switches, has_switches, switches_of
from jaxfrac._jax.tracing import TracedFunction
from jaxfrac._problem.cells import Averages, Cells, averaged, cells_of
from jaxfrac._problem.resampling import interpolated, restricted

_X, _T = 0, 1  # positions among a field's arguments
_SAMPLES = 16
_PROBES = 4


def _longest_constant(function: TracedFunction, nodes: int = 0) -> int:
    return max((size for c in function.constants if (size := np.size(c)) != nodes), default=1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EndData:
    """A number that depends on t."""

    function: TracedFunction

    def __call__(self, t: Array) -> Array:
        return self.function(t)

    @property
    def breaks(self) -> int:
        """About how many times it switches; 0 if it never does."""
        return 2 * _longest_constant(self.function) if has_switches(self.function, 0) else 0

    @property
    def jumps(self) -> int | None:
        return jump_count(self.function, 0)

    def switches(self, t: Array) -> Switches:
        return switches_of(self.function, 0, (), t)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Field:
    """Node values that depend on t, and for a reaction on u: `function(x, t, *u)`."""

    function: TracedFunction
    x: Float[Array, " n+1"]  # where to call it; an unused end may have moved inward
    nodes: Float[Array, " n+1"] | None  # None: take it at the nodes alone
    is_reaction: bool = field(metadata={"static": True})
    coarse_n: int | None = field(default=None, metadata={"static": True})  # the grid that calls it
    cells: Cells | None = None  # where they do not move
    is_rough: Array | None = None  # None: average at all times

    def __call__(self, t: Array, *u: Array) -> Array:
        if self.coarse_n is None:
            return self._on_own_grid(t, *u)
        fine = [interpolated(part, self.x.size - 1) for part in u]
        return restricted(self._on_own_grid(t, *fine), self.coarse_n)

    @property
    def breaks(self) -> int:
        is_switched = has_switches(self.function, _T)
        return 2 * _longest_constant(self.function, self.x.size) if is_switched else 0

    @property
    def jumps(self) -> int | None:
        return jump_count(self.function, _T)

    def switches(self, t: Array) -> Switches:
        return switches_of(self.function, _T, (), self.x, t, *self._any_state())

    def ready(self, t_end: Array) -> tuple["Field", Array]:
        """A copy that knows whether it needs averaging, and whether it is too narrow even so."""
        is_switched = has_switches(self.function, _X, (_T,))
        if self.nodes is None:
            return self, jnp.bool_(False)
        is_moving = self._counts_switches((_T,)) > self._counts_switches(())
        ready = self if is_moving else replace(self, cells=self._cells_at(t_end))
        if is_switched:
            return ready, jnp.bool_(False)
        fixed, state = lax.stop_gradient(ready), self._any_state()
        probes = lax.map(lambda t: fixed._averages(t, *state), self._probing_times(t_end))
        # What is switched on and off, or is 0 when probed, may be rough at another time.
        is_rough = (probes.roughness > 0).any() | ~probes.values.any(axis=1).all()
        return replace(
            ready, is_rough=None if self.breaks else is_rough
        ), probes.is_too_narrow.any()

    def _on_own_grid(self, t: Array, *u: Array) -> Array:
        if self.nodes is None:
            return self.function(self.x, t, *u)
        if self.is_rough is None:
            return self._averages(t, *u).values
        return when(
            self.is_rough, lambda: self._averages(t, *u).values, self.function(self.x, t, *u)
        )

    def _averages(self, t: Array, *u: Array) -> Averages:
        cells = self._cells_at(t) if self.cells is None else self.cells
        return averaged(lambda x: self.function(x, t, *u), self.function(self.x, t, *u), cells)

    def _any_state(self) -> tuple[Array, ...]:
        return (jnp.full_like(self.x, 0.37),) * self.is_reaction

    def _switches_in_x(self, allowed: tuple[int, ...], t: Array, x: Array) -> Switches:
        return switches_of(self.function, _X, allowed, x, t, *self._any_state())

    def _counts_switches(self, allowed: tuple[int, ...]) -> int:
        if not has_switches(self.function, _X, allowed):
            return 0
        found = jax.eval_shape(partial(self._switches_in_x, allowed), self.x[0], self.x)
        return len(jax.tree.leaves(found))

    def _cells_at(self, t: Array) -> Cells:
        assert self.nodes is not None
        is_switched = has_switches(self.function, _X, (_T,))
        switches = partial(self._switches_in_x, (_T,), t) if is_switched else None
        return cells_of(self.nodes, _SAMPLES, switches)

    def _probing_times(self, t_end: Array) -> Array:
        """Times spread over the run, and within the first pieces of a source that switches."""
        t_end = lax.stop_gradient(t_end)
        spread = t_end * jnp.asarray([0.02, 0.23, 0.61, 0.97], t_end.dtype)
        if not self.breaks:
            return spread
        whole, switches = (jnp.zeros_like(t_end), t_end), lax.stop_gradient(self).switches
        pieces = split(switches, whole, whole, slack_at(t_end), _PROBES)
        return jnp.concatenate([spread, pieces.points(np.array([0.5]))[:, 0]])
