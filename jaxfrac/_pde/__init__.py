"""The equation, its discretisation, and the integrators."""

from jaxfrac._pde.boundaries import Dirichlet, Flux, Outflow
from jaxfrac._pde.initial import Front, PointMass
from jaxfrac._pde.problem import Problem
from jaxfrac._pde.solution import Solution
from jaxfrac._pde.solve import sample, solve
from jaxfrac._pde.steady import solve_steady

__all__ = [
    "Dirichlet",
    "Flux",
    "Front",
    "Outflow",
    "PointMass",
    "Problem",
    "Solution",
    "sample",
    "solve",
    "solve_steady",
]
