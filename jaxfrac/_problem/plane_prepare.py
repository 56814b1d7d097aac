"""From the user's `Problem2D` to a `PreparedPlane`. Bad concrete values are refused here."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfrac._arguments import Reals, float_dtype, is_traced, require
from jaxfrac._jax.compiling import entry_point
from jaxfrac._jax.remedies import evaluate
from jaxfrac._jax.switches import depends_on, with_ties_broken
from jaxfrac._jax.tracing import TracedFunction
from jaxfrac._problem.ends import End, data_of, rule_of
from jaxfrac._problem.fields import Function, Number, Profile, number
from jaxfrac._problem.initial import PointMass
from jaxfrac._problem.memory import Exchange, Memory, require_not_negative
from jaxfrac._problem.nodes import Nodes, shaped
from jaxfrac._problem.plane import TRANSPORT, Axis, Problem2D, surface
from jaxfrac._problem.plane_fields import PlaneField
from jaxfrac._problem.plane_prepared import PreparedPlane
from jaxfrac._problem.prepare import power_store, scheme_despite
from jaxfrac._problem.prepared import Medium, PowerStore, ZoneStore, staged
from jaxfrac._problem.signals import Signal
from jaxfrac._schemes import Scheme, is_compact

_GLIMPSE = 16  # intervals a side
_FEWEST_JUDGED = 16  # intervals, below which two rules for the mass differ anyway
_MISSED = 0.02

_OnGrid = Callable[..., Reals]  # of a column x, a row y, t and any u


def prepare_plane(
    problem: Problem2D,
    n: tuple[int, ...],
    scheme: Scheme | str | None,
    averaging: bool,
    first_time: Number,
) -> PreparedPlane:
    """A validated problem on this grid. Data that depend on t are checked at `first_time`."""
    grid, axes = _Grid(problem, n, averaging, first_time), (problem.x, problem.y)
    media = tuple(grid.medium(index, axis) for index, axis in enumerate(axes))
    _require_well_posed(media)
    initial = problem.initial
    if not isinstance(initial, PointMass):
        initial = grid.surface("initial", initial)
    prepared = PreparedPlane(
        media=media,
        decay=grid.surface("decay", problem.decay),
        initial=initial,
        source=None,
        reaction=None if problem.reaction is None else grid.reaction(problem.reaction),
        end_data=tuple(
            grid.side(index, side, getattr(axis, side))
            for index, axis in enumerate(axes)
            for side in ("left", "right")
        ),
        store=grid.store(problem.memory),
        glimpse=None,
        is_initial_unseen=grid.unseen.pop("initial", False),
        other_unseen=(),
    )
    schemes = tuple(_chosen_scheme(prepared, index, scheme) for index in (0, 1))
    prepared = dataclasses.replace(prepared, schemes=schemes)
    source, glimpse = None, None
    if problem.source is not None:
        source, glimpse = grid.source(problem.source, _used_nodes(prepared))
    return dataclasses.replace(
        prepared, source=source, glimpse=glimpse, other_unseen=tuple(grid.unseen.values())
    )


class _Grid:
    """Puts the parts of a problem on the nodes, and keeps what that finds."""

    def __init__(self, problem: Problem2D, n: tuple[int, ...], averaging: bool, t: Number) -> None:
        self.domains, self.n, self.averaging = (problem.x.domain, problem.y.domain), n, averaging
        self.x, self.y = self._nodes(n)
        self.t = jnp.asarray(t, float_dtype())
        self.unseen: dict[str, Array] = {}
        self.signals = 0

    def medium(self, index: int, axis: Axis) -> Medium:
        def coefficient(name: str) -> Array:
            in_series = index if name.startswith("k_") else None
            values = self.surface(f"{'xy'[index]}.{name}", getattr(axis, name), in_series)
            return values.T if index and np.ndim(values) else values

        return Medium(
            alpha=staged(axis.alpha),
            **{name: coefficient(name) for name in TRANSPORT},
            decay=staged(0.0),
            tempering=staged(axis.tempering),
            domain=(staged(axis.domain[0]), staged(axis.domain[1])),
            n=self.n[index],
            ends=(rule_of(axis.left), rule_of(axis.right)),
            conservative=axis.conservative,
        )

    def surface(self, name: str, value: Profile, in_series: int | None = None) -> Array:
        if not callable(value):
            is_number = isinstance(value, float) or not value.ndim
            return staged(value) if is_number else _squeezed(self._fitted(name, staged(value)))
        at = self._on_grid(name, lambda x, y, t: evaluate(name, value, x=x, y=y))
        values = self._at_nodes(at)
        surface(name, values)
        return _squeezed(self._constant(name, at, values, in_series))

    def source(
        self, source: Function, used: np.ndarray
    ) -> tuple[Array | PlaneField, PlaneField | None]:
        function = (lambda x, y, t: source(t)) if isinstance(source, Signal) else source
        at = self._on_grid("source", lambda x, y, t: evaluate("source", function, x=x, y=y, t=t))
        values = self._at_nodes(at)
        if not is_traced(values) and not np.isfinite(values).all():
            require(
                "source",
                np.broadcast_to(values, used.shape),
                lambda f: np.isfinite(f) | ~used,
                "is not finite at a node that the scheme uses. Make it finite there; if that node "
                "is on a Dirichlet side, scheme='shifted2' does not use it.",
            )
        data = self._data("source", at, values)
        if isinstance(data, PlaneField) and min(self.n) > _GLIMPSE:
            with suppress(ValueError, TypeError):  # It may know only its own grid.
                return data, _traced(at, self._nodes((_GLIMPSE, _GLIMPSE)))
        return data, None

    def side(self, index: int, side: str, end: End) -> Array | PlaneField | None:
        name, data = data_of(f"{'xy'[index]}.{side}", end)
        if not callable(data):
            return None if data is None else staged(number(name, data))
        function = (lambda place, t: data(t)) if isinstance(data, Signal) else data

        def at(x: Array, y: Array, t: Array) -> Reals:
            place = (x if index else y).ravel()
            values = evaluate(name, function, **{"yx"[index]: place}, t=t)
            if values.shape not in ((), place.shape):
                raise ValueError(
                    f"{name} gives shape {values.shape}, but its side has {place.size} nodes. "
                    "Give one number, or one for each place."
                )
            return values.reshape((-1, 1) if index else (1, -1))

        values = self._at_nodes(at)
        surface(name, values)
        return self._data(name, at, values)

    def reaction(self, reaction: Function) -> PlaneField:
        def at(x: Array, y: Array, t: Array, u: Array) -> Reals:
            return evaluate("reaction", reaction, u=u, x=x, y=y, t=t)

        on_grid, shape = self._on_grid("reaction", at), (self.x.size, self.y.size)
        return _traced(
            lambda *given: jnp.broadcast_to(on_grid(*given), shape), (self.x, self.y), True
        )

    def store(self, memory: Memory | None) -> ZoneStore | PowerStore | None:
        if memory is None:
            return None
        memory = dataclasses.replace(memory)
        if not isinstance(memory, Exchange):
            return power_store(memory)

        def zones(name: str, value: Profile) -> Array:
            values = self.surface(name, value) if callable(value) else value
            require_not_negative(name, values)
            shape = (1, *np.shape(values)) if np.ndim(values) == 2 else (-1, 1, 1)
            return (jnp if is_traced(values) else np).reshape(values, shape)

        capacity, rate = (zones(f"memory.{n}", getattr(memory, n)) for n in ("capacity", "rate"))
        return ZoneStore(capacity, rate, memory.filled)

    def _nodes(self, n: tuple[int, ...]) -> tuple[Array, Array]:
        return Nodes(self.domains[0], n[0], False).x, Nodes(self.domains[1], n[1], False).x

    def _fitted(self, name: str, values: Reals) -> Reals:
        shape, full = values.shape, (self.x.size, self.y.size)
        if shape and (
            len(shape) != 2 or shape[0] not in (1, full[0]) or shape[1] not in (1, full[1])
        ):
            raise ValueError(
                f"{name} has shape {shape}, but n = {self.n} intervals have {full} nodes. "
                "Give values of that shape, or pass the n that matches them."
            )
        return values if shape else values.reshape(1, 1)

    def _on_grid(self, name: str, function: _OnGrid) -> _OnGrid:
        """The function with matrices for values. One that cannot broadcast gets whole meshes."""

        def at(x: Array, y: Array, *rest: Array) -> Reals:
            try:
                values = function(x, y, *rest)
            except (TypeError, ValueError, IndexError):
                with jax.ensure_compile_time_eval():
                    x, y = jnp.broadcast_arrays(x, y)
                values = function(x, y, *rest)
            return values if values.shape == (x.size, y.size) else self._fitted(name, values)

        return at

    def _at_nodes(self, at: _OnGrid) -> Reals:
        with jax.ensure_compile_time_eval():
            x, y = self.x[:, None], self.y[None]
        return at(x, y, self.t)

    def _data(self, name: str, at: _OnGrid, values: Reals) -> Array | PlaneField:
        field = _traced(at, (self.x, self.y))
        if not depends_on(field.function, 2):
            return self._constant(name, at, values, None)
        self.signals += 1
        function = with_ties_broken(field.function, 5 * self.signals)
        return self._examined(name, dataclasses.replace(field, function=function))

    def _constant(self, name: str, at: _OnGrid, values: Reals, in_series: int | None) -> Array:
        try:
            field = self._examined(name, _traced(at, (self.x, self.y)))
        except ValueError:  # It needs concrete numbers, so its node values are all there is.
            return staged(values)
        if field.rules:
            values = _MEANS[in_series](field, self.t)
        uses = [depends_on(field.function, axis) for axis in (0, 1)]
        if any(np.ndim(constant) > 1 for constant in field.function.constants) or is_traced(values):
            return staged(values)
        # On whole meshes a function of one coordinate has the shape of both.
        for axis in (0, 1):
            if not uses[axis] and values.shape[axis] > 1 and not np.ptp(values, axis=axis).any():
                values = np.take(values, [0], axis)
        return staged(values)

    def _examined(self, name: str, field: PlaneField) -> PlaneField:
        field = field.averaging() if self.averaging else field
        is_amount = not name.endswith((*TRANSPORT, "rate"))
        counts = [n for axis, n in enumerate(self.n) if depends_on(field.function, axis)]
        if is_amount and not field.rules and min(counts, default=0) >= _FEWEST_JUDGED:
            self.unseen[name] = _is_unseen(field, self.t)
        return field


def _traced(at: _OnGrid, nodes: tuple[Array, Array], is_reaction: bool = False) -> PlaneField:
    sizes = nodes[0].size, nodes[1].size
    shapes = shaped(sizes[0], 1), shaped(1, sizes[1]), shaped(), *[shaped(*sizes)] * is_reaction
    function = TracedFunction.of(lambda *given: jnp.asarray(at(*given)), *shapes)
    return PlaneField(function, nodes, is_reaction)


_MEANS = {axis: entry_point(partial(PlaneField.means, in_series=axis)) for axis in (None, 0, 1)}


@entry_point
def _is_unseen(field: PlaneField, t: Array) -> Array:
    """Whether the middles of the cells give a smooth function another mass than the nodes do."""
    field, t = jax.lax.stop_gradient((field, t))
    x, y = (jnp.append((part[1:] + part[:-1]) / 2, part[-1]) for part in field.nodes)
    at_nodes, between = (
        jnp.broadcast_to(jnp.abs(part(t)), (x.size, y.size))
        for part in (field, dataclasses.replace(field, nodes=(x, y)))
    )
    one, other = jnp.trapezoid(jnp.trapezoid(at_nodes)), between[:-1, :-1].sum()
    return jnp.abs(one - other) > 2 * _MISSED * jnp.maximum(one, other)


def _squeezed(values: Reals) -> Array:
    return staged(values.reshape(()) if values.size == 1 else values)


def _used_nodes(problem: PreparedPlane) -> np.ndarray:
    used = [np.ones(n + 1, bool) for n in problem.n]
    for nodes, medium, scheme in zip(used, problem.media, problem.schemes, strict=True):
        nodes[[0, -1]] = [is_compact(scheme) or not end.holds_value for end in medium.ends]
    return np.outer(*used)


def _require_well_posed(media: tuple[Medium, ...]) -> None:
    transport = [getattr(medium, name) for medium in media for name in TRANSPORT]
    if not is_traced(transport) and not any(np.any(part) for part in transport):
        raise ValueError(
            "k_left, k_right and velocity are all 0 along both axes, so there is no transport. "
            "Give at least one of them a value."
        )
    for axis, medium in zip("xy", media, strict=True):
        varying = [n for n in medium.varying(TRANSPORT[:2]) if len(getattr(medium, n)) > 1]
        if varying and not medium.conservative and medium.has_flux_end:
            raise ValueError(
                f"{axis}.conservative = False, but {varying[0]} varies in {axis} and a side is a "
                "Flux or Outflow. Only the conservative form has a flux: set conservative=True."
            )


def _chosen_scheme(problem: PreparedPlane, index: int, scheme: Scheme | str | None) -> Scheme:
    axis, shapes = "xy"[index], problem.shapes()
    obstacles = [f"{name} varies in {axis}" for name in shapes if shapes[name][index] > 1]
    if problem.media[index].has_flux_end:
        obstacles.append(f"a side of {axis} is a Flux or Outflow")
    remedy = "Leave scheme out, so that each axis takes the best for it, or use 'shifted2'."
    return scheme_despite(obstacles, scheme, remedy)
