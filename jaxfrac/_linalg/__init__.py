"""Structured linear algebra in O(N log N) time and O(N) memory. Knows no fractional calculus."""

from jaxfrac._linalg.bordered import BorderedInverse
from jaxfrac._linalg.fourier import Toeplitz
from jaxfrac._linalg.krylov import LinearMap, Vector, extend_basis, iterative_solve
from jaxfrac._linalg.low_rank import EndColumns, at_both_ends, from_both_ends
from jaxfrac._linalg.semiseparable import Coupling, SemiseparableInverse

__all__ = [
    "BorderedInverse",
    "Coupling",
    "EndColumns",
    "LinearMap",
    "SemiseparableInverse",
    "Toeplitz",
    "Vector",
    "at_both_ends",
    "extend_basis",
    "from_both_ends",
    "iterative_solve",
]
