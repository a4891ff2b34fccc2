"""The vector field with a given divergence and curl."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbfpde._checks import scalars, spatial, vectors
from rbfpde._typing import Array, Value
from rbfpde.fields import algebra
from rbfpde.geometry.geometry import Geometry
from rbfpde.kernels.generators import potential_flow
from rbfpde.physics.conditions import Dirichlet
from rbfpde.physics.law import Law, Traits
from rbfpde.physics.terms import FundamentalSolution, Terms, gradient_forms


@dataclass(frozen=True, eq=False)
class DivCurl(Law):
    """The vector field with the given divergence and curl; the curl is a scalar in 2-D.

    Give its normal component, its tangential part or all of it on the whole boundary.

    Examples:
        >>> walls = rp.Dirichlet(0, component="normal")
        >>> spin = rp.solve(rp.DivCurl(div=0, curl=2), rp.Domain.disk(1), walls)
        >>> print(spin([0.5, 0])[1].round(4))
        0.5
    """

    div: Value
    curl: Value

    _traits = Traits(vectors={"curl": (3,)}, picture="streamlines")

    def __post_init__(self) -> None:
        self._set(div=spatial(self.div, "div"), curl=spatial(self.curl, "curl"))

    def _load(self, points: Array) -> Array:
        read = scalars if points.shape[1] == 2 else vectors
        return np.column_stack([scalars(self.div, points, "div"), read(self.curl, points, "curl")])

    def _terms(self, geometry: Geometry, looks_vector: bool) -> Terms:
        dim = geometry.dim
        operators = algebra.div, algebra.curl
        return Terms(
            "DivCurl",
            geometry,
            components=dim,
            equations=[form for op in operators for form in op._forms(dim, (dim,)).flat],
            load=self._load,
            load_varies=callable(self.div) or callable(self.curl),
            order=1,
            conditions=(Dirichlet,),
            fluxes=gradient_forms(dim, dim),
            rho=1.0,
            fundamental=FundamentalSolution(potential_flow(dim, vortices=dim == 2), 1),
        )
