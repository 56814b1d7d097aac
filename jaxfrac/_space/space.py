"""What an integrator may ask of a discretisation in space: M u′ = L u + data."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from jax import Array

from jaxfrac._space.probe import Probe

EndValues: TypeAlias = tuple[Array | None, ...]  # what each end prescribes, if anything
FieldMap: TypeAlias = Callable[[Array], Array]


class Factors(Protocol):
    """M · storage − γL, ready to solve with; a pytree."""

    @property
    def error(self) -> Array:
        """The relative error of one solve, as measured."""

    def solve(self, rhs: Array, matrix: FieldMap | None = None) -> tuple[Array, Array]:
        """The solution, and the iterations that it took.

        Given the `matrix` that the factors invert, derivatives come from it and not from them.
        """


class Space(Protocol):
    """A pytree. A field has one value at each node. Rows that hold a value say u = data."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def holds(self) -> tuple[bool, ...]:
        """For each end, whether its data are values of u. If not, they are inward fluxes."""

    @property
    def is_free(self) -> Array:
        """True in the rows that balance a cell."""

    @property
    def extent(self) -> Array:
        """The length over which an inflow spreads."""

    def apply_p(self, u: Array) -> Array:
        """P u in the free rows, and 0 in the others. P is symmetric, and M is nearly P."""

    def apply_mass(self, u: Array) -> Array:
        """M u in the free rows, and 0 in the others."""

    def right_side(self, u: Array, source: Array | None, ends: EndValues, gamma: Array) -> Array:
        """That of an implicit Euler step of length γ from u."""

    def factorise(self, gamma: Array, storage: Array | float, dense: bool) -> Factors: ...

    def generator(self) -> FieldMap:
        """A pytree that gives −L u in the free rows, and what the other rows hold."""

    def with_end_values(self, u: Array, ends: EndValues) -> Array:
        """u with the held nodes overwritten."""

    def pinned(self, u: Array, ends: EndValues) -> Array:
        """The field with these end values and the same M u."""

    def ends_of(self, u: Array) -> EndValues:
        """The values of u at the ends."""

    def ends_at(self, probe: Probe, before: EndValues, now: EndValues) -> Array | float:
        """The probe's reading of a field of 0 that is pinned to `before`, and then holds `now`.

        The values have the shape of the points' times as their first axes.
        """

    def mass(self, u: Array) -> Array:
        """∫ u, over the last axes."""

    def initial_mass(self, u: Array) -> Array:
        """The same for initial data, which lack the powers that u takes on beside an end."""

    def probe(self, *points: Array) -> Probe: ...
