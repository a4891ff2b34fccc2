"""`measured_divergence` sees what the shortcut at ρ = ∞ hides from `div` and `gradient`."""

from dataclasses import replace

import numpy as np
import pytest
from problems import cloud, function, measured_divergence, swirl, x, y

import rbfpde as rp

POINTS = cloud("uniform", 60, 2)
PROBES = (POINTS[1:] + POINTS[:-1]) / 2


def test_a_known_divergence_is_measured():
    field = function([4 * y + 3e-6 * x, x**3 - 1e-6 * y])
    assert measured_divergence(field, PROBES, step=1e-3) == pytest.approx(2e-6 / 4, rel=1e-5)


def test_a_field_wrongly_taken_for_divergence_free_is_found_out():
    spline = rp.VectorSpline(POINTS, swirl(POINTS) + POINTS)
    impostor = replace(spline._field, _solenoidal=True)
    assert np.abs(impostor.div(PROBES)).max() < 1e-12
    assert measured_divergence(impostor, PROBES, step=1e-4) > 0.1
