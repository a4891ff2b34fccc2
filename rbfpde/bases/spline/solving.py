"""A solve with one of the global bases."""

from rbfpde._progress import with_progress
from rbfpde.analyses.report import Report
from rbfpde.analyses.solution import Solution
from rbfpde.bases.bspline.refinement import GridRefinement
from rbfpde.bases.settings import Settings
from rbfpde.bases.spline import diagnosis
from rbfpde.bases.spline.refinement import Refinement
from rbfpde.bases.symmetric.refinement import SymmetricRefinement
from rbfpde.physics.constraints import Constraints
from rbfpde.physics.measured import Observations
from rbfpde.physics.problem import Attempt, Task
from rbfpde.physics.reactions import Reactions


def solve_globally(task: Task, settings: Settings, progress: bool) -> Attempt:
    model, constraints = task.model, Constraints(task.model, task.on_boundary, bool(task.measured))
    refinement = (
        SymmetricRefinement(constraints, Observations.of(task.measured, model), settings)
        if settings.symmetric
        else (GridRefinement if settings.basis == "bspline" else Refinement)(constraints, settings)
    )
    # Two levels of a problem with many solutions may agree by chance, so there the last one counts.
    *_, last = levels = list(with_progress(refinement, progress, desc="refining", unit="levels"))
    best = last if last.ambiguous else min(levels, key=lambda level: level.estimate)
    estimate = max(best.estimate, best.uncertainty)
    report = Report(
        basis=settings.basis,
        rho=settings.rho if best.fit.rho is None else best.fit.rho,
        ratio=best.fit.ratio,
        l2_ratio=diagnosis.l2_ratio(best.expansion, best.size, refinement.balance),
        unknowns=best.fit.unknowns or best.expansion.size,
        error_estimate=estimate,
        converged=estimate <= settings.tol,
        tol=settings.tol,
        order=best.fit.order,
        singular_points=diagnosis.singular_points(best, constraints),
        geometry_error=task.geometry_error,
    )
    reactions = Reactions.of(constraints, best.samples, best.reactions)
    solution = Solution(
        task.equation, task.domain, task.conditions, report, best.expansion, reactions, model.rho
    )
    if isinstance(refinement, SymmetricRefinement):
        scatter = (
            f"the measured values scatter about the solution by {best.fit.scatter:.2g} times their "
            "sigma. Either sigma is too small, or the data contradict the equation or a condition."
        )
        return Attempt(
            solution,
            refinement.stopped,
            refinement.advice(best),
            (scatter,) * (best.fit.scatter > 2),
        )
    advice = "" if report.converged else diagnosis.advice(best, refinement)
    rough_load = refinement.separate and best.inside > best.misfit.max()
    return Attempt(solution, refinement.stopped, advice, (), rough_load, best.ambiguous)
