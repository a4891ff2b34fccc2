"""Which basis `solve` tries first, and which next."""

from rbfpde.bases.settings import Settings
from rbfpde.bases.spline.refinement import MAX_UNKNOWNS
from rbfpde.errors import InputError
from rbfpde.physics.conditions import Dirichlet
from rbfpde.physics.problem import Attempt, Task

# Each corner takes 16 unknowns or more of a global basis, from the first level on.
_MAX_CORNERS = 300

# Edges of this many points in all are about twice as long as those of a cube.
_FEW_EDGES = 3500

# Below this estimate a global basis has met rounding, and stencils would do no better.
_ROUNDING = 1e-5


def _beyond_global_bases(task: Task) -> str | None:
    geometry = task.geometry
    if task.zones.any():
        return "the material differs between regions"
    if task.on_marks:
        return f'"{task.on_marks[0][0]}" is a set of points or lines'
    if geometry.dim == 2 and (corners := len(geometry.boundary.edge_points)) > _MAX_CORNERS:
        return f"{geometry.label} has {corners} corners, and the global bases take {_MAX_CORNERS}"
    return None


def first_choice(task: Task, settings: Settings) -> tuple[str, str]:
    """The basis to start with, and why."""
    obstacle, geometry = _beyond_global_bases(task), task.geometry
    if obstacle and (settings.basis in ("spline", "bspline") or settings.needs == "spline"):
        raise InputError(
            f'{obstacle}; that needs basis="stencil", without the global bases\' options'
        )
    if settings.basis != "auto":
        return settings.basis, "it was asked for"
    if obstacle:
        return "stencil", obstacle
    if settings.needs:
        return settings.needs, "the options that were given belong to it"
    if task.model.order != 2:
        return "spline", "no other basis takes this equation"
    if settings.spacing:
        count = (
            task.model.components
            * geometry.boundary.volume
            / max(settings.spacing, 1e-30) ** geometry.dim
        )
        if count > MAX_UNKNOWNS:
            return "stencil", "the spacing is too fine for a dense system"
    if (
        geometry.dim == 3
        and geometry.mesh
        and len(geometry.boundary.edge_points)
        and task.model.natural
    ):
        clamped = any(
            isinstance(c, Dirichlet) and c.on and c.component is None for c in task.on_boundary
        )
        if (clamped and task.model.components > 1) or len(
            geometry.boundary.edge_points
        ) > _FEW_EDGES:
            return "stencil", "the part has sharp edges in 3-D"
    if task.model.sources:
        return "spline", "boundary sources suit this equation and geometry"
    return "spline", "it is the most accurate where the solution is smooth"


def second_choice(task: Task, settings: Settings, attempt: Attempt) -> str | None:
    """The basis to try after one has missed its tolerance, if any may do better."""
    report = attempt.solution.report
    if settings.basis != "auto" or settings.needs or settings.spacing or attempt.ambiguous:
        return None
    if report.basis == "stencil":
        return None if _beyond_global_bases(task) or report.error_estimate > 1e-3 else "spline"
    if attempt.rough_load:
        return "bspline"
    return "stencil" if task.model.order == 2 and report.error_estimate > _ROUNDING else None
