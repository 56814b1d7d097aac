"""Data tables, problem files, formulas and results."""

from jaxfrac._files.output import (
    PLOT_SUFFIXES,
    atomic_output,
    check_output,
    free_name,
    save_figure,
)

__all__ = ["PLOT_SUFFIXES", "atomic_output", "check_output", "free_name", "save_figure"]
