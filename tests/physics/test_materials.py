import meshio
import numpy as np
import pytest

import rbfpde as rp
from rbfpde.physics.problem import posed


def test_a_tiny_region_of_rubber_is_noticed():
    x = np.array([0, 0.5, 0.500001, 1])
    points = np.column_stack([np.tile(x, 2), np.repeat([0.0, 1.0], 4)])
    cells = np.arange(3)[:, None] + [0, 1, 5, 4]
    sets = {"steel": [np.array([0, 2])], "rubber": [np.array([1])]}
    domain = rp.Domain.from_mesh(meshio.Mesh(points, [("quad", cells)], cell_sets=sets))
    law = rp.Elasticity(1, {"steel": 0.25, "rubber": 0.495}, plane="strain")
    terms = posed(law, domain, [rp.Dirichlet(0)]).terms
    # ρ = 2 (1 − ν) / (1 − 2ν)
    assert (terms.rho, terms.largest_rho) == pytest.approx((3, 101))
