"""Objects as JSON records and arrays, and back.

Only the classes in `KINDS` can be stored or made, and making one runs none of its code. Their names
and attributes are the file format: to change either, add a version and a migration.
"""

import importlib
import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.analyses.solution import lost_function
from rbfpde.errors import InputError
from rbfpde.fields.field import Field

_MODULES = {
    "cardinal.bsplines": "PolyharmonicBSpline TensorBSpline",
    "cardinal.grid": "GridSpline",
    "cardinal.split": "NearKernels TensorSplines",
    "disk.bounded": "BoundedSpline",
    "disk.fitting": "BoundedField Disk",
    "disk.loads": "Zernike",
    "disk.plates": "Plate",
    "disk.series": "Series",
    "disk.shapes": "PlateShape Within",
    "disk.splines": "DiskSpline",
    "disk.stresses": "StressSpline",
    "exchange.from_skfem": "ElementField",
    "fields.algebra": "_Curl _Divergence _Factor _Gradient _Partial _Product _Sum",
    "fields.expanded": "ExpandedField",
    "fields.piecewise": "Triangles",
    "geometry.curves": "Curve Ellipse Line Spline",
    "geometry.domain": "Domain",
    "geometry.geometry": "Geometry",
    "geometry.listing": "Block Listing",
    "geometry.mesh": "Mesh",
    "geometry.outline": "Outline",
    "fields.forms": "Coefficient",
    "geometry.solid.ball": "_Ball",
    "geometry.solid.box": "_Box",
    "geometry.solid.pieces": "Pieces",
    "geometry.solid.recovered": "_Recovered",
    "kernels.families": "Expansion Kernels Polynomials",
    "kernels.fast.kernels": "FastKernels",
    "kernels.generators": "Generator",
    "physics.conditions": "Dirichlet Neumann Pressure Robin Traction",
    "physics.div_curl": "DivCurl",
    "physics.elasticity": "Elasticity",
    "physics.poisson": "Poisson",
    "physics.stokes": "Stokes",
    "physics.equation": "Equation",
    "physics.measured": "Measured",
    "physics.reactions": "Reactions",
    "analyses.report": "Report",
    "analyses.solution": "Solution",
    "physics.materials": "ByRegion",
    "bases.stencil.stencils": "Stencils",
    "splines.fitting": "Fit",
    "splines.iterative.system": "IterativeSystem",
    "splines.scattered": "ScalarSpline VectorSpline",
    "splines.sites": "Cloud Sites",
    "splines.space": "Space",
    "splines.system": "System",
}

#: The classes, by their names in a file.
KINDS: dict[str, type] = {
    name.lstrip("_"): getattr(importlib.import_module(f"rbfpde.{module}"), name)
    for module, names in _MODULES.items()
    for name in names.split()
}

# Results that are computed on demand, but cost a solve or decide the last digits.
_KEPT = {"Fit": ("_solution",), "Cloud": ("origin", "scale", "centres", "centre_labels")}


class Writer:
    """Collects the records and the arrays of some objects.

    Attributes:
        lost: The attributes that held a Python function.
    """

    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []
        self.arrays: dict[str, Any] = {}
        self.lost: set[str] = set()
        self._known: dict[int, tuple[Any, Any]] = {}
        self._names = {kind: name for name, kind in KINDS.items()}

    def _record(self, value: Any) -> dict[str, Any]:
        kind = type(value)
        state = {
            k: v
            for k, v in vars(value).items()
            if not isinstance(getattr(kind, k, None), cached_property)
        }
        state |= {key: getattr(value, key) for key in _KEPT.get(self._names[kind], ())}
        record = {key: self.encoded(item, key) for key, item in state.items()}
        self.records.append({"kind": self._names[kind], "state": record})
        return {"record": len(self.records) - 1}

    def encoded(self, value: Any, attribute: str = "") -> Any:
        """A value as JSON."""
        from scipy.interpolate import BSpline

        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, Fraction):
            return {"fraction": list(value.as_integer_ratio())}
        if isinstance(value, tuple | list):
            return [self.encoded(item, attribute) for item in value]
        if isinstance(value, frozenset):
            return {"set": sorted(value)}
        if isinstance(value, Mapping):
            return {"pairs": self.encoded(list(value.items()), attribute)}
        if isinstance(value, BSpline):
            return {"bspline": self.encoded((value.t, value.c, value.k, value.extrapolate))}
        if id(value) in self._known:
            return self._known[id(value)][1]
        if isinstance(value, np.ndarray):
            self.arrays[name := f"array{len(self.arrays)}"] = value
            result: dict[str, Any] = {"array": name}
        elif type(value) in self._names:
            result = self._record(value)
        elif callable(value) and not (isinstance(value, Field) and not attribute):
            self.lost.add(attribute)
            return {"function": None}
        else:
            raise InputError(f"a {type(value).__name__} cannot be saved")
        self._known[id(value)] = value, result  # holding the value keeps its id its own
        return result


class Reader:
    """Restores the objects. A record refers only to earlier ones."""

    def __init__(self, records: list[dict[str, Any]], arrays: Mapping[str, Array]) -> None:
        self._archive = arrays
        self._arrays: dict[str, Array] = {}
        self._objects: list[Any] = []
        for record in records:
            value: Any = object.__new__(KINDS[record["kind"].replace("StencilSol", "Sol")])
            vars(value).update({key: self.decoded(item) for key, item in record["state"].items()})
            if record["kind"] == "Domain" and "_boundary" in vars(value):
                value = KINDS["Domain"](
                    KINDS["Geometry"](**{k[1:]: v for k, v in vars(value).items()})
                )
            if record["kind"] == "ByRegion" and "domain" in vars(value):
                vars(value)["geometry"] = vars(value).pop("domain")._geometry
            # The compiled loops trust these sizes.
            if record["kind"] == "Expansion" and any(f.size != w.size for f, w in value.parts):
                raise ValueError("its weights do not match their functions")
            self._objects.append(value)

    def decoded(self, value: Any) -> Any:
        from scipy.interpolate import BSpline

        if isinstance(value, list):
            return tuple(map(self.decoded, value))
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        if tag == "array":
            if content not in self._arrays:
                self._arrays[content] = self._archive[content]
            return self._arrays[content]
        if tag == "record":
            return self._objects[content]
        makers: dict[str, Any] = {
            "float": float,
            "fraction": lambda pair: Fraction(*pair),
            "pairs": dict,
            "set": frozenset,
            "bspline": lambda parts: BSpline(*parts),
            "function": lambda _: lost_function,
        }
        return makers[tag](self.decoded(content))
