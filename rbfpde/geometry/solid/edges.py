"""Bend each side of each facet until it lies on the faces to its left and right."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.solid import quadrics, tori
from rbfpde.geometry.solid.arrays import angle, dot, length, sides, unit
from rbfpde.geometry.solid.evidence import TANGENT
from rbfpde.geometry.solid.facets import Facets
from rbfpde.geometry.solid.freeform import vertex_normals
from rbfpde.geometry.solid.patches import Patches
from rbfpde.geometry.solid.pieces import Pieces
from rbfpde.geometry.solid.primitives import Primitives

#: Chebyshev points, as fractions of a side. Each side is a polynomial of degree 6 through them.
_FRACTIONS = (1 - np.cos(np.arange(1, 6) * np.pi / 6)) / 2

#: The face to one side of some sides; and if it is free-form, points of their arcs and its normals.
_Face = tuple[Primitives, Array, Array]


def curve_facets(facets: Facets, patches: Patches) -> tuple[Pieces, Array, float, Array]:
    """The pieces, an (f, 3) mask of their sharp sides, `uncertainty` and `slope_errors`."""
    free, smooth = patches.free, patches.smooth
    shapes = patches.shapes
    normals = shapes[patches.labels].locate(facets.corners)[1]
    # How far the normal at each corner or side may be out, as an angle.
    errors = np.zeros((len(facets), 3))
    if free.any() and not facets.curved:
        normals[free], errors[free] = vertex_normals(facets, patches)

    jumps = angle(normals, facets.across(np.roll(normals, -1, axis=1)))
    jumps = np.maximum(jumps, facets.across(jumps))
    border = patches.labels[:, None] != patches.labels[facets.neighbours]
    either = free[:, None] | free[facets.neighbours]
    sharp = (either & ~smooth) | (facets.bends == np.pi)
    sharp |= border & (jumps > TANGENT) & ~(either & facets.curved)

    bulges = _bulges(facets, patches, normals, sharp)
    bent = np.asarray(bulges.any(axis=(1, 2, 3)))
    pieces = Pieces(facets.corners, bulges, patches.labels, shapes.matrices, shapes.tori, bent)

    if facets.curved:
        doubts = np.where(free[:, None] & smooth, facets.bends * facets.heights / 4, 0)
    else:
        doubts = errors * facets.lengths / 4
        # A piece has no cubic term of its own; those of its sides show how large it may be.
        doubts += free[:, None] * length(bulges[:, :, 1]) / 10
        # A shallow crease beside a single strip may be a coarsely meshed fillet.
        suspect = patches.doubtful[patches.labels, None] & sharp & smooth
        doubts = np.maximum(doubts, suspect * jumps * facets.heights / 4)
    uncertainty = max(
        float(patches.misfits.max()), float(doubts.max()), _largest_gap(pieces, border)
    )
    # A parabola of height d over a length h leaves it at a slope of 4 d / h.
    slope_errors = (4 * doubts / (facets.heights if facets.curved else facets.lengths)).max(axis=1)
    slope_errors = np.maximum(slope_errors, patches.slope_errors[patches.labels])
    return pieces, sharp, uncertainty, slope_errors


def _bulges(facets: Facets, patches: Patches, normals: Array, sharp: Array) -> Array:
    """(f, 3, terms, 3) coefficients of the sides, as `Pieces` defines them."""
    free = patches.free
    shaped = free | patches.shapes.is_curved[patches.labels]
    wanted = shaped[:, None] | shaped[facets.neighbours] | facets.bulges.any(axis=2)
    own = np.flatnonzero(wanted.ravel() & (facets.twins.ravel() >= np.arange(wanted.size)))
    twins = facets.twins.ravel()[own]
    chords = sides(facets.corners).reshape(-1, 1, 3)[own]
    t = _FRACTIONS[:, None]
    straight = facets.corners.reshape(-1, 1, 3)[own] + t * chords
    start = straight + 4 * t * (1 - t) * facets.bulges.reshape(-1, 1, 3)[own]
    creased = sharp.ravel()[own]
    guides = _guides(facets, patches, own, twins)
    guided = guides[:, 3:6].any(axis=1)
    ends = facets.corners.reshape(-1, 3)[own[guided]]
    start[guided] = tori.spirals(guides[guided], ends, ends + chords[guided, 0], _FRACTIONS)

    def face(side: Array, reverse: bool) -> _Face:
        piece, k = np.divmod(side, 3)
        arcs, directions = straight.copy(), np.zeros_like(straight)
        # Beside a torus, the spiral is the better curve for a free-form face that is tangent to it.
        rows = np.flatnonzero(free[piece] & (creased | ~guided))
        shapes = patches.shapes[patches.labels[piece]]
        piece, k = piece[rows], k[rows]
        first, last = normals[piece, k, None], normals[piece, (k + 1) % 3, None]
        if reverse:
            first, last = last, first
        arcs[rows] += _hermite(chords[rows], first, last, t)
        directions[rows] = unit((1 - t) * first + t * last)
        return shapes, arcs, directions

    points = _intersect(start, face(own, False), face(twins, True), creased)
    lost = ~(length(points - start) < 0.5 * length(chords)).all(axis=1)
    points[lost] = start[lost]

    basis = t * (1 - t) * np.vander(2 * _FRACTIONS - 1, increasing=True)
    coefficients = np.linalg.inv(basis) @ (points - straight)
    coefficients[length(points - straight).max(axis=1) < facets.rounding] = 0
    bulges = np.zeros((wanted.size, len(t), 3))
    bulges[twins] = coefficients * (-1.0) ** np.arange(len(t))[:, None]
    bulges[own] = coefficients
    return bulges.reshape(len(facets), 3, -1, 3)


def _guides(facets: Facets, patches: Patches, own: Array, twins: Array) -> Array:
    """For each side, the torus or cone beside it as `tori.spirals` takes it, or zero."""
    rows = patches.shapes.tori.copy()
    rows[:, :6] += quadrics.cone_axes(patches.shapes.matrices)
    left, right = rows[patches.labels[own // 3]], rows[patches.labels[twins // 3]]
    guides = np.where(((right[:, 7] != 0) | ~left.any(axis=1))[:, None], right, left)
    some = np.flatnonzero(guides.any(axis=1))
    piece, k = np.divmod(own[some], 3)
    ends = facets.corners[piece, [k, (k + 1) % 3]]
    radii, _, outward = tori.cylindrical(guides[some, :3], guides[some, 3:6], ends)
    # Close to the axis the angle about it changes too fast to be a coordinate.
    close = (radii.min(axis=0) < 0.5 * radii.max(axis=0)) | (dot(outward[0], outward[1]) < -0.1)
    guides[some[close]] = 0
    return guides


def _hermite(chords: Array, first: Array, last: Array, t: Array) -> Array:
    """Offsets from the chord of the cubic normal to `first` and `last`, close to a circular arc."""
    speed = (length(chords) / np.cos(angle(first, last) / 4) ** 2)[..., None]
    leaving = speed * unit(chords - dot(chords, first)[..., None] * first)
    arriving = speed * unit(chords - dot(chords, last)[..., None] * last)
    return t * (1 - t) * ((1 - t) * (leaving - chords) - t * (arriving - chords))


def _intersect(start: Array, left: _Face, right: _Face, creased: Array) -> Array:
    """Newton's method for points on both faces, or midway between them where they are tangent."""
    points = start.copy()
    rows = np.arange(len(points))
    for _ in range(12):
        found = []
        for shapes, arcs, directions in (left, right):
            distances, normals = shapes[rows].locate(points[rows])
            distances += dot(points[rows] - arcs[rows], directions[rows])
            found.append((distances, normals + directions[rows]))
        (a, m), (b, n) = found
        # In a second-order mesh a free-form face sets no condition, and has a zero normal.
        single = ~(m.any(axis=2) & n.any(axis=2))
        steps = ((a + b) / np.maximum(dot(m + n, m + n), 1e-6))[..., None] * (m + n)
        apart = creased[rows, None] & ~single
        steps += (apart * (a - b) / np.maximum(dot(m - n, m - n), 1e-6))[..., None] * (m - n)
        points[rows] -= steps
        # Convergence is quadratic, so after a step this short the error is rounding.
        rows = rows[length(steps).max(axis=1) > 1e-9]
        if not len(rows):
            break
    return points


def _largest_gap(pieces: Pieces, border: Array) -> float:
    """How far the borders stray from the exact faces that they bound."""
    bent, side = np.nonzero(border & pieces.bent[:, None])
    points = [pieces.along(bent, side, np.full(len(bent), fraction)) for fraction in (0.15, 0.37)]
    gaps = pieces.shapes[pieces.patches[bent]].locate(np.stack(points, axis=1))[0]
    return float(np.abs(gaps).max(initial=0.0))
