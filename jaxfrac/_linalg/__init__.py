"""Structured linear algebra in O(N log N) time and O(N) memory. Knows no fractional calculus."""

from jaxfrac._linalg.bordered import BorderedInverse
from jaxfrac._linalg.fourier import Toeplitz
from jaxfrac._linalg.krylov import Vector, extend_basis, iterative_solve
from jaxfrac._linalg.semiseparable import Coupling, SemiseparableInverse

__all__ = [
    "BorderedInverse",
    "Coupling",
    "SemiseparableInverse",
    "Toeplitz",
    "Vector",
    "extend_basis",
    "iterative_solve",
]
