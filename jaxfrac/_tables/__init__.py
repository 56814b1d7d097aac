"""Tracer tables: decoding, cells, columns and clocks."""

from jaxfrac._tables.errors import prefixed
from jaxfrac._tables.tracer import TracerData, TracerOptions, read_inflow, read_tracer

__all__ = ["TracerData", "TracerOptions", "prefixed", "read_inflow", "read_tracer"]
