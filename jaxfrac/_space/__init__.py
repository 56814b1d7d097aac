"""Grids, kernels, ends and operators. Knows no time."""
