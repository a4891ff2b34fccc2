import numpy as np
import problems
import pytest
import sympy as sp
from problems import AXES, function, x, y, z

import rbfpde as rp
from rbfpde.operators import curl, div, grad, identity, laplacian, partial


class Symbolic(rp.Field):
    """A field whose derivatives come from SymPy."""

    dim = value_shape = None
    _length = 1.0

    def __init__(self, expression, dim):
        self.dim, self.value_shape = dim, np.shape(expression)
        self.components = np.ravel(expression)

    def _derivatives(self, points, keys):
        parts = [self.components[c].diff(*zip(AXES, index, strict=False)) for c, index in keys]
        return function(parts, self.dim)(points)


U = [sp.sin(x * y) + z, sp.exp(x - z) * y, sp.cos(y + 2 * z) * x]
K = 2 + sp.sin(3 * x + y * z)
FIELD = Symbolic(U, 3)
POINTS = np.random.default_rng(0).random((20, 3))


def gradient(scalar):
    return np.array([sp.diff(scalar, axis) for axis in AXES])


def close(values, expression, dim=3, tolerance=1e-12):
    np.testing.assert_allclose(values, function(expression, dim)(POINTS[:, :dim]), atol=tolerance)


def test_field_conventions():
    close(FIELD.gradient(POINTS), [gradient(u) for u in U])
    close(FIELD.div(POINTS), problems.div(U))
    close(FIELD.curl(POINTS), problems.curl(U))
    close(FIELD.strain(POINTS)[:, 0, 2], (sp.diff(U[0], z) + sp.diff(U[2], x)) / 2)
    close(FIELD.derivative(POINTS, (2, 1, 0)), [sp.diff(u, x, x, y) for u in U])
    close(Symbolic(problems.SMOOTH, 2).curl(POINTS[:, :2]), problems.curl(problems.SMOOTH), 2)


def test_leading_axes_are_kept():
    assert FIELD.gradient(POINTS.reshape(4, 5, 3)).shape == (4, 5, 3, 3)
    assert FIELD(POINTS[0]).shape == (3,)
    assert Symbolic(K, 3).gradient(POINTS[:0]).shape == (0, 3)


def test_vector_identities():
    expected = [problems.div(gradient(u)) for u in U]
    close(laplacian(FIELD, POINTS), expected)
    close((grad @ div - curl @ curl)(FIELD, POINTS), expected)
    close((div @ curl)(FIELD, POINTS), 0)
    close((curl @ curl)(Symbolic(x**2 * y**3, 2), POINTS[:, :2]), -2 * y**3 - 6 * x**2 * y, 2)


@pytest.mark.parametrize(("k", "tolerance"), [(function(K, 3), 1e-8), (Symbolic(K, 3), 1e-12)])
def test_variable_coefficients_follow_the_product_rule(k, tolerance):
    operator = curl @ (k * curl) - np.float64(3) * grad @ div + k * identity / 2
    twisted = np.array(problems.curl([K * c for c in problems.curl(U)]))
    expected = twisted - 3 * gradient(problems.div(U)) + K * np.array(U) / 2
    close(operator(FIELD, POINTS), expected, tolerance=tolerance)
    expected = [problems.div(gradient(K * u)) for u in U]
    close((laplacian @ (k * identity))(FIELD, POINTS), expected, tolerance=tolerance)


@pytest.mark.parametrize(
    "operator",
    [partial("xxy"), partial((2, 1, 0)), partial(2, 1, 0), partial(0) @ partial(1) @ partial("x")],
)
def test_ways_to_write_a_partial_derivative(operator):
    close(operator(FIELD, POINTS), [sp.diff(u, x, x, y) for u in U])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: laplacian + 3, r"k \* identity"),
        (lambda: grad * div, "composed with @"),
        (lambda: grad * np.sin, r"k \* operator"),
        (lambda: np.nan * grad, "finite"),
        (lambda: (grad + identity)(FIELD, POINTS), "different shapes"),
        (lambda: (div @ div)(FIELD, POINTS), "scalar"),
        (lambda: partial(1, 1)(FIELD, POINTS), "3 dimensions"),
        (lambda: sum([grad] * 200, grad), "nest"),
        (lambda: FIELD(POINTS.T), "transpose"),
        (lambda: FIELD([[0, 0, np.nan]]), "point 0"),
        (lambda: FIELD(POINTS * 1j), "real numbers"),
        (lambda: FIELD.derivative(POINTS, (1, 0)), "3 counts"),
        (lambda: FIELD.derivative(POINTS, (9, 9, 0)), "up to order"),
        (lambda: Symbolic(K, 3).curl(POINTS), "vector field"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(rp.InputError, match=message):
        mistake()
