"""Breakthrough models, the search for their parameters, and the stable law."""

from jaxfrac._tracer.fitting import fit_tracer
from jaxfrac._tracer.result import TracerFit
from jaxfrac._tracer.stable import stable_cdf, stable_pdf

__all__ = ["TracerFit", "fit_tracer", "stable_cdf", "stable_pdf"]
