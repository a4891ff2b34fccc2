"""Which basis `solve` picks by itself."""

import numpy as np
import pytest
import skfem
from problems import ROOT, SQUARE, cavity, le1

import rbfpde as rp

ANGLES = np.arange(14) * np.pi / 7
STAR = rp.Domain.polygon((2 + np.arange(14) % 2)[:, None] * np.c_[np.cos(ANGLES), np.sin(ANGLES)])


def heated(domain):
    return rp.Poisson(1), domain, rp.Dirichlet(0)


def clamped_block():
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3).with_defaults()
    equation = rp.Elasticity(1, 0.3, force=(0, 0, -1))
    return equation, rp.Domain.from_mesh(mesh), rp.Dirichlet(0, "left")


def meshed_le1():
    return le1(rp.Domain.from_mesh(ROOT / "meshes" / "le1.msh"))


@pytest.mark.parametrize(
    ("problem", "options", "basis", "reason"),
    [
        (lambda: heated(rp.Domain.disk(1)), {}, "spline", "boundary sources"),
        (lambda: heated(SQUARE), {}, "spline", "boundary sources"),
        (cavity, {}, "spline", "boundary sources"),
        (lambda: heated(STAR), {}, "blended", "14 corners"),
        (meshed_le1, {}, "blended", "meshed"),
        (meshed_le1, {"tol": 1e-6}, "spline", "boundary sources"),
        (clamped_block, {}, "blended", "sharp edges"),
        (lambda: heated(SQUARE), {"spacing": 0.01}, "stencil", "too fine"),
    ],
)
def test_the_choice_and_its_reason(problem, options, basis, reason):
    report = rp.solve(*problem(), **options).report
    assert report.converged
    assert report.basis == basis
    assert reason in report.reason
