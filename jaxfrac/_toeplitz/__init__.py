"""Structured linear algebra in O(N log N) time and O(N) memory. Knows no fractional calculus."""

from .bordered import BorderedInverse
from .fourier import Toeplitz
from .krylov import Vector, extend_basis, iterative_solve
from .semiseparable import Coupling, SemiseparableInverse

__all__ = [
    "BorderedInverse",
    "Coupling",
    "SemiseparableInverse",
    "Toeplitz",
    "Vector",
    "extend_basis",
    "iterative_solve",
]
