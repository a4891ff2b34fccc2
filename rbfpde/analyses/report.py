"""What a solve says about its own result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Report:
    """The settings that a solve chose, and how well it did.

    Attributes:
        basis: The trial basis.
        rho: The div/rot weight of the kernels; None for a scalar unknown.
        ratio: The ratio of seminorms |div| / |rot| of order `order` − 1. It exists with
            `ratio=`, `Measured` data or `enrich=False`, unless rounding hides it.
        l2_ratio: ‖div u‖ / ‖curl u‖ over the domain; None for a scalar unknown.
        unknowns: The number of trial functions.
        error_estimate: The largest error over the largest value, away from singular points.
            It includes what `Measured` data leave uncertain.
        converged: Whether the two estimates are within `tol` and `stress_tol`.
        tol: The tolerance that was asked for, or the default.
        order: The order of the interior kernels, or the degree of the stencils.
        singular_points: Where the gradient is unbounded or has no single value: corners, ends of
            conditions and point loads, and in 3-D the vertices along such edges.
        geometry_error: How far a boundary recovered from a mesh may be from the true one, over
            the diameter. It is not part of `error_estimate`.
        reason: Why this basis was used.
        stress_error_estimate: The relative error of the finite peaks of the stress or flux that
            reach half of the largest; None for a law that has neither.
        stress_tol: The tolerance on that.
        divergence: For a flow, the ‖div u‖ / ‖grad u‖ that is left.
    """

    basis: str
    rho: float | None
    ratio: float | None
    l2_ratio: float | None
    unknowns: int
    error_estimate: float
    converged: bool
    tol: float
    order: int
    singular_points: tuple[tuple[float, ...], ...]
    geometry_error: float
    reason: str = ""
    stress_error_estimate: float | None = None
    stress_tol: float | None = None
    divergence: float | None = None
