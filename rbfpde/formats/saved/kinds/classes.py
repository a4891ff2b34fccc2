"""The classes of physics, bases and analyses that are stored, and their names in a file."""

from rbfpde.analyses.report import Report
from rbfpde.analyses.solution import Solution, lost_function
from rbfpde.bases.stencil.solving import StencilSolution
from rbfpde.bases.stencil.stencils import Stencils
from rbfpde.physics.conditions import Dirichlet, Neumann, Pressure, Robin, Traction
from rbfpde.physics.equations import DivCurl, Elasticity, Poisson, Stokes
from rbfpde.physics.general import Equation
from rbfpde.physics.materials import ByRegion
from rbfpde.physics.measured import Measured
from rbfpde.physics.reactions import Reactions

__all__ = [
    "CONDITIONS",
    "LAWS",
    "ByRegion",
    "Reactions",
    "Report",
    "Solution",
    "StencilSolution",
    "Stencils",
    "lost_function",
]

LAWS = {law.__name__.lower(): law for law in (DivCurl, Elasticity, Equation, Poisson, Stokes)}
CONDITIONS = {
    condition.__name__.lower(): condition
    for condition in (Dirichlet, Measured, Neumann, Pressure, Robin, Traction)
}
