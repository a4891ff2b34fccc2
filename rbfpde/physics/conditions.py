"""The boundary conditions that `solve` takes."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import finite_array, located, sampled, scalars, spatial, vectors, whole
from rbfpde._typing import Array, Value
from rbfpde.errors import InputError

#: A name, several names, a predicate on (n, d) points, the coordinates of one point or of several,
#: or None for all the rest of the boundary.
Where = str | Sequence[str] | Callable[[Array], Any] | Array | Sequence[Any] | None

#: The most points that a condition may list by their coordinates.
MAX_COORDINATES = 10_000


def checked_where(on: Any) -> Where:
    """`on` as a name, a tuple of names, a predicate, (n, d) coordinates or None."""
    if on is None or callable(on) or isinstance(on, str):
        return on
    items = tuple(on) if isinstance(on, Iterable) else ()
    if items and all(isinstance(item, str) for item in items):
        return items
    if items and all(isinstance(item, numbers.Real | list | tuple | np.ndarray) for item in items):
        points = np.atleast_2d(finite_array(items, "the coordinates given as `on`"))
        if len(points) > MAX_COORDINATES:
            raise InputError(f"on lists {len(points)} points; the limit is {MAX_COORDINATES}")
        if points.ndim == 2 and points.shape[1] in (2, 3):
            return points
    raise InputError(
        f"on must be a name, a list of names, a predicate or coordinates, got {on!r:.60}"
    )


def names_in(on: Where) -> tuple[str, ...]:
    """The names that a checked `on` lists."""
    return (on,) if isinstance(on, str) else on if isinstance(on, tuple) else ()


class Condition:
    """A condition on part of the boundary."""

    value: Value
    on: Where

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", checked_where(self.on))
        object.__setattr__(self, "value", spatial(self.value, f"the value of {self._label}"))

    @property
    def _label(self) -> str:
        if isinstance(self.on, np.ndarray):
            return f"{type(self).__name__} at {located(self.on[0])}" + ", …" * (len(self.on) > 1)
        place = "a predicate" if callable(self.on) else repr(self.on).replace("'", '"')
        return type(self).__name__ + ("" if self.on is None else f" on {place}")

    @property
    def _functions(self) -> list[Callable[[Array], Any]]:
        """The data that vary in space."""
        return [self.value] if callable(self.value) else []

    def _values(self, points: Array, normals: Array, components: int) -> Array:
        """The (n, components) value that the condition prescribes."""
        read = scalars if components == 1 else vectors
        return read(self.value, points, f"the value of {self._label}").reshape(-1, components)

    @property
    def _needs_normal(self) -> bool:
        """Whether it can only act on a face."""
        return False

    def _springs(self, points: Array, normals: Array, components: int) -> Array | None:
        """The (n, components, components) stiffness with which it resists the unknown."""
        return None


class Directed(Condition):
    """A condition that may act in one direction only."""

    component: int | str | None

    @property
    def _needs_normal(self) -> bool:
        return self.component in ("normal", "tangential")

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.component, str):
            if self.component not in ("x", "y", "z", "normal", "tangential"):
                raise InputError(
                    'component must be an axis (0, 1, 2 or "x", "y", "z"), "normal" or '
                    f'"tangential", got "{self.component}"'
                )
        elif self.component is not None:
            whole(self.component, "component", 0, 2)

    def _direction(self, normals: Array) -> Array:
        """The (n, d) direction that `component` names, or the normal to a tangent plane."""
        dim = normals.shape[1]
        if self.component == "tangential" and dim == 2:
            return normals[:, ::-1] * [-1, 1]
        if self.component in ("normal", "tangential"):
            return normals
        axis = "xyz".index(self.component) if isinstance(self.component, str) else self.component
        if axis is None or axis >= dim:
            raise InputError(f"{self._label} has component={self.component!r} in {dim}-D")
        return np.broadcast_to(np.eye(dim)[axis], normals.shape)

    def _projector(self, normals: Array, components: int) -> Array:
        """The (n, components, components) projection on to where it acts."""
        if self.component is None:
            return np.broadcast_to(np.eye(components), (len(normals), components, components))
        if components == 1:
            raise InputError(f"{self._label} has a component, but the unknown is a scalar")
        direction = self._direction(normals)
        along = direction[:, :, None] * direction[:, None, :]
        return np.eye(3) - along if self.component == "tangential" and components == 3 else along


@dataclass(frozen=True, eq=False)
class Dirichlet(Directed):
    """A prescribed value: displacement, velocity or temperature.

    With `component` (an axis, "normal" or "tangential") only that part is prescribed, by a number
    or by a vector whose other parts are ignored. In 2-D the tangent has the domain on its left.

    Examples:
        >>> clamp = rp.Dirichlet(0, on="xmin")
        >>> roller = rp.Dirichlet(0, on=["ymin", "ymax"], component="normal")
    """

    value: Value
    on: Where = None
    component: int | str | None = None

    def _values(self, points: Array, normals: Array, components: int) -> Array:
        if self.component is not None and (self.component, components) != ("tangential", 3):
            given = sampled(self.value, points, f"the value of {self._label}")
            if given.ndim == 1:
                return given[:, None] * self._direction(normals)
        return super()._values(points, normals, components)


@dataclass(frozen=True, eq=False)
class Traction(Condition):
    """σ n = value, a force per unit area, in the directions that no `Dirichlet` holds.

    Examples:
        >>> box = rp.Domain.box((0, 0), (2, 1))
        >>> sheet = rp.Elasticity(young=100, poisson=0, plane="stress")
        >>> held = rp.Dirichlet(0, "xmin")
        >>> pulled = rp.solve(sheet, box, [held, rp.Traction((5, 0), on="xmax")])
        >>> print(pulled.stress([1, 0.5])[0, 0].round(4))
        5.0
    """

    value: Value
    on: Where = None


@dataclass(frozen=True, eq=False)
class Pressure(Condition):
    """σ n = −value · n, with n the outward normal: a positive value pushes on the body.

    Examples:
        >>> tube = rp.Domain.annulus(1, 2)
        >>> solution = rp.solve(rp.Elasticity(1, 0.3, "stress"), tube, rp.Pressure(3, "inner"))
        >>> print(solution.stress([1, 0])[1, 1].round(3))
        5.0
    """

    value: Value
    on: Where = None

    def _values(self, points: Array, normals: Array, components: int) -> Array:
        return -super()._values(points, normals, 1) * normals

    @property
    def _needs_normal(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """k ∂u/∂n = value, with n the outward normal and k the conductivity, or else 1.

    Examples:
        >>> box = rp.Domain.box((0, 0), (2, 1))
        >>> rod = rp.solve(rp.Poisson(0), box, [rp.Dirichlet(0, "xmin"), rp.Neumann(3, "xmax")])
        >>> print(rod([2, 0.5]).round(4))
        6.0
    """

    value: Value
    on: Where = None


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """k ∂u/∂n + coefficient · u = value, with k the conductivity, or else 1.

    Examples:
        >>> cooled = rp.solve(rp.Poisson(4), rp.Domain.disk(1), rp.Robin(coefficient=2, value=0))
        >>> print(cooled([1, 0]).round(4))
        1.0
    """

    coefficient: Value
    value: Value
    on: Where = None

    def __post_init__(self) -> None:
        super().__post_init__()
        name = f"the coefficient of {self._label}"
        object.__setattr__(self, "coefficient", spatial(self.coefficient, name))

    @property
    def _functions(self) -> list[Callable[[Array], Any]]:
        return super()._functions + ([self.coefficient] if callable(self.coefficient) else [])

    def _springs(self, points: Array, normals: Array, components: int) -> Array:
        values = scalars(self.coefficient, points, f"the coefficient of {self._label}")
        return values[:, None, None] * np.eye(components)


@dataclass(frozen=True, eq=False)
class Force(Condition):
    """A total force, spread over a face, a line or points; for `Poisson`, a total inflow.

    The force is spread evenly. The `moment`, about the centroid of `on`, adds a part that grows
    linearly from there. It is a number in 2-D, anticlockwise, and a vector in 3-D.

    Examples:
        >>> box = rp.Domain.box((0, 0), (2, 1))
        >>> sheet = rp.Elasticity(young=100, poisson=0, plane="stress")
        >>> held = rp.Dirichlet(0, "xmin")
        >>> pulled = rp.solve(sheet, box, [held, rp.Force((5, 0), on="xmax")])
        >>> print(pulled([2, 0.5])[0].round(4))
        0.1
    """

    value: Value
    on: Where = None
    moment: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if callable(self.value):
            raise InputError(
                f"the value of {self._label} is a total, not a function; use Traction for a load "
                "that varies"
            )
        if self.moment is not None:
            moment = finite_array(self.moment, f"the moment of {self._label}")
            object.__setattr__(self, "moment", moment if moment.ndim else float(moment))


@dataclass(frozen=True, eq=False)
class Spring(Directed):
    """traction = −stiffness · u: per unit area on a face, per unit length on a line, and for each
    of some points.

    The stiffness is a number, one for each axis, or a function that gives either. With `component`
    (an axis, "normal" or "tangential") it is a number, and acts that way only.

    Examples:
        >>> bed = rp.Spring(stiffness=50, on="zmin", component="normal")
    """

    stiffness: Value
    on: Where = None
    component: int | str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", 0.0)
        super().__post_init__()
        name = f"the stiffness of {self._label}"
        object.__setattr__(self, "stiffness", spatial(self.stiffness, name))
        if not callable(self.stiffness) and np.min(self.stiffness, initial=0) < 0:
            raise InputError(f"{name} must not be negative")

    @property
    def _functions(self) -> list[Callable[[Array], Any]]:
        return [self.stiffness] if callable(self.stiffness) else []

    def _springs(self, points: Array, normals: Array, components: int) -> Array:
        name = f"the stiffness of {self._label}"
        values = sampled(self.stiffness, points, name)
        if (values < 0).any():
            raise InputError(
                f"{name} is negative at {located(points[np.argwhere(values < 0)[0, 0]])}"
            )
        if values.ndim == 1:
            return values[:, None, None] * self._projector(normals, components)
        if self.component is not None or values.shape[1] != components:
            wanted = "one number" if self.component is not None else f"one or {components} numbers"
            raise InputError(f"{name} must be {wanted}, got {values.shape[1]}")
        return values[..., None] * np.eye(components)


@dataclass(frozen=True, eq=False)
class Tie(Condition):
    """Two named boundaries move together, or have one temperature, wherever they touch.

    Their meshes need not match, and one may be larger than the other.

    Examples:
        >>> glued = rp.Tie("flange", "cover")
    """

    first: str | Sequence[str]
    second: str | Sequence[str]

    def __post_init__(self) -> None:
        for side in ("first", "second"):
            on = checked_where(getattr(self, side))
            if not isinstance(on, str | tuple):
                raise InputError(f"Tie takes the names of two boundaries, got {on!r:.60}")
            object.__setattr__(self, side, on)
        object.__setattr__(self, "on", names_in(self.first) + names_in(self.second))
        object.__setattr__(self, "value", 0.0)

    @property
    def _label(self) -> str:
        return f"Tie of {self.first!r} and {self.second!r}".replace("'", '"')
