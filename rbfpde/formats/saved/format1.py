"""The migration from format 1, whose records list the attributes of release 0.1.0's classes.

It maps data to data. The names here belong to the two formats, and never follow the code.
"""

from collections.abc import Callable
from typing import Any

from rbfpde._typing import Array
from rbfpde.formats.saved.records import Decoder, Record, require

State = dict[str, Any]
Migration = Callable[[State], Record]

# The tags that format 2 does not have. Fractions, sets and B-splines stay plain lists.
_TAGS: dict[str, Callable[[Any], Any]] = {
    "pairs": dict,
    "fraction": tuple,
    "set": tuple,
    "bspline": tuple,
}


def _picked(state: State, keys: str) -> State:
    """Some values, for keys such as "same new=old"."""
    return {key.split("=")[0]: state[key.split("=")[-1]] for key in keys.split()}


def _renamed(kind: str, keys: str = "", **constants: Any) -> Migration:
    return lambda state: Record(kind, _picked(state, keys) | constants)


def _by_arguments(kind: str, name: str) -> Migration:
    return lambda state: Record(kind, {"type": name, "arguments": state})


def _part(record: Record, *kinds: str) -> State:
    """The state of a record that format 2 merges into the one that uses it."""
    require(isinstance(record, Record) and record.kind in kinds, f"a {kinds[0]} is missing")
    return record.content


def _differential_matrix(state: State) -> Record:
    rows = state["symbols"]
    terms = tuple(
        (i, j, index, *fraction)
        for i, row in enumerate(rows)
        for j, symbol in enumerate(row)
        for index, fraction in symbol
    )
    content = {"rows": len(rows), "columns": len(rows[0]), "terms": terms}
    return Record("differential_matrix", content | _picked(state, "tensor"))


def _scattered_spline(state: State) -> Record:
    fit = _part(state["_fit"], "Fit")
    system = _part(fit["system"], "System", "IterativeSystem")
    cloud = _part(system["cloud"], "Cloud")
    weights, coefficients = fit["_solution"]
    content = {
        **_picked(cloud, "points sigma origin scale centre_labels"),
        **_picked(_part(cloud["centres"], "Sites"), "centres=points variances"),
        **_picked(_part(system["space"], "Space"), "order rho shift decoupled=shared"),
        "values": fit["values"],
        "smoothing": system["smoothing"],
        "solver": "direct" if fit["system"].kind == "System" else "iterative",
        "weights": weights,
        "coefficients": coefficients,
        "polynomial_basis": None,
    }
    return Record("scattered_spline", content)


def _spline_curve(state: State) -> Record:
    knots, control_points, degree, extrapolate = state["spline"]
    content = {"knots": knots, "control_points": control_points, "degree": degree}
    return Record("bspline_curve", content | {"periodic": extrapolate == "periodic"})


def _surface(state: State) -> Record:
    content = {
        **_picked(
            _part(state["pieces"], "Pieces"), "corners bulges quadrics=matrices patches bent"
        ),
        **_picked(state, "neighbours areas zones borders folded names shells edge_points"),
        **_picked(state, "tetrahedra volume area=measure uncertainty"),
    }
    return Record("curved_surface", content)


def _listing(state: State) -> Record:
    blocks = tuple(
        tuple(_picked(_part(block, "Block"), "kind nodes element").values())
        for block in state["blocks"]
    )
    keys = "points node_numbers cell_numbers node_sets cell_sets instances unread"
    return Record("mesh_listing", _picked(state, keys) | {"blocks": blocks})


def _factor(state: State) -> Record:
    factor = state["factor"]
    if isinstance(factor, Record):
        factor = _part(factor, "Coefficient")["function"]
    return Record("factor", {"factor": factor})


_KERNEL_KEYS = "centres power operators=generator shift"
_GRID_KEYS = "origin step shape operators=generator"
_SOLUTION = _renamed(
    "solution",
    "law=equation domain conditions report expansion=_expansion reactions=_reactions rho=_rho",
)

