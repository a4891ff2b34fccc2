"""What `modes` and `evolve` share."""

from typing import Any

from rbfpde.bases.settings import Settings, checked_settings
from rbfpde.errors import InputError
from rbfpde.physics.problem import Problem

REASON = "it is the one that takes this analysis"


def blended_settings(
    analysis: str, problem: Problem, basis: Any, rho: Any, **options: Any
) -> Settings:
    """The checked options, for the one basis that these analyses work in."""
    if str(basis) in ("spline", "bspline", "stencil"):
        raise InputError(
            f'{analysis} works in basis="blended"; assemble gives the matrices of "{basis}"'
        )
    return checked_settings(problem, "blended" if str(basis) == "auto" else basis, rho, **options)
