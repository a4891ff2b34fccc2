"""The user's conditions, bound to the parts of a boundary."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from rbfpde._checks import listed, located, sampled, scalars
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.nodes import Boundary
from rbfpde.geometry.outline import Outline
from rbfpde.geometry.samples import Samples
from rbfpde.geometry.triangulation import on_boundary
from rbfpde.physics import jumps
from rbfpde.physics.boundary_data import BoundaryData, project
from rbfpde.physics.conditions import (
    Condition,
    Dirichlet,
    Robin,
    Where,
)
from rbfpde.physics.terms import Terms

_Finder = Callable[[Callable[[Array], Array], Outline, Array], tuple[Array, Array]]


def _truth(predicate: Callable[[Array], Any], points: Array) -> Array:
    values = scalars(predicate, points, "the predicate given as `on`")
    if ((values != 0) & (values != 1)).any():
        raise InputError("the predicate given as `on` must return True or False for each point")
    return values


def selected(
    on: Where, geometry: Geometry, names: dict[str, Array], pieces: Array, points: Array
) -> Array:
    """Which boundary points, in the user's coordinates, a name or a predicate picks."""
    if callable(on):
        return _truth(on, points) > 0
    assert on is not None
    chosen = [on] if isinstance(on, str) else on
    for name in chosen:
        if name not in names or not names[name].any():
            geometry.require_name(name)
    return np.any([names[name] for name in chosen], axis=0)[pieces]


