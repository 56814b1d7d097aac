"""Integrators, memory and readout. Knows no Problem."""
