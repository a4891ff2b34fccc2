"""A law that is stated in one short class works everywhere, with no other edit."""

from dataclasses import dataclass

import meshio
import numpy as np
import pytest
from problems import SQUARE, relative

import rbfpde as rp
from rbfpde.cli import main
from rbfpde.physics.flux import diffusion
from rbfpde.physics.law import ConservationLaw, Traits
from rbfpde.physics.materials import POSITIVE


@dataclass(frozen=True, eq=False)
class Decay(ConservationLaw):
    """−div(diffusivity · grad c) + rate · c = source."""

    diffusivity: float
    rate: float
    source: float = 0.0

    _traits = Traits(("concentration", "flux"), scalar=True, materials={"diffusivity": POSITIVE})

    def _tensors(self, dim):
        return diffusion(dim)

    def _reaction(self):
        return self.rate


POINTS = np.random.default_rng(0).random((50, 2))


def concentration(p):
    """For diffusivity 2 and rate 8: 1 at x = 0, and no flux elsewhere."""
    return np.cosh(2 * (1 - p[:, 0])) / np.cosh(2)


def flux(p):
    return np.outer(4 * np.sinh(2 * (1 - p[:, 0])) / np.cosh(2), [1, 0])


@pytest.mark.parametrize("basis", ["spline", "bspline", "stencil"])
def test_it_solves_and_exports_its_flux(basis, tmp_path):
    solution = rp.solve(Decay(2, 8), SQUARE, rp.Dirichlet(1, "xmin"), basis=basis, tol=1e-4)
    assert relative(solution(POINTS), concentration(POINTS)) < 1e-4
    assert solution.reaction("xmin") == pytest.approx(4 * np.tanh(2), rel=1e-3)
    rp.export(solution, None, tmp_path / "a.vtu")
    result = meshio.read(tmp_path / "a.vtu")
    assert relative(result.point_data["concentration"], concentration(result.points)) < 1e-4
    assert relative(result.point_data["flux"][:, :2], flux(result.points)) < 2e-3


@pytest.mark.parametrize("options", [{"basis": "spline"}, {"basis": "stencil", "spacing": 0.02}])
def test_the_reaction_fixes_the_constant_that_fluxes_leave_free(options):
    solution = rp.solve(Decay(1, 4, source=6), rp.Domain.disk(1), **options)
    assert solution(POINTS / 2) == pytest.approx(1.5, rel=1e-6)


def test_it_has_a_case_file(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(
        """
        domain = { type = "box", lower = [0, 0], upper = [1, 1] }
        equation = { type = "decay", diffusivity = 2, rate = 8 }
        conditions = [{ type = "dirichlet", value = 1, on = "xmin" }]
        probes = [{ name = "a", point = [0.5, 0.5], quantity = "flux_x" }]
        """
    )
    assert main(["solve", str(tmp_path / "a.toml")]) == 0
    assert f"flux_x = {4 * np.sinh(1) / np.cosh(2):.3f}"[:-1] in capsys.readouterr().out


def test_it_is_saved(tmp_path):
    solution = rp.solve(Decay(2, 8), SQUARE, rp.Dirichlet(1, "xmin"))
    rp.save(solution, tmp_path / "a.npz")
    assert relative(rp.load(tmp_path / "a.npz").flux(POINTS), flux(POINTS)) < 2e-3
