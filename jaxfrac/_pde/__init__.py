"""The equation, its discretisation, and the integrators."""

from .boundaries import Dirichlet, Flux, Outflow
from .initial import Front, PointMass
from .problem import Problem
from .solution import Solution
from .solve import sample, solve
from .steady import solve_steady
from .tracing import TracedFunction

__all__ = [
    "Dirichlet",
    "Flux",
    "Front",
    "Outflow",
    "PointMass",
    "Problem",
    "Solution",
    "TracedFunction",
    "sample",
    "solve",
    "solve_steady",
]
