"""Plots, tables and progress bars, from plain arrays. Nothing here imports JAX."""