_MIGRATIONS: dict[str, Migration] = {
    # Trial functions
    "Generator": _differential_matrix,
    "Kernels": _renamed("kernels", _KERNEL_KEYS, fast_sum=False),
    "FastKernels": _renamed("kernels", _KERNEL_KEYS, fast_sum=True),
    "Polynomials": _renamed("polynomials", "dim degree operators=generator basis"),
    "NearKernels": _renamed("grid_kernels", f"{_GRID_KEYS} power"),
    "TensorSplines": _renamed("grid_bsplines", _GRID_KEYS),
    "Series": _renamed("disk_series", "modes powers=width"),
    "Zernike": _renamed("zernike", "modes degrees=count"),
    "Triangles": _renamed("triangle_polynomials", "corners degree"),
    "Stencils": _renamed(
        "stencils", "points cells patches nodes monomials=kept degree channels rho smoothing"
    ),
    "Expansion": _renamed("expansion", "parts"),
    # Fields
    "ScalarSpline": _scattered_spline,
    "VectorSpline": _scattered_spline,
    "ExpandedField": _renamed(
        "expanded_field",
        "origin=_origin scale=_scale expansion=_expansion vector=_vector smoothness=_smoothness "
        "solenoidal=_solenoidal",
    ),
    "GridSpline": _renamed(
        "grid_spline",
        "axes=_axes order=_order level=_level rho=_rho vector=_vector expansion=_expansion",
    ),
    "PolyharmonicBSpline": _renamed("polyharmonic_bspline", "dim=_dim order level step"),
    "TensorBSpline": _renamed("tensor_bspline", "dim order rho level step form"),
    "ElementField": _renamed(
        "element_field",
        "simplices=_pieces exponents=_powers positions=_geometry values=_values affine=_affine",
    ),
    "Disk": _renamed("disk", "radius centre=center"),
    "BoundedField": _renamed(
        "bounded_field", "region=_region expansion=_expansion smoothness=_smoothness"
    ),
    "Within": _renamed("field_on_disk", "field=local disk"),
    "DiskSpline": _renamed("disk_spline", "links smoothing"),
    "BoundedSpline": _renamed("bounded_spline", "links smoothing"),
    "StressSpline": _renamed("stress_spline", "airy"),
    "Plate": _renamed("plate", "radius thickness young poisson edge centre=center"),
    "PlateShape": _renamed(
        "plate_shape",
        "plate deflection=_deflection support_forces load_points=_point_loads smoothing "
        "film_thickness=_film",
    ),
    # Domains
    "Line": _renamed("line", "start end"),
    "Ellipse": _renamed("ellipse", "centre axes"),
    "Spline": _spline_curve,
    "Curve": _renamed("arc", "curve=shape first last names gaps"),
    "Outline": _renamed("outline", "loops uncertainty"),
    "Ball": _renamed("sphere", "radius"),
    "Box": _renamed("box", "lower upper"),
    "Recovered": _surface,
    "Listing": _listing,
    "Mesh": _renamed(
        "mesh", "points cells simplices facets midpoints boundaries regions bodies source listing"
    ),
    "Domain": _renamed(
        "domain",
        "origin=_origin scale=_scale boundary=_boundary label=_label vertices=_vertices mesh=_mesh "
        "slack=_slack",
    ),
    "ByRegion": _renamed("simplex_values", "domain values"),
    # Problems and their solutions
    "Sum": _renamed("sum", "left right"),
    "Product": _renamed("composition", "left right"),
    "Factor": _factor,
    "Partial": _renamed("partial", "axes dim"),
    "Gradient": _renamed("grad"),
    "Divergence": _renamed("div"),
    "Curl": _renamed("curl"),
    **{
        name: _by_arguments("law", name.lower())
        for name in ("DivCurl", "Elasticity", "Equation", "Poisson", "Stokes")
    },
    **{
        name: _by_arguments("condition", name.lower())
        for name in ("Dirichlet", "Measured", "Neumann", "Pressure", "Robin", "Traction")
    },
    "Report": lambda state: Record("report", {"entries": state}),
    "Reactions": _renamed("reactions", "points pieces names forces jumps=tears"),
    "Solution": _SOLUTION,
    "StencilSolution": _SOLUTION,
}


def migrated(document: dict[str, Any], read_array: Callable[[str], Array]) -> Any:
    """The root of a format-1 document as format-2 records, which are not yet checked."""
    decoder = Decoder(read_array, _TAGS)
    for entry in document["records"]:
        kind = entry["kind"]
        state = {key: decoder.decoded(item) for key, item in entry["state"].items()}
        # The other kinds wait for the record that absorbs them; no schema accepts one as it is.
        migration = _MIGRATIONS.get(kind)
        decoder.records.append(migration(state) if migration else Record(kind, state))
    return decoder.decoded(document["root"])
