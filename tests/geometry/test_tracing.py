import itertools

import meshio
import numpy as np
import pytest

import rbfpde as rp
from rbfpde.geometry.domain import geometry_of


def walk(steps, order):
    """Nodes along steps (length, degrees to the left along it, facets)."""
    nodes, heading = [0j], 1 + 0j
    for length, degrees, facets in steps:
        t, angle = np.linspace(0, 1, order * facets + 1)[1:], np.radians(degrees)
        shape = (np.exp(1j * angle * t) - 1) / (1j * angle) if angle else t
        nodes += list(nodes[-1] + heading * length * shape)
        heading *= np.exp(1j * angle)
    return np.array(nodes)


def outline_of(rim, apex, order=1, digits=None):
    """That of a fan of triangles from an apex to an open or closed chain of complex nodes."""
    rim = rim[: len(rim) - (closed := abs(rim[0] - rim[-1]) < 1e-9)]
    first = np.arange(0, len(rim) - (not closed), order)
    last = (first + order) % len(rim)
    cells = [first, last, np.full(len(first), 2 * len(rim))]
    if order == 2:
        cells += [first + 1, last + len(rim), first + len(rim)]
    points = np.concatenate([rim, (rim + apex) / 2, [apex]]) * np.exp(0.3j)
    points = points.view(float).reshape(-1, 2)
    if digits:
        points = np.vectorize(lambda x: float(f"{x:.{digits}g}"))(points)
    kind = "triangle6" if order == 2 else "triangle"
    domain = rp.Domain.from_mesh(meshio.Mesh(points, [(kind, np.column_stack(cells))]))
    return geometry_of(domain)


def recovered(steps, order, digits=None):
    """Whether the fan under the steps has just their curves, and its own two straight sides."""
    rim = walk(steps, order)
    chord = rim[-1] - rim[0]
    geometry = outline_of(rim, rim.mean() + 1.5j * chord, order, digits)
    outline, tolerance = geometry.boundary, 1e-3 if digits else 1e-8
    expected = [length for length, _, _ in steps]
    found = outline.lengths * geometry.scale
    return (
        len(found) == len(steps) + 2
        and all(np.abs(found / length - 1).min() < tolerance for length in expected)
        and (np.abs(outline.turns) > tolerance).sum() == 3
    )


def fillet_runs():
    for facets, beside in itertools.product((1, 2, 3, 4), (1, 2, 3, 6)):
        angle = min(22 * facets, 80)
        line, other, fillet = (2, 0, beside), (3, 0, beside), (0.4, angle, facets)
        yield [line, fillet, other]
        yield [line, (0.4, -angle / 2, facets), other]
        yield [
            (3, 0, 5),
            (0.4, angle / 2, facets),
            (0.5, 0, beside),
            (0.4, angle / 2, facets),
            other,
        ]
        yield [
            (3, 0, 5),
            (0.4, angle / 2, facets),
            (0.5, 0, beside),
            (0.4, -angle / 2, facets),
            other,
        ]
        if beside > 1:
            yield [(2, 12, beside), (0.4, angle * 0.8, facets), (3, -15, beside)]
            yield [line, (0.4, angle * 0.8, facets), (3, 15, beside)]
        if facets > 1:
            yield [line, (0.4, angle / 2, facets), (0.4, -angle / 2, facets), other]


@pytest.mark.parametrize(("order", "digits"), [(1, None), (2, None), (1, 9)])
def test_fillets_of_few_facets_are_exact(order, digits):
    assert [steps for steps in fillet_runs() if not recovered(steps, order, digits)] == []


@pytest.mark.parametrize(("order", "facets"), [(1, 2), (1, 3), (1, 4), (2, 1), (2, 2)])
def test_a_rounded_rectangle_with_one_facet_a_side(order, facets):
    corner = (np.pi / 4, 90, facets)
    geometry = outline_of(walk([(3, 0, 1), corner, (1, 0, 1), corner] * 2, order), 1.5 + 1j, order)
    assert geometry.volume == pytest.approx(7 + np.pi / 4, rel=1e-12)
    assert geometry.boundary.slope_errors.max() < 1e-12


def test_a_chamfer_is_no_fillet_and_a_slight_one_is_in_doubt():
    def outline(degrees, order=1):
        headings = np.exp(1j * np.radians(degrees) * np.array([0, 0, 0, 1, 2, 2, 2]))
        rim = np.append(0, headings.repeat(order).cumsum())
        return outline_of(rim, rim.mean() + 1.5j * rim[-1], order).boundary

    assert outline(45).table.straight.all()
    assert outline(10, order=2).table.straight.all()
    assert outline(30).table.straight.all()
    assert outline(10).slope_errors.max() == pytest.approx(np.radians(10))
    assert outline(10).uncertainty > 1e-3


@pytest.mark.parametrize("count", [24, 48, 96])
def test_slope_errors_bound_those_of_a_free_curve(count):
    angles = np.linspace(0, 2 * np.pi, count + 1)
    geometry = outline_of((1 + 0.06 * np.cos(3 * angles)) * np.exp(1j * angles), 0)
    samples = geometry.boundary.sample(0.002)
    angles = np.angle(geometry.to_global(samples.points) @ [1, 1j]) - 0.3
    true = (1 + 0.06 * np.cos(3 * angles) + 0.18j * np.sin(3 * angles)) * np.exp(
        1j * (angles + 0.3)
    )
    error = np.abs(np.angle(samples.normals @ [1, 1j] / true)).max()
    assert error < geometry.boundary.slope_errors.max() < 5 * error
