"""The boundary conditions that `solve` takes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbfpde._checks import sampled, scalars, spatial, vectors, whole
from rbfpde._typing import Array, Value
from rbfpde.errors import InputError

#: A boundary's name, several names, a predicate on (n, d) points, or None for all the rest.
Where = str | Sequence[str] | Callable[[Array], Any] | None


def checked_where(on: Any) -> Where:
    """`on` as a name, a tuple of names, a predicate or None."""
    if on is None or callable(on) or isinstance(on, str):
        return on
    names = tuple(on) if isinstance(on, Iterable) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"on must be a name, a list of names or a predicate, got {on!r:.60}")
    return names


class Condition:
    """A condition on part of the boundary."""

    value: Value
    on: Where

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", checked_where(self.on))
        object.__setattr__(self, "value", spatial(self.value, f"the value of {self._label}"))

    @property
    def _label(self) -> str:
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


@dataclass(frozen=True, eq=False)
class Dirichlet(Condition):
    """A prescribed value: displacement, velocity or temperature.

    With `component` (an axis, "normal" or "tangential") only that part is prescribed, by a number
    or by a vector whose other parts are ignored. In 2-D the tangent has the domain on its left.
    """

    value: Value
    on: Where = None
    component: int | str | None = None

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
        """The (n, components, components) projection on to what is prescribed."""
        if self.component is None:
            return np.broadcast_to(np.eye(components), (len(normals), components, components))
        if components == 1:
            raise InputError(f"{self._label} has a component, but the unknown is a scalar")
        direction = self._direction(normals)
        along = direction[:, :, None] * direction[:, None, :]
        return np.eye(3) - along if self.component == "tangential" and components == 3 else along

    def _values(self, points: Array, normals: Array, components: int) -> Array:
        if self.component is not None and (self.component, components) != ("tangential", 3):
            given = sampled(self.value, points, f"the value of {self._label}")
            if given.ndim == 1:
                return given[:, None] * self._direction(normals)
        return super()._values(points, normals, components)


@dataclass(frozen=True, eq=False)
class Traction(Condition):
    """σ n = value, a force per unit area, in the directions that no `Dirichlet` holds."""

    value: Value
    on: Where = None


@dataclass(frozen=True, eq=False)
class Pressure(Condition):
    """σ n = −value · n, with n the outward normal: a positive value pushes on the body."""

    value: Value
    on: Where = None

    def _values(self, points: Array, normals: Array, components: int) -> Array:
        return -super()._values(points, normals, 1) * normals


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """k ∂u/∂n = value, with n the outward normal and k the conductivity, or else 1."""

    value: Value
    on: Where = None


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """k ∂u/∂n + coefficient · u = value, with k the conductivity, or else 1."""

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
