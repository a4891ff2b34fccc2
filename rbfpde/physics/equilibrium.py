"""Motions and pressures that the conditions leave open, and the loads that must then balance."""

import math
from functools import cached_property

import numpy as np

from rbfpde._checks import located
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.kernels.families import Expansion, Polynomials
from rbfpde.kernels.generators import independent, unit
from rbfpde.physics.boundary_data import BoundaryData, project
from rbfpde.physics.constraints import Constraints
from rbfpde.physics.motions import affine, rigid_motions
from rbfpde.physics.terms import Rows

# An imbalance below this share of the loads is left to show in the residual.
_IMBALANCE = 1e-4

# Above this ρ the mean pressure of an enclosed body comes from its change of volume directly,
# because the fit would multiply its own error by ρ.
_STIFF_RHO = 1e3


def _null_space(matrix: Array) -> Array:
    """Orthonormal rows that a matrix with entries of size 1 all but annihilates."""
    _, singular, rows = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return rows[singular <= 1e-5 * max(singular[0], 1)]


def _unrestrained(modes: Array, data: BoundaryData, extra: tuple[Array, Array] | None) -> Array:
    """Orthonormal combinations of the modes that no held value and no spring resists."""
    c = modes.shape[1]
    restraint = data.held + (data.springs != 0)[:, None, None] * np.eye(c)
    points = data.samples.points
    if extra is not None:
        points, restraint = np.vstack([points, extra[0]]), np.concatenate([restraint, extra[1]])
    touched = restraint.any(axis=(1, 2))
    if not touched.any():
        return np.eye(len(modes))
    # Rotations about the supports, and scaled to their extent, so that a tiny clamp counts too.
    points = points[touched]
    centre, extent = points.mean(axis=0), np.ptp(points, axis=0).max() or 1.0
    frame = np.eye(len(modes))
    frame[c:, :c] = -modes[c:, :, 1:] @ centre
    frame[c:] /= extent
    values = affine(np.einsum("fm,mck->fck", frame, modes), points)
    rows = np.einsum("nij,njm->nim", restraint[touched], values).reshape(-1, len(modes))
    return np.linalg.qr((_null_space(rows) @ frame).T)[0].T


