"""A blended system as differential equations in time."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended.mass import Mass
from rbfpde.bases.blended.solving import factors_of
from rbfpde.bases.blended.system import BlendedSystem, Discretisation
from rbfpde.bases.blended.transport import Convection, with_transport
from rbfpde.linalg.blocks import BlockMatrix
from rbfpde.linalg.cholesky import Factors
from rbfpde.linalg.iterative import Solver, dot
from rbfpde.linalg.memory import memory_limit
from rbfpde.linalg.refinement import refined
from rbfpde.physics.course import Course
from rbfpde.physics.timed import AtTime, Clock, points_by_function

#: So many factorisations are needed at once: a step's, its shadow's, and one that is being made.
LEAST_FACTORS = 3

# Up to so many are kept, in this share of the memory.
_MOST_FACTORS = 8
_FOR_FACTORS = 0.25

# Solves with the factors are refined if the first one errs by more than this in energy.
_EXACT = 1e-6

# Loads are combined from up to so many earlier ones, if their data are such a sum to this share.
_MOST_PATTERNS = 12
_IN_SPAN = 1e-9

# The supports' velocity is a difference over this share of the whole time.
_INSTANT = 1e-7


class TimedLoads:
    """A load vector as a function of time.

    It is affine in the values of the user's functions at its integration points. Most loads are a
    few patterns with factors that vary, and then only those functions need to be read again.
    """

    def __init__(
        self, assemble: Callable[[], Array], clock: Clock, course: Course, components: int
    ) -> None:
        self._assemble, self._clock, self._course, self._components = (
            assemble,
            clock,
            course,
            components,
        )
        self._places: dict[AtTime, Array] | None = None
        self._signals: list[Array] = []
        self._loads: list[Array] = []
        self._separable = True

    def _signal(self, time: float) -> Array:
        assert self._places is not None
        parts = [
            function.values(points, time, self._components).ravel()
            / self._course.sizes.get(function, 1.0)
            for function, points in self._places.items()
        ]
        return np.concatenate([[1.0], *parts])

    def __call__(self, time: float) -> Array:
        self._clock.time = time
        if self._places is None:
            with self._clock.listening() as readings:
                self._assemble()
            self._places = points_by_function(readings)
        if not self._separable:
            return self._assemble()
        rest = self._signal(time)
        amounts = np.zeros(len(self._signals))
        for k, signal in 2 * list(enumerate(self._signals)):  # twice keeps them orthogonal
            amounts[k] += (amount := dot(signal, rest))
            rest -= amount * signal
        known = np.dot(amounts, self._loads) if self._loads else 0.0
        if np.abs(rest).max() < _IN_SPAN:
            return np.asarray(known)
        loads, length = self._assemble(), np.linalg.norm(rest)
        self._signals.append(rest / length)
        self._loads.append((loads - known) / length)
        self._separable = len(self._loads) <= _MOST_PATTERNS
        return loads


class BlendedDynamics:
    """The `Dynamics` of a system whose data read a clock.

    Attributes:
        factorisations: How many it has made.
    """

    def __init__(
        self, system: BlendedSystem, clock: Clock, course: Course, damping: tuple[float, float]
    ) -> None:
        layout, family, terms = system.layout, system.family, system.layout.scheme.terms
        self.system, self.factorisations = system, 0
        self.linear, self.damping = not terms.convective, damping if terms.time_order == 2 else None
        self.massive = np.arange(family.size) % family.channels < terms.components
        self._mass = Mass.of(layout, family, terms.inertia)
        self._convection = None if self.linear else Convection.of(layout, family)
        self._clock, self._course = clock, course
        self._loads = TimedLoads(
            lambda: system.discretisation.now().loads(family)[0], clock, course, terms.components
        )
        self._solvers: OrderedDict[float, Solver] = OrderedDict()
        each = (1 + terms.carried) * (
            layout.elimination.bytes(system.blocks.sizes) + system.blocks.data.nbytes
        )
        self._most = max(
            min(_MOST_FACTORS, int(_FOR_FACTORS * memory_limit() / each)), LEAST_FACTORS
        )

    def mass(self, state: Array) -> Array:
        return self._mass @ state

    def force(self, time: float, state: Array) -> Array:
        loads = self._loads(time) if self._course.sizes else self.system.loads
        force = loads - self.system.whole @ state
        return force - self._convection(state) if self._convection else force

    @cached_property
    def _pulls(self) -> TimedLoads:
        own: Discretisation = self.system.discretisation
        components = own.layout.scheme.terms.components
        return TimedLoads(
            lambda: own.now().pulls(self.system.family), self._clock, self._course, components
        )

    def support_rate(self, time: float) -> Array | float:
        """That of the prescribed values' part of the loads. The stiffness holds the supports too,
        and their damping must act on the motion relative to them."""
        if not (self.damping and self.damping[1] and self._course.sizes):
            return 0.0
        instant = _INSTANT * self._course.end
        start = min(max(time - instant / 2, 0.0), self._course.end - instant)
        return (self._pulls(start + instant) - self._pulls(start)) / instant

    def inverse(self, weight: float, state: Array, fresh: bool = False) -> Solver:
        if fresh or weight not in self._solvers:
            self._solvers.pop(weight, None)
            if len(self._solvers) == self._most:
                self._solvers.popitem(last=False)
            self._solvers[weight] = self._solver(weight, state)
            self.factorisations += 1
        self._solvers.move_to_end(weight)
        return self._solvers[weight]

    def _solver(self, weight: float, state: Array) -> Solver:
        system = self.system
        matrix = self._mass.add_to(replace(system.blocks, data=system.blocks.data.copy()), weight)
        if self._convection:
            return factors_of(system, self._convection.linearised(matrix, state)).solve
        if system.layout.scheme.terms.velocity:
            matrix = with_transport(system.layout, system.family, matrix)
        factors = factors_of(system, matrix)
        if self._is_exact(matrix, factors):
            return factors.solve
        return lambda loads: refined(matrix, loads, factors, _EXACT)[0]

    def _is_exact(self, matrix: BlockMatrix, factors: Factors) -> bool:
        """Whether the shift leaves even the softest motion as it is."""
        loads = self.mass(np.random.default_rng(0).random(len(self.massive)))
        first = factors.solve(loads)
        second = factors.solve(loads - matrix @ first)
        return abs(dot(second, self.mass(second))) <= _EXACT**2 * dot(first, self.mass(first))
