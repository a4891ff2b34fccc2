"""NGSolve on the exact shape: its meshes, its solutions, and the time that its user spends."""

import heapq
import itertools
import math
import time
from dataclasses import dataclass

import ngsolve as ng
import numpy as np
from netgen import occ
from netgen.meshing import MeshingParameters
from ngsolve.krylovspace import CGSolver

from .shapes import coordinates, sides_of

ng.SetNumThreads(1)
ng.ngsglobals.msg_level = 0

# A ladder of orders that has not sufficed by here has the wrong mesh.
HIGHEST_ORDER = {2: 12, 3: 7}
# One more order multiplies the time spent by at least this.
LEAST_GROWTH = 1.3
# In 3-D, conjugate gradients with BDDC overtake the direct solver at about this many unknowns,
# if the part is bulky: it has this many cells to each boundary cell.
ITERATIVE_FROM = 25_000
BULKY = 1.9
# Their tolerance, far enough below the 1% that is asked of solid parts.
ITERATIVE_TOL = 1e-5
# Points along a side of each boundary cell, when looking for a peak and when closing in on it.
SEARCH_POINTS = {2: 16, 3: 7}
POLISH_POINTS = {2: 400, 3: 60}
# Cells whose sampled stress is within this share of the largest may hold the peak.
CANDIDATE_SHARE = 0.97


@dataclass
class Grading:
    """Netgen's settings. `layers` of cells shrink geometrically towards singular places."""

    cells_along: float = 10
    curvature_safety: float = 1.5
    grading: float = 0.5
    layers: int = 0
    layer_ratio: float = 0.15


def usual_gradings(part):
    """What a skilled user might choose. The peer is timed with the quickest for each part."""
    if part.dim == 2:
        return [Grading(layers=2), Grading(layers=4)]
    if has_rounds(part):  # the coarser mesh has badly curved cells on some fillets and bends
        return [Grading(), Grading(curvature_safety=2)]
    return [Grading(), Grading(layers=1)]


def has_rounds(part):
    return any(side.name == "round" for side in sides_of(part.shape))


def contains(shape, point):
    return shape.Distance(occ.Vertex(occ.Pnt(*point))) < 1e-9


def singular_vertices(part):
    """The ends of the clamp and the re-entrant corners of a plane part."""
    ends = set(part.shape.edges["fix"].vertices)
    rays = {}
    for edge in set(part.shape.edges):
        first, last = edge.parameter_interval
        for t, step in ((first, 1e-3), (last, -1e-3)):
            at, near = edge.Value(t), edge.Value(t + step * (last - first))
            ray = complex(near.x - at.x, near.y - at.y)
            rays.setdefault(part.shape.vertices.Nearest(at), []).append(ray / abs(ray))
    for vertex, (a, b) in rays.items():
        if abs(a + b) > 0.02:  # not a smooth join
            between = complex(vertex.p.x, vertex.p.y) + 1e-3 * part.size * (a + b) / abs(a + b)
            if not contains(part.shape, (between.real, between.imag, 0)):
                ends.add(vertex)
    return ends


def singular_edges(part):
    """The edges of the clamp, and those where the solid fills well over half of a small ring."""
    edges = set(part.shape.faces["fix"].edges)
    angles = 2 * np.pi * (np.arange(12) + 0.37) / 12  # none along a face that follows the axes
    for edge in set(part.shape.edges) - edges:
        middle = np.mean(edge.parameter_interval)
        across = np.linalg.svd([coordinates(edge.Tangent(middle))])[2][1:]
        ring = 1e-3 * part.size * np.column_stack([np.cos(angles), np.sin(angles)]) @ across
        if sum(contains(part.shape, p) for p in coordinates(edge.Value(middle)) + ring) > 6:
            edges.add(edge)
    return edges


def geometry(part):
    if part.dim == 2 or not has_rounds(part):
        for place in singular_vertices(part) if part.dim == 2 else singular_edges(part):
            place.hpref = 1
    return occ.OCCGeometry(part.shape, dim=part.dim)


def generate(part, shape, grading, fine_spots=()):
    """A mesh of `geometry(part)`. fine_spots: pairs of a point and the cell size there."""
    settings = MeshingParameters(
        maxh=part.size / grading.cells_along,
        curvaturesafety=grading.curvature_safety,
        grading=grading.grading,
    )
    for point, size in fine_spots:
        settings.RestrictH(*point, size)
    mesh = ng.Mesh(shape.GenerateMesh(settings))
    if grading.layers:
        mesh.RefineHP(grading.layers, grading.layer_ratio)
    return mesh


def stress(part, u):
    mu = part.young / (2 + 2 * part.poisson)
    lame = 2 * mu * part.poisson / (1 - (1 if part.plane == "stress" else 2) * part.poisson)
    strain = ng.Sym(ng.Grad(u))
    return 2 * mu * strain + lame * ng.Trace(strain) * ng.Id(part.dim)


def forms(part, mesh, order, **options):
    """The stiffness and the load, not yet assembled."""
    space = ng.VectorH1(mesh, order=order, dirichlet="fix")
    u, v = space.TnT()
    stiffness = ng.BilinearForm(space, symmetric=True, **options)
    stiffness += ng.InnerProduct(stress(part, u), ng.Sym(ng.Grad(v))).Compile() * ng.dx
    return stiffness, ng.LinearForm(ng.CF(tuple(part.traction)) * v * ng.ds("load"))


