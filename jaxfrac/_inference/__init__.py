"""Least squares, uncertainty, tracer models and the stable law."""

from jaxfrac._inference.fitting import fit
from jaxfrac._inference.result import Fit
from jaxfrac._inference.stable import stable_cdf, stable_pdf
from jaxfrac._inference.tracer import fit_tracer
from jaxfrac._inference.tracer_result import TracerFit

__all__ = ["Fit", "TracerFit", "fit", "fit_tracer", "stable_cdf", "stable_pdf"]