class Constraints:
    """Conditions on a boundary that, in 2-D, has a joint wherever they change or data are rough.

    Attributes:
        cases: The conditions at enough samples to meet every case. Their weights mean nothing.
        measured: Whether there are data too, so that a part with no condition is unknown.
    """

    def __init__(
        self,
        terms: Terms,
        conditions: Sequence[Condition],
        measured: bool = False,
        joints: bool = True,
    ) -> None:
        self.measured = measured
        self.terms, self.geometry, self.conditions = terms, terms.geometry, conditions
        self.boundary: Boundary = self.geometry.boundary
        self._slivers = np.zeros((0, 3))
        self._anchors: tuple[Array, Array] | None = None
        for condition in conditions:
            self._require_suitable(condition)
        varying = any(callable(c.on) or c._functions for c in conditions)
        flux = terms.flux
        # Materials are read at the same positions as the data.
        if (
            joints
            and isinstance(self.boundary, Outline)
            and (varying or not (flux and flux.uniform))
        ):
            self._add_joints()
        if flux and flux.smooth:
            flux.moduli(self.survey.positions)  # refuses a material that is out of range there
        self.cases = self.survey if varying else self.data(self._few_samples())
        self._require_effective(self.cases)

    @cached_property
    def survey(self) -> BoundaryData:
        """The conditions on a fine quadrature of the whole boundary."""
        return self.data(self.boundary.quadrature(0.004 if self.geometry.dim == 2 else 0.015))

    def _few_samples(self) -> Samples:
        """Enough for conditions that are constant on each piece of the boundary."""
        mesh = self.geometry.mesh
        if mesh is None or self.geometry.dim == 2:
            return self.boundary.quadrature(0.05)
        chosen = self.may_act_on(np.arange(len(mesh.facets)))
        chosen[chosen.argmin()] = True  # one facet stands for all that have no condition
        facets = np.flatnonzero(chosen)
        places = np.tile((1 + 3 * np.eye(3)) / 6, (len(facets), 1))
        return on_boundary(self.boundary, facets.repeat(3), places)

    def _require_suitable(self, condition: Condition) -> None:
        kinds = self.terms.conditions
        if not isinstance(condition, kinds):
            takes = listed(kind.__name__ for kind in kinds).replace('"', "")
            raise InputError(f"{self.terms.name} takes {takes}, not {condition._label}")

    def _add_joints(self) -> None:
        for condition in self.conditions:
            if callable(condition.on):
                find: _Finder = partial(
                    jumps.jumps_along_boundary, name=f"`on` of {condition._label}"
                )
                self._cut(find, partial(_truth, condition.on), None)
        for k, condition in enumerate(self.conditions):
            name = f"the value of {condition._label}"
            for function in condition._functions:
                for find in (
                    partial(jumps.jumps_along_boundary, name=name),
                    jumps.kinks_along_boundary,
                ):
                    self._cut(find, partial(sampled, function, name=name), k)
        outline = self.boundary
        assert isinstance(outline, Outline)
        # Next to a joint, data are read a little way along the curve, beyond any doubt about
        # the side that a point is on.
        reach = np.full(len(outline.curves), 100 * self.geometry.rounding)
        for *place, length in self._slivers:
            joint = np.linalg.norm(outline.joints - place, axis=1).argmin()
            reach[joint] = max(reach[joint], 1.5 * length)
        following = np.argsort(outline.previous)
        t = np.minimum(np.column_stack([reach, reach[following]]) / outline.lengths[:, None], 0.1)
        ends = np.stack([outline.joints, outline.joints[following]], axis=1)
        anchors = outline.locate(np.arange(len(t)).repeat(2), np.abs([0, 1] - t).ravel())
        self._anchors = ends, anchors.reshape(ends.shape)

    def _cut(self, find: _Finder, function: Callable[[Array], Array], owner: int | None) -> None:
        """Add a joint at each feature of a function, under condition `owner` or anywhere."""
        outline = self.boundary
        assert isinstance(outline, Outline)
        curves = np.arange(len(outline.curves))
        if owner is not None:
            middles = outline.samples(curves, np.full(len(curves), 0.43))
            curves = curves[self._masks(middles, self.geometry.to_global(middles.points))[owner]]
        if not len(curves):
            return
        found = find(lambda x: function(self.geometry.to_global(x)), outline, curves)
        cuts: dict[int, list[float]] = defaultdict(list)
        for k, t in zip(*found, strict=True):
            known = np.array([0.0, 1.0, *cuts[k]])
            nearest = known[np.abs(known - t).argmin()]
            length = abs(nearest - t) * outline.lengths[k]
            if length < min(jumps.SLIVER, 0.02 * outline.lengths[k]):
                if find is jumps.kinks_along_boundary:
                    continue  # found twice, from two sides
                place = outline.curves[k](np.array([nearest]))[0]
                self._slivers = np.vstack([self._slivers, [*place, length]])
            else:
                cuts[k].append(t)
        self.boundary = outline.split(cuts)

    def positions(self, samples: Samples) -> Array:
        """Where, in the user's coordinates, the data of each sample are read."""
        points = samples.points
        if self._anchors is not None:
            ends, anchors = (array[samples.pieces] for array in self._anchors)
            near = ((points[:, None] - ends) ** 2).sum(axis=2) < ((anchors - ends) ** 2).sum(axis=2)
            for side in (0, 1):
                points = np.where(near[:, side, None], anchors[:, side], points)
        return self.geometry.to_global(points)

    def _masks(self, samples: Samples, points: Array) -> Array:
        """The (conditions, n) samples that each condition applies to."""
        masks = np.zeros((len(self.conditions), len(points)), dtype=bool)
        for mask, condition in zip(masks, self.conditions, strict=True):
            if condition.on is not None:
                names = self.boundary.names
                mask[:] = selected(condition.on, self.geometry, names, samples.pieces, points)
        masks[[condition.on is None for condition in self.conditions]] = ~masks.any(axis=0)
        return masks

    def may_act_on(self, pieces: Array) -> Array:
        """Which of some pieces of the boundary a condition names, or may select."""
        mask = np.zeros(len(pieces), bool)
        for condition in self.conditions:
            if condition.on is None or callable(condition.on):
                return ~np.zeros(len(pieces), bool)
            mask |= selected(condition.on, self.geometry, self.boundary.names, pieces, pieces)
        return mask

    def data(self, samples: Samples, like: Samples | None = None) -> BoundaryData:
        """The conditions at some samples, or of the kinds at those `like` them. Loads add up."""
        points, normals = self.positions(samples), samples.normals
        n, c = len(points), self.terms.components
        held, values, loads = np.zeros((n, c, c)), np.zeros((n, c)), np.zeros((n, c))
        masks = self._masks(like, self.positions(like)) if like else self._masks(samples, points)
        springs, holds = np.zeros(n), []
        given = np.full(n, self.terms.flux is not None)
        if self.measured:
            given &= masks.any(axis=0)
        for condition, mask in zip(self.conditions, masks, strict=True):
            if not mask.any():
                continue
            if isinstance(condition, Dirichlet):
                projector = condition._projector(normals[mask], c)
                value = project(projector, condition._values(points[mask], normals[mask], c))
                held[mask] += projector
                values[mask] += value
                holds.append((condition, mask, projector, value))
                continue
            given |= mask
            loads[mask] += condition._values(points[mask], normals[mask], c)
            if isinstance(condition, Robin):
                name = f"the coefficient of {condition._label}"
                springs[mask] += scalars(condition.coefficient, points[mask], name)
        if (shared := np.sum([mask for _, mask, _, _ in holds], axis=0) > 1).any():
            inverse = np.linalg.pinv(held[shared], rcond=1e-10, hermitian=True)
            held[shared], values[shared] = inverse @ held[shared], project(inverse, values[shared])
            for condition, mask, projector, value in holds:
                apart = np.abs(project(projector, values[mask]) - value).max(axis=1)
                if apart.max() > 1e-6 * np.abs(value).max(initial=np.abs(values).max()):
                    raise InputError(
                        f"{condition._label} conflicts with another Dirichlet condition "
                        f"at {located(points[mask][apart.argmax()])}"
                    )
        loaded = (np.eye(c) - held * (self.terms.order <= 2)) * given[:, None, None]
        return BoundaryData(samples, held, values, loaded, loads, springs, self.terms, points)

    def _require_effective(self, data: BoundaryData) -> None:
        """Refuse a condition that acts nowhere, and a part that has too few."""
        samples, points, terms = data.samples, data.positions, self.terms
        held, loaded = (np.einsum("nii->n", p).round() for p in (data.held, data.loaded))
        for condition, mask in zip(self.conditions, self._masks(samples, points), strict=True):
            if condition.on is not None and not mask.any():
                raise InputError(
                    f"{condition._label} selects no part of the boundary; a predicate must hold "
                    "on a stretch of it, not only at a point"
                )
            if not isinstance(condition, Dirichlet) and mask.any() and not loaded[mask].any():
                raise InputError(
                    f"{condition._label} has no effect: Dirichlet values hold all of that part"
                )
        # Second-order systems such as curl curl need fewer conditions than components, so a
        # shortage there is left for the solver's test of uniqueness.
        short = held + loaded < (2 * terms.components if terms.order == 4 else 1)
        if short.any() and not self.measured:
            k = short.argmax()
            names = [name for name, mask in self.boundary.names.items() if mask[samples.pieces[k]]]
            needs = "a Dirichlet and a Neumann condition" if terms.order == 4 else "a condition"
            raise InputError(
                f"{terms.name} needs {needs} on the whole boundary, which is missing "
                f"{f'on {listed(names)}' if names else f'at {located(points[k])}'}; "
                "on=None covers all that no other condition names"
            )
