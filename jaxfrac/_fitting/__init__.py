"""Least squares, descent, noise and uncertainty. Knows no tracer."""

from jaxfrac._fitting.fitting import fit
from jaxfrac._fitting.result import Fit

__all__ = ["Fit", "fit"]
