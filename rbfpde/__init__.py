"""Meshless solvers for vector PDEs with div/rot-weighted splines.

The public interface is the names below, `rbfpde.operators` and `rbfpde.plot`.
"""

from rbfpde import operators
from rbfpde.batch.jobs import evaluate, refit_frames, solve_cases
from rbfpde.cardinal.bsplines import PolyharmonicBSpline, TensorBSpline
from rbfpde.cardinal.grid import GridSpline
from rbfpde.disk.bounded import BoundedSpline
from rbfpde.disk.plates import Plate
from rbfpde.disk.shapes import PlateShape
from rbfpde.disk.splines import DiskKernel, DiskSpline
from rbfpde.disk.stresses import StressSpline
from rbfpde.errors import AccuracyWarning, InputError
from rbfpde.fem.exporting import export
from rbfpde.fem.from_skfem import from_skfem
from rbfpde.fem.to_skfem import to_skfem
from rbfpde.fem.transfer import transfer_operator
from rbfpde.fields.field import Field
from rbfpde.geometry.domain import Domain
from rbfpde.io.saving import load, save
from rbfpde.io.tabular import Table, read_table
from rbfpde.pde.conditions import Dirichlet, Neumann, Pressure, Robin, Traction
from rbfpde.pde.equations import DivCurl, Elasticity, Poisson, Stokes
from rbfpde.pde.general import Equation
from rbfpde.pde.measured import Measured
from rbfpde.pde.report import Report
from rbfpde.pde.solution import Solution
from rbfpde.pde.solver import solve
from rbfpde.splines import ScalarSpline, VectorSpline

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "BoundedSpline",
    "Dirichlet",
    "DiskKernel",
    "DiskSpline",
    "DivCurl",
    "Domain",
    "Elasticity",
    "Equation",
    "Field",
    "GridSpline",
    "InputError",
    "Measured",
    "Neumann",
    "Plate",
    "PlateShape",
    "Poisson",
    "PolyharmonicBSpline",
    "Pressure",
    "Report",
    "Robin",
    "ScalarSpline",
    "Solution",
    "Stokes",
    "StressSpline",
    "Table",
    "TensorBSpline",
    "Traction",
    "VectorSpline",
    "evaluate",
    "export",
    "from_skfem",
    "load",
    "operators",
    "read_table",
    "refit_frames",
    "save",
    "solve",
    "solve_cases",
    "to_skfem",
    "transfer_operator",
]
