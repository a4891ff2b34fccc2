"""Converged answers from NGSolve, and the cache that holds them beside the meshes."""

import itertools
import json
from dataclasses import asdict

import ngsolve as ng
import numpy as np

from . import peer, revolved
from .meshing import mesh_part
from .shapes import Part, random_part

SAMPLE_POINTS = 200
# The accuracy asked of both programs, by dimension: of the displacement, and of the peak stress.
TARGETS = {2: (3e-4, 2e-3), 3: (1e-2, 2e-2)}
PLANE_GRADING = peer.Grading(16, curvature_safety=3, grading=0.3, layers=7, layer_ratio=0.2)
PLANE_ORDERS = (7, 9)
# Solids with rounds are refined where a first solve has these highest cells, by this factor.
HOT_CELLS = 6
HOT_SHARE = 0.93
HOT_REFINEMENT = 2.5
SOLID_ORDERS = (3, 4, 5)
# The order rises until the answer changes by less than this share of the targets. The error that
# remains is several times smaller than the last change.
SETTLED_SHARE = 0.5
# In a solid, the peer's peak is read within this share of the part's size from the true one. Its
# user would disregard a spike in a badly curved cell elsewhere.
PEER_PEAK_REACH = 0.1


def displacement_error(found, reference):
    """The largest error over the largest displacement."""
    errors = np.linalg.norm(np.subtract(found, reference), axis=1)
    return float(errors.max() / np.linalg.norm(reference, axis=1).max())


def sample_points(part):
    """Points well inside the cells of a mesh of the exact shape."""
    mesh = peer.generate(part, peer.geometry(part), peer.Grading(20))
    mesh.Curve(3)
    rule = ng.IntegrationRule([(0.3, 0.25, 0.2)[: part.dim]], [1])
    points = ng.CF((ng.x, ng.y, ng.z))(mesh.MapToAllElements(rule, ng.VOL))[:, : part.dim]
    return np.random.default_rng(0).permutation(points)[:SAMPLE_POINTS]


def hot_spots(part, mesh):
    """The centre and the size of the boundary cells that may hold a solid's peak."""
    cells = peer.boundary_cells(mesh, "round")
    points, values = peer.boundary_samples(part, peer.solve(part, mesh, 3), cells, 5)
    levels = np.quantile(values, 0.8, axis=1)  # a spike at one corner of a cell does not count
    hottest = [k for k in np.argsort(-levels)[:HOT_CELLS] if levels[k] > HOT_SHARE * levels.max()]
    return [
        (points[k, values[k].argmax()], np.linalg.norm(np.ptp(points[k], axis=0)) / np.sqrt(2))
        for k in hottest
    ]


def reference_mesh(part):
    """A fine mesh, its orders, and the spots where it is fine enough to read the peak, or None."""
    shape = peer.geometry(part)
    if part.dim == 2:
        return peer.generate(part, shape, PLANE_GRADING), PLANE_ORDERS, None
    if peer.has_rounds(part):
        grading = peer.Grading(curvature_safety=2)
        spots = hot_spots(part, peer.generate(part, shape, grading))
        fine = [(point, size / HOT_REFINEMENT) for point, size in spots]
        mesh = peer.generate(part, shape, grading, fine)
    else:
        spots = None
        mesh = peer.generate(part, shape, peer.Grading(10, 2, layers=2, layer_ratio=0.2))
    return mesh, SOLID_ORDERS, spots


def rising_answers(part, points):
    """The displacements, the peak and its place, at one order after another."""
    if part.section is not None:
        mesh, orders, _ = reference_mesh(Part(part.section, traction=(0, 0)))
        return (revolved.answers(part, mesh, order, points) for order in orders)
    mesh, orders, spots = reference_mesh(part)
    solutions = (peer.solve(part, mesh, order) for order in orders)
    return ((peer.displacements(u, points), *peer.peak(part, u, spots)) for u in solutions)


def reference(part):
    """The answer at the last order solved. Its uncertainty is the change from the one before."""
    points = sample_points(part)
    for lower, higher in itertools.pairwise(rising_answers(part, points)):
        values, peak, peak_point = higher
        changes = displacement_error(lower[0], values), abs(lower[1] / peak - 1) if peak else 0
        if np.all(np.divide(changes, TARGETS[part.dim]) < SETTLED_SHARE):
            break
    return {
        "dim": part.dim,
        "young": part.young,
        "poisson": part.poisson,
        "plane": part.plane,
        "fixed": "fix",
        "loaded": "load",
        "traction": list(part.traction),
        "points": points.tolist(),
        "displacements": values.tolist(),
        "peak": peak,
        "peak_point": peak_point,
        "displacement_uncertainty": changes[0],
        "peak_uncertainty": peak and changes[1],
    }


def meets_targets(part, answer, u):
    displacement_target, peak_target = TARGETS[part.dim]
    found = peer.displacements(u, answer["points"])
    if displacement_error(found, answer["displacements"]) > displacement_target:
        return False
    if answer["peak"] is None:
        return True
    spots = [(answer["peak_point"], PEER_PEAK_REACH * part.size)] if part.dim == 3 else None
    return abs(peer.peak(part, u, spots)[0] / answer["peak"] - 1) <= peak_target


def peer_settings(part, suffices, *limits):
    """The peer's quickest settings, as entries for the cache."""
    grading, order, sufficient = peer.quickest_sufficient(part, suffices, *limits)
    return {"peer_grading": asdict(grading), "peer_order": order, "peer_sufficient": sufficient}


def cached(file, compute):
    if not file.exists():
        draft = file.with_suffix(".draft")
        draft.write_text(json.dumps(compute()))
        draft.replace(file)
    return json.loads(file.read_text())


def prepare(name, seed, folder):
    """The part, its mesh file and its reference, from the cache if they are there."""
    part, settings = random_part(name, seed)
    mesh_file = folder / f"{name}.msh"
    if not mesh_file.exists():
        mesh_part(part, settings, mesh_file)

    def compute():
        answer = reference(part) | {"seed": seed}
        return answer | peer_settings(part, lambda u: meets_targets(part, answer, u))

    answer = cached(folder / f"{name}.json", compute)
    if answer["seed"] != seed:
        raise SystemExit(f"{folder} holds the parts of seed {answer['seed']}; use another --cache")
    return part, mesh_file, answer
