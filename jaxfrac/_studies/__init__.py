"""Studies made of many solves: convergence tables, batched sweeps, and the paper's tables."""

from jaxfrac._studies.batches import sweep
from jaxfrac._studies.paper import PAPER_TABLES
from jaxfrac._studies.refinement import convergence
from jaxfrac._studies.table import ConvergenceTable

__all__ = ["PAPER_TABLES", "ConvergenceTable", "convergence", "sweep"]
