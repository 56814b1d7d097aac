"""A differentiable solver for space-fractional diffusion.

    u_t = k_left · D₊^α u + k_right · D₋^α u − (velocity · u)_x − decay · u + source + reaction

This file lists the whole public interface. Names load on first use, so that the command line can
answer without importing JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

_EXPORTS = {
    "_pde": (
        "Problem", "Dirichlet", "Flux", "Outflow", "PointMass", "Front",
        "Solution", "solve", "solve_steady", "sample",
    ),
    "_inference": ("Fit", "TracerFit", "fit", "fit_tracer", "stable_pdf", "stable_cdf"),
    "_schemes": (
        "Scheme", "generator", "shifted", "weights", "derivative", "error_series", "stable_range",
    ),
    "_studies": ("ConvergenceTable", "convergence", "sweep"),
}  # fmt: skip

__all__ = [name for names in _EXPORTS.values() for name in names]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for package, names in _EXPORTS.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"{__name__}.{package}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
