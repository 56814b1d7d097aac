"""Evaluates the user's functions on a grid. This runs outside `jit`, so it can refuse values."""

from collections.abc import Callable
from functools import cached_property, partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfrac._arguments import Reals, float_dtype, is_traced, require
from jaxfrac._jax.compiling import entry_point
from jaxfrac._jax.remedies import evaluate
from jaxfrac._jax.switches import (
    depends_on,
    has_switches,
    picks_values,
    switches_of,
    with_ties_broken,
)
from jaxfrac._jax.tracing import TracedFunction
from jaxfrac._problem.cells import Averages, Cells, cells_of, from_samples, sample_count
from jaxfrac._problem.fields import Function, Number
from jaxfrac._problem.inputs import Field


def grid(domain: tuple[Number, Number], n: int, xp: ModuleType = jnp, shift: float = 0.0) -> Array:
    """The n + 1 nodes, moved by `shift` cells. None passes b, so that (b − x)^p is never NaN."""
    fraction = (xp.arange(n + 1, dtype=float_dtype()) + shift) / n
    inner = domain[0] + (domain[1] - domain[0]) * fraction
    return xp.where(fraction >= 1, domain[1], inner)


def shaped(*sizes: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(sizes, float_dtype())


class Nodes:
    """The n + 1 nodes of a domain. With `averaging`, functions enter as means where rough."""

    def __init__(self, domain: tuple[Number, Number], n: int, averaging: bool) -> None:
        self.domain, self.n, self.averaging = domain, n, averaging

    @cached_property
    def x(self) -> Array:
        return self.shifted(0.0)

    def shifted(self, cells: float) -> Array:
        if is_traced(self.domain):
            return grid(self.domain, self.n, shift=cells)
        # Concrete even inside the caller's jit, so that a function of x alone may use NumPy.
        with jax.ensure_compile_time_eval():
            return jax.device_put(grid(self.domain, self.n, np, cells))

    def fitted(self, name: str, values: Reals) -> Reals:
        if values.shape not in ((), (self.n + 1,)):
            raise ValueError(
                f"{name} has shape {values.shape}, but n = {self.n} intervals have {self.n + 1} "
                "nodes. Give n + 1 node values, or pass the n that matches them."
            )
        return values

    def values(self, name: str, function: Function, **arguments: Array) -> Reals:
        return self.fitted(name, evaluate(name, function, **arguments))

    def means(
        self, function: Callable[[Array], Reals], at_nodes: Reals, is_conductance: bool = False
    ) -> Averages | None:
        """The means of a function of x, or None where its node values are what it means.

        A conductance is averaged by its reciprocal, as resistances in a row add up.
        """
        if not self.averaging or not np.ndim(at_nodes):
            return None
        try:
            traced = TracedFunction.of(lambda x: jnp.asarray(function(x)), shaped(self.n + 1))
        except ValueError:
            return self._means_of_samples(function, at_nodes, is_conductance)
        if picks_values(traced, 0) or not depends_on(traced, 0):
            return None
        return (_mean_conductance if is_conductance else _means)(
            with_ties_broken(traced), self.x, at_nodes
        )

    def _means_of_samples(
        self, function: Callable[[Array], Reals], at_nodes: Reals, is_conductance: bool
    ) -> Averages | None:
        """For a function that cannot be traced, and so shows its breaks only by its values."""
        with jax.ensure_compile_time_eval():
            points = np.asarray(cells_of(self.x, sample_count(self.n)).points)
        try:
            if not self._is_pointwise(function, at_nodes):
                return None
            samples = [function(row) for row in jax.device_put(list(points))]
        except (ValueError, LookupError):  # It knows only the nodes.
            return None
        if is_traced((samples, at_nodes)):
            return _means_of(jnp.stack(samples), self.x, at_nodes, is_conductance)
        stacked = np.stack(samples)
        is_only_at_nodes = np.ptp(stacked) == 0
        return None if is_only_at_nodes else _means_of(stacked, self.x, at_nodes, is_conductance)

    def _is_pointwise(self, function: Callable[[Array], Reals], at_nodes: Reals) -> bool:
        """Whether half of its values stay when the other nodes move."""
        if is_traced(at_nodes):
            return True
        x = np.asarray(self.x)
        inward = np.diff(x, append=x[-2]) / 3
        for stays in (np.arange(x.size) % 2 == parity for parity in (0, 1)):
            with jax.ensure_compile_time_eval():
                values = np.asarray(function(jax.device_put(np.where(stays, x, x + inward))))
            if not np.allclose(values[stays], np.asarray(at_nodes)[stays], 1e-6, 0, equal_nan=True):
                return False
        return True

    def source(
        self, source: Function, first_time: Number, unused_ends: list[bool]
    ) -> Field | Reals | Averages:
        """The source as a field, or its values or means if it ignores t."""

        def at(x: Array, t: Array) -> Reals:
            return self.values("source", source, x=x, t=t)

        x, used = self.x, np.ones(self.n + 1, bool)
        used[[0, -1]] = np.logical_not(unused_ends)
        first = jnp.asarray(first_time, float_dtype())
        values = at(x, first)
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
            values = at(x, first)
        field = self._field(at, x, is_reaction=False)
        if depends_on(field.function, 1):
            return field
        return self.means(lambda x: at(x, first), values) or values

    def reaction(self, reaction: Function) -> Field:
        def at(x: Array, t: Array, u: Array) -> Reals:
            return self.values("reaction", reaction, u=u, x=x, t=t)

        return self._field(at, self.x, is_reaction=True)

    def _field(self, function: Callable[..., Reals], x: Array, is_reaction: bool) -> Field:
        shapes = shaped(self.n + 1), shaped(), *[shaped(self.n + 1)] * is_reaction

        def traced(points: Callable[[Array], Array]) -> TracedFunction:
            return TracedFunction.of(
                lambda given, *rest: jnp.broadcast_to(function(points(given), *rest), x.shape),
                *shapes,
            )

        if self.averaging:
            try:
                anywhere = traced(lambda given: given)
            except ValueError:  # It needs x as concrete numbers, or has a fault that shows below.
                pass
            else:
                is_averaged = depends_on(anywhere, 0) and not picks_values(anywhere, 0)
                return Field(
                    with_ties_broken(anywhere, 5), x, self.x if is_averaged else None, is_reaction
                )
        return Field(traced(lambda _: x), x, None, is_reaction)


def _traced_means(
    function: TracedFunction, x: Array, at_nodes: Array, is_conductance: bool
) -> Averages:
    switches = partial(switches_of, function, 0, ()) if has_switches(function, 0) else None
    cells = cells_of(x, sample_count(x.size - 1), switches)
    blend = _by_resistance if is_conductance else from_samples
    return blend(jax.vmap(function)(cells.points), at_nodes, cells)


@entry_point
def _means(function: TracedFunction, x: Array, at_nodes: Array) -> Averages:
    return _traced_means(function, x, at_nodes, False)


@entry_point
def _mean_conductance(function: TracedFunction, x: Array, at_nodes: Array) -> Averages:
    return _traced_means(function, x, at_nodes, True)


@partial(jax.jit, static_argnums=3)
def _means_of(samples: Array, x: Array, at_nodes: Array, is_conductance: bool) -> Averages:
    blend = _by_resistance if is_conductance else from_samples
    return blend(samples, at_nodes, cells_of(x, len(samples)))


def _by_resistance(samples: Array, at_nodes: Array, cells: Cells) -> Averages:
    """Harmonic means over the cells where the function is rough, and nowhere 0."""
    plain, within = from_samples(samples, at_nodes, cells), samples[: len(cells.weights)]
    is_positive = (within > 0).all(axis=0)
    resistance = (cells.weights / jnp.where(is_positive[None], within, 1)).sum(axis=0)
    widths = cells.weights.sum(axis=0)
    mean = jnp.where(is_positive, widths / resistance, (cells.weights * within).sum(0) / widths)
    mean = jnp.where(jnp.isfinite(mean), mean, at_nodes)
    return plain._replace(values=at_nodes + plain.roughness * (mean - at_nodes))