def solve(part, mesh, order):
    mesh.Curve(order)
    stiffness, load = forms(part, mesh, order, condense=True)
    bulky = part.dim == 3 and mesh.ne > BULKY * mesh.GetNE(ng.BND)
    iterative = bulky and stiffness.space.ndof > ITERATIVE_FROM
    if iterative:
        preconditioner = ng.Preconditioner(stiffness, "bddc", inverse="sparsecholesky")
    stiffness.Assemble()
    load.Assemble()
    if iterative:
        inverse = CGSolver(stiffness.mat, preconditioner, tol=ITERATIVE_TOL, maxiter=2000)
    else:
        inverse = stiffness.mat.Inverse(stiffness.space.FreeDofs(True), inverse="sparsecholesky")
    u = ng.GridFunction(stiffness.space)
    u.vec.data = inverse * load.vec  # no load acts on the condensed unknowns
    u.vec.data += stiffness.harmonic_extension * u.vec
    return u


def displacements(u, points):
    return u(u.space.mesh(*np.transpose(points)))


def von_mises_on_boundary(part, u):
    sigma = stress(part, u)
    trace, squares = ng.Trace(sigma), ng.InnerProduct(sigma, sigma)
    if part.plane == "strain":
        across = part.poisson * trace
        trace, squares = trace + across, squares + across * across
    return ng.BoundaryFromVolumeCF(ng.sqrt(1.5 * squares - 0.5 * trace * trace).Compile())


def boundary_samples(part, u, cells, count):
    """Points (cells, n, 3) on a lattice in boundary cells, and the von Mises stress there."""
    lattice = itertools.product(range(count), repeat=part.dim - 1)
    local = np.array([index for index in lattice if sum(index) < count]) / (count - 1)
    places = np.repeat(cells, len(local))
    for axis, column in zip("xy", local.T, strict=False):
        places[axis] = np.tile(column, len(cells))
    points = ng.CF((ng.x, ng.y, ng.z))(places).reshape(len(cells), -1, 3)
    return points, von_mises_on_boundary(part, u)(places).reshape(len(cells), -1)


def boundary_cells(mesh, name):
    rule = ng.IntegrationRule([(0.0,) * (mesh.dim - 1)], [1])
    return mesh.MapToAllElements(rule, mesh.Boundaries(name))


def peak(part, u, spots=None):
    """The largest von Mises stress on the round sides and its place, or None without any.

    spots: pairs of a point and a radius. Only the cells that reach into one are searched.
    """
    if not has_rounds(part):
        return None, None
    cells = boundary_cells(u.space.mesh, "round")
    points, values = boundary_samples(part, u, cells, SEARCH_POINTS[part.dim])
    if spots:
        within = [np.linalg.norm(points[..., : part.dim] - p, axis=2) < r for p, r in spots]
        values = values * np.any(within, axis=0)
    largest = values.max(axis=1)
    candidates = cells[largest > CANDIDATE_SHARE * largest.max()]
    points, values = boundary_samples(part, u, candidates, POLISH_POINTS[part.dim])
    best = np.unravel_index(values.argmax(), values.shape)
    return float(values[best]), points[best][: part.dim].tolist()


def quickest_sufficient(part, suffices, gradings=None, most_seconds=math.inf):
    """The grading and the order that pass the test soonest, and whether any did.

    The orders rise on every mesh in turn, always on the one that has cost least so far. Once all
    have cost `most_seconds`, the result is the cheapest of those attempts.
    """
    shape = geometry(part)
    queue = []
    for number, grading in enumerate(gradings or usual_gradings(part)):
        start = time.process_time()
        mesh = generate(part, shape, grading)
        heapq.heappush(queue, (time.process_time() - start, number, 2, grading, mesh))
    passed = []
    while queue:
        spent, number, order, grading, mesh = heapq.heappop(queue)
        if passed and LEAST_GROWTH * spent > min(passed)[0]:
            break
        if spent > most_seconds and order > 2 and not passed:
            return grading, order - 1, False
        start = time.process_time()
        u = solve(part, mesh, order)
        spent += time.process_time() - start
        if suffices(u):
            passed.append((spent, number, grading, order))
        elif order < HIGHEST_ORDER[part.dim]:
            heapq.heappush(queue, (spent, number, order + 1, grading, mesh))
    if not passed:
        raise RuntimeError("NGSolve is not accurate enough on any of its usual meshes")
    return *min(passed)[2:], True


def times(part, grading, order, sufficient, clock=time.perf_counter):
    """Seconds for an answer with an error estimate, and for the one solve that suffices.

    The first is meshing, and then every order from 2 to one past `order`. The second is meshing and
    that order alone. Neither counts building the shape or evaluating the solution.
    If the order is not `sufficient`, none follows it, and both are lower bounds.
    """
    shape = geometry(part)
    start = clock()
    mesh = generate(part, shape, grading)
    meshing = clock() - start
    solves = {}
    for p in range(2, order + 1 + sufficient):
        start = clock()
        solve(part, mesh, p)
        solves[p] = clock() - start
    return meshing + sum(solves.values()), meshing + solves[order]
