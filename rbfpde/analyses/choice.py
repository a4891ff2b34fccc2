"""The bases by name, and which one `solve` tries first."""

from typing import Any

from rbfpde.bases.basis import Basis
from rbfpde.bases.blended.basis import BlendedBasis
from rbfpde.bases.bspline.basis import BSplineBasis
from rbfpde.bases.settings import LOCAL_DEGREES, Settings
from rbfpde.bases.spline.basis import MAX_UNKNOWNS, SplineBasis
from rbfpde.bases.stencil.basis import StencilBasis
from rbfpde.bases.symmetric.basis import SymmetricBasis
from rbfpde.errors import InputError
from rbfpde.physics.conditions import Dirichlet
from rbfpde.physics.problem import Problem

BASES: dict[str, type[Basis[Any, Any]]] = {
    "spline": SplineBasis,
    "bspline": BSplineBasis,
    "stencil": StencilBasis,
    "blended": BlendedBasis,
}

# Edges of this many points in all are about twice as long as those of a cube.
_FEW_EDGES = 3500


def basis_for(name: str, problem: Problem, settings: Settings) -> Basis[Any, Any]:
    """The named basis, if it can take the problem."""
    kind = SymmetricBasis if settings.symmetric else BASES[name]
    if obstacle := kind.obstacle(problem):
        if name in LOCAL_DEGREES:
            raise InputError(obstacle)
        raise InputError(
            f'{obstacle}; that needs basis="stencil", without the global bases\' options'
        )
    return kind(problem, settings.for_basis(name, problem.geometry.dim))


def _has_singular_edges(problem: Problem) -> bool:
    """Whether a meshed solid is clamped up to a sharp edge, or has many such edges."""
    geometry, terms = problem.geometry, problem.terms
    if geometry.dim == 2 or not (geometry.mesh and terms.flux):
        return False
    edges = len(geometry.boundary.edge_points)
    clamped = terms.components > 1 and any(
        isinstance(c, Dirichlet) and c.on and c.component is None for c in problem.on_boundary
    )
    return edges > (0 if clamped else _FEW_EDGES)


def first_choice(problem: Problem, settings: Settings) -> tuple[str, str]:
    """The basis to start with, and why."""
    geometry, terms = problem.geometry, problem.terms
    if settings.basis != "auto":
        return settings.basis, "it was asked for"
    if settings.needs != "spline" and (obstacle := SplineBasis.obstacle(problem)):
        return "stencil", obstacle
    if settings.needs:
        return settings.needs, "the options that were given belong to it"
    if StencilBasis.obstacle(problem):
        return "spline", "no other basis takes this equation"
    if settings.spacing:
        count = terms.components * geometry.boundary.volume / settings.spacing**geometry.dim
        if count > MAX_UNKNOWNS:
            return "stencil", "the spacing is too fine for a dense system"
    if _has_singular_edges(problem):
        return "stencil", "the part has sharp edges in 3-D"
    if terms.fundamental:
        return "spline", "boundary sources suit this equation and geometry"
    return "spline", "it is the most accurate where the solution is smooth"
