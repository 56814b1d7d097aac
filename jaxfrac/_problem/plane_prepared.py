"""A `Problem2D` on a grid. An array is one number or a matrix, of length 1 where it is constant."""

from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import jax
import numpy as np
from jax import Array

from jaxfrac._problem.initial import PointMass
from jaxfrac._problem.plane import TRANSPORT
from jaxfrac._problem.plane_fields import PlaneField, resampled
from jaxfrac._problem.prepared import Medium, PowerStore, ZoneStore
from jaxfrac._schemes import Scheme

_Part = TypeVar("_Part")
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PreparedPlane:
    media: tuple[Medium, ...]  # along x and y, without decay; a coefficient's own axis is its first
    decay: Array
    initial: Array | PointMass
    source: Array | PlaneField | None
    reaction: PlaneField | None
    end_data: tuple[Array | PlaneField | None, ...]  # the sides of x, and then those of y
    store: ZoneStore | PowerStore | None  # its arrays have a first axis for the zones
    glimpse: PlaneField | None  # the source at a few nodes
    is_initial_unseen: Array | bool  # whether the nodes give it another mass than it has
    other_unseen: tuple[Array, ...]  # the same of the source, the decay and the sides' data
    schemes: tuple[Scheme, ...] = field(default=(), metadata=_STATIC)

    @property
    def n(self) -> tuple[int, ...]:
        return tuple(medium.n for medium in self.media)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the parts of the operator that are not one number, with x first."""
        shapes = {"decay": np.shape(self.decay)}
        for axis, medium, order in zip("xy", self.media, (1, -1), strict=True):
            shapes |= {f"{axis}.{n}": np.shape(getattr(medium, n))[::order] for n in TRANSPORT}
        if isinstance(self.store, ZoneStore):
            shapes |= {
                f"memory.{n}": getattr(self.store, n).shape[1:] for n in ("capacity", "rate")
            }
        return {name: shape for name, shape in shapes.items() if max(shape, default=1) > 1}

    def is_separable(self) -> bool:
        """Whether the operator is one along x plus one along y."""
        shapes = self.shapes()
        local = [shape for name, shape in shapes.items() if name[:2] not in ("x.", "y.")]
        return min(np.broadcast_shapes((1, 1), *local)) == 1 and not any(
            shape[1] > 1 if name.startswith("x.") else name.startswith("y.") and shape[0] > 1
            for name, shape in shapes.items()
        )

    def coarsened(self, n: tuple[int, ...]) -> "PreparedPlane":
        """The same problem on this grid, from its values on its own."""

        def data(part: _Part) -> _Part:
            if isinstance(part, PlaneField):
                return cast(_Part, replace(part, coarse_n=n))
            return cast(_Part, resampled(part, n, True)) if isinstance(part, Array) else part

        def medium(own: Medium, n: tuple[int, ...]) -> Medium:
            k_left, k_right, velocity = (resampled(getattr(own, c), n, False) for c in TRANSPORT)
            return replace(own, n=n[0], k_left=k_left, k_right=k_right, velocity=velocity)

        return replace(
            self,
            media=(medium(self.media[0], n), medium(self.media[1], n[::-1])),
            decay=data(self.decay),
            initial=data(self.initial),
            source=data(self.source),
            reaction=data(self.reaction),
            end_data=tuple(map(data, self.end_data)),
            store=jax.tree.map(lambda part: resampled(part, n, False), self.store),
        )