class Equilibrium:
    """Checks the loads of a problem, and fixes what its conditions leave open.

    Attributes:
        modes: The rigid motions, or the constant, that nothing restrains.
        enclosed: Whether the normal component is held on the whole boundary.
    """

    def __init__(
        self,
        constraints: Constraints,
        supports: tuple[Array, Array] | None = None,
        point_loads: bool = False,
    ) -> None:
        """`supports` are further local points with their held directions."""
        self.constraints = constraints
        self.terms = terms = constraints.terms
        self._point_loads = point_loads
        data = constraints.cases
        modes = rigid_motions(terms.geometry.dim, terms.components)
        # As combinations of all rigid motions.
        self._free = np.zeros((0, len(modes)))
        if terms.free_motions:
            self._free = _unrestrained(modes, data, supports)
        self._free_modes = np.einsum("fm,mck->fck", self._free, modes)
        # Measured data fix them all.
        self.modes = self._free_modes[:0] if constraints.measured else self._free_modes
        normals = data.samples.normals
        self.enclosed = terms.components > 1 and np.allclose(
            project(data.held, normals), normals, rtol=0, atol=1e-5
        )

    def require_steady_state(self) -> None:
        """Refuse loads that drive a free motion, and flow that has nowhere to go."""
        data = self.constraints.cases
        if len(self._free) and self._point_loads:
            raise InputError("loads on points or lines need supports against every rigid motion")
        if len(self._free) and (data.held + data.loaded).any(axis=(1, 2)).all():
            self._require_equilibrium(self._free)
        if self.enclosed and (self.terms.rho == math.inf or self.terms.order == 1):
            self._require_conservation()

    @cached_property
    def volume_rule(self) -> tuple[Array, Array]:
        """Local points and weights of a quadrature over the domain."""
        return self.terms.geometry.boundary.volume_rule(
            800 if self.terms.geometry.dim == 2 else 3000
        )

    def _totals(self, integrand: str) -> tuple[Array, float]:
        """The "work" of the loads on each free mode or the net "outflow", and its tolerance.

        Two quadratures of different fineness tell a true imbalance from a rough load.
        """
        geometry, boundary = self.terms.geometry, self.constraints.boundary
        spacing, count = (0.0023, 20_000) if geometry.dim == 2 else (0.009, 40_000)
        results = []
        loaded = self.terms.load_varies or self.terms.load(geometry.origin[None]).any()
        rules = [(np.zeros((1, geometry.dim)), np.zeros(1))] * 2
        if loaded:
            rules = [self.volume_rule, boundary.volume_rule(count)]
        surveys = self.constraints.survey, self.constraints.data(boundary.quadrature(spacing))
        for data, (points, weights) in zip(surveys, rules, strict=True):
            load = self.terms.load(geometry.to_global(points)) * geometry.scale
            if integrand == "work":
                outer = project(data.loaded, data.loads)
                on_rim = np.einsum(
                    "nc,ncm->nm", outer, affine(self._free_modes, data.samples.points)
                )
                inside = np.einsum("nc,ncm->nm", load, affine(self._free_modes, points))
            else:
                outer = data.values
                on_rim = (outer * data.samples.normals).sum(axis=1, keepdims=True)
                load = inside = -load[:, :1] * (self.terms.order == 1)
            results.append(data.samples.weights @ on_rim + weights @ inside)
        size = data.samples.weights @ np.linalg.norm(outer, axis=1)
        size += np.abs(weights) @ np.linalg.norm(load, axis=1)
        doubt = min(5 * np.linalg.norm(results[1] - results[0]), 0.05 * size)
        return results[1], (_IMBALANCE + 10 * boundary.uncertainty) * size + doubt

    def _require_equilibrium(self, free: Array) -> None:
        work, tolerance = self._totals("work")
        if np.linalg.norm(work) <= tolerance:
            return
        geometry, dim = self.terms.geometry, self.terms.geometry.dim
        area = geometry.scale ** (dim - 1)
        if self.terms.components == 1:
            raise InputError(
                f"the source and the boundary fluxes add up to {work @ free[:, 0] * area:.4g}, not "
                "zero, so there is no steady state; add a Dirichlet or Robin condition"
            )
        sliding = _null_space((np.eye(free.shape[1]) - free.T @ free)[:, :dim])
        force = sliding.T @ sliding @ (work @ free)[:dim]
        if np.linalg.norm(force) <= tolerance:
            raise InputError(
                "nothing stops a rotation, and the moments of the loads do not balance; "
                "add a Dirichlet condition"
            )
        axis = int(np.abs(force).argmax())
        shown = located(np.where(np.abs(force) > tolerance, force * area, 0))
        raise InputError(
            f"nothing stops a translation along {'xyz'[axis]}, and the loads have a net force "
            f"{shown}; add a Dirichlet condition with component={axis}"
        )

    def _require_conservation(self) -> None:
        (outflow,), tolerance = self._totals("outflow")
        if abs(outflow) <= tolerance:
            return
        amount = abs(outflow) * self.terms.geometry.scale ** (self.terms.geometry.dim - 1)
        if self.terms.order == 1:
            raise InputError(
                f"the net flux through the boundary differs by {amount:.4g} from the integral of "
                "div, so no field has both"
            )
        raise InputError(
            f"the Dirichlet values carry a net {'outflow' if outflow > 0 else 'inflow'} of "
            f"{amount:.4g}, but the body is incompressible; balance the flux, or leave part of the "
            "boundary open with a Traction or Pressure condition"
        )

    def gauges(self, data: BoundaryData) -> Rows:
        """Functionals whose integrals over the boundary, held at zero, make the solution unique."""
        dim = self.terms.geometry.dim
        values = affine(self.modes, data.samples.points)
        rows = [{(c, unit(dim)): v for c, v in enumerate(mode)} for mode in values.T]
        if self.enclosed and self.terms.rho == math.inf:
            rows.append({(dim, unit(dim)): np.full(len(values), 0.1)})
        return rows

    def normalised(self, expansion: Expansion) -> Expansion:
        """The same solution with no mean free motion, and with the right mean pressure."""
        terms, dim = self.terms, self.terms.geometry.dim
        rho = terms.rho or 0.0
        # Where the material varies, a constant in θ would be no constant in the pressure.
        uniform = terms.has_pressure and terms.flux is not None and terms.flux.uniform
        pressure = self.enclosed and uniform and rho > _STIFF_RHO
        if not (pressure or len(self.modes)):
            return expansion
        points, weights = self.volume_rule
        c = terms.components
        shift = np.zeros((c + (c > 1), 1 + dim))
        state = expansion(points, [(k, unit(dim)) for k in range(len(shift))])
        if len(self.modes):
            modes = affine(self.modes, points)
            gram = np.einsum("n,ncm,nck->mk", weights, modes, modes)
            amounts = np.linalg.solve(gram, np.einsum("n,ncm,nc->m", weights, modes, state[:, :c]))
            shift[:c] -= np.einsum("m,mck->ck", amounts, self.modes)
        if pressure:
            data = self.constraints.survey
            outflow = data.samples.weights @ (data.values * data.samples.normals).sum(axis=1)
            total = 0.0 if math.isinf(rho) else rho * outflow
            shift[dim, 0] = (total - weights @ state[:, dim]) / weights.sum()
            shift[:dim, 1:] += np.eye(dim) * shift[dim, 0] / (rho * dim)
        family = Polynomials(dim, 1, independent(dim, len(shift)), np.eye(shift.size))
        return expansion + Expansion(((family, shift.ravel()),))
