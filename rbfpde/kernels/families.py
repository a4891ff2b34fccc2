"""Families of trial functions: a generator applied to radial or polynomial potentials."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rbfpde._typing import Array, MultiIndex
from rbfpde.kernels import radial
from rbfpde.kernels.generators import Generator, Key, unit, weighted_tensor

#: One linear functional per point: Σ coefficient · derivative, each coefficient a number or (n,).
Functional = Mapping[Key, Array | float]

# Points per pass where a temporary has a column for every monomial.
_CHUNK = 4096


class Family(ABC):
    """Trial functions, ordered by the generator's column first and the potential second."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of functions."""

    @abstractmethod
    def add_rows(self, points: Array, functional: Functional, out: Array, offset: int) -> None:
        """Add the functional of every function to n rows of the Fortran-ordered `out`."""

    @abstractmethod
    def sum(self, points: Array, keys: Sequence[Key], weights: Array) -> Array:
        """The (n, keys) derivatives of Σ weight · function."""

    @abstractmethod
    def regenerated(self, generator: Generator) -> "Family":
        """Another generator applied, in each of its columns, to this scalar family's potentials."""

    def matrix(self, points: Array, functional: Functional) -> Array:
        """The (n, size) values of the functional."""
        out = np.zeros((len(points), self.size), order="F")
        self.add_rows(points, functional, out, 0)
        return out


def _stacked(functional: Functional, count: int) -> Array:
    out = np.empty((len(functional), count))
    for row, coefficient in zip(out, functional.values(), strict=True):
        row[:] = coefficient
    return out


def _padded(points: Array) -> Array:
    """(n, d) points as a new (3, n) array."""
    out = np.zeros((3, len(points)))
    out[: points.shape[1]] = points.T
    return out


def _grouped(table: radial.Table, coefficients: Array) -> tuple[Array, Array]:
    """Pack the nonzero terms of (targets, inputs, terms) coefficients in groups for the loops.

    Returns (g, 1 + GROUP) targets and registers, and (inputs, g, GROUP) coefficients.
    """
    groups, packed = [], []
    for target, block in enumerate(coefficients):
        used = np.flatnonzero(block.any(axis=0))
        for first in range(0, len(used), radial.GROUP):
            terms = used[first : first + radial.GROUP]
            spare = radial.GROUP - len(terms)
            groups.append([target, *table.registers[terms], *[radial.ONE] * spare])
            packed.append(np.hstack([block[:, terms], np.zeros((len(block), spare))]))
    if not groups:
        return np.zeros((0, 1 + radial.GROUP), np.int64), np.zeros((coefficients.shape[1], 0, 4))
    return np.array(groups, dtype=np.int64), np.stack(packed, axis=1)


@dataclass(frozen=True, eq=False)
class Kernels(Family):
    """A generator applied to v_power(x − centre), with r² + shift² in place of r²."""

    centres: Array
    power: int
    generator: Generator
    shift: float = 0.0

    @property
    def size(self) -> int:
        return self.generator.width * len(self.centres)

    def regenerated(self, generator: Generator) -> "Kernels":
        return replace(self, generator=generator)

    def _arguments(self, points: Array, table: radial.Table) -> tuple[object, ...]:
        centres = _padded(self.centres).T.copy()
        return _padded(points), centres, float(self.shift) ** 2, points.shape[1] == 2, table.products

    def add_rows(self, points: Array, functional: Functional, out: Array, offset: int) -> None:
        from rbfpde.kernels import compiling, loops

        table = radial.table(self.power, self.shift > 0, self.generator, tuple(functional))
        groups, packed = _grouped(table, table.at(self.shift).transpose(1, 0, 2))
        factors = np.einsum("qgk,qn->gkn", packed, _stacked(functional, len(points)), order="C")
        arguments = (*self._arguments(points, table), groups, factors, out.T, offset)
        compiling.in_threads(
            lambda start, stop: loops.assemble(*arguments, start, stop),
            len(self.centres),
            len(points) * len(self.centres) * (16 + groups.size),
        )

    def sum(self, points: Array, keys: Sequence[Key], weights: Array) -> Array:
        from rbfpde.kernels import compiling, loops

        table = radial.table(self.power, self.shift > 0, self.generator, tuple(keys))
        groups, packed = _grouped(table, table.at(self.shift))
        by_column = weights.reshape(self.generator.width, -1)
        factors = np.einsum("bgk,bj->jgk", packed, by_column, order="C")
        out = np.empty((len(points), len(keys)))
        arguments = (*self._arguments(points, table), groups, factors, out)
        compiling.in_threads(
            lambda start, stop: loops.accumulate(*arguments, start, stop),
            len(points),
            len(points) * len(self.centres) * (16 + groups.size),
        )
        return out


def vector_kernels(centres: Array, order: int, rho: float, shift: float = 0.0) -> Kernels:
    """The columns of Φ_{m,ρ} = (−1)^m M_ρ v_{m+1} at each centre, for m = `order`.

    Φ = Φ_div + Φ_rot / ρ is Φ_div at ρ = ∞, and is taken as Φ_rot at ρ = 0. Order 1 is Kelvin's
    solution (Dodu and Rabut, "Vectorial interpolation using radial-basis-like functions", 2002).
    """
    return Kernels(centres, order + 1, weighted_tensor(centres.shape[1], rho, (-1) ** order), shift)


@lru_cache
def _exponents(dim: int, degree: int) -> tuple[MultiIndex, ...]:
    """1, then x, y and z, then the higher monomials by degree."""
    every = itertools.product(range(degree, -1, -1), repeat=dim)
    return tuple(sorted((e for e in every if sum(e) <= degree), key=sum))


@lru_cache(maxsize=512)
def _polynomial_row(degree: int, generator: Generator, key: Key) -> Array:
    """The (monomials, width · monomials) coefficients of one derivative of every function."""
    exponents = _exponents(len(key[1]), degree)
    position = {exponent: k for k, exponent in enumerate(exponents)}
    out = np.zeros((len(exponents), generator.width, len(exponents)))
    for b, symbol in enumerate(generator.row(key)):
        for index, weight in symbol:
            for k, exponent in enumerate(exponents):
                lower = tuple(e - i for e, i in zip(exponent, index, strict=True))
                if lower in position:
                    factor = math.prod(map(math.perm, exponent, index))
                    out[position[lower], b, k] += float(weight) * factor
    return out.reshape(len(exponents), -1)


@dataclass(frozen=True, eq=False)
class Polynomials(Family):
    """A generator applied to polynomials up to `degree`.

    Attributes:
        basis: (width · monomials, size) the potentials of each function, in monomials.
    """

    dim: int
    degree: int
    generator: Generator
    basis: Array

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    def regenerated(self, generator: Generator) -> "Polynomials":
        return replace(self, generator=generator, basis=np.kron(np.eye(generator.width), self.basis))

    def _monomials(self, points: Array) -> Array:
        exponents = np.array(_exponents(self.dim, self.degree))
        out = np.ones((len(points), len(exponents)))
        for axis in range(self.dim):
            powers = np.vander(points[:, axis], self.degree + 1, increasing=True)
            out *= powers[:, exponents[:, axis]]
        return out

    def add_rows(self, points: Array, functional: Functional, out: Array, offset: int) -> None:
        monomials = self._monomials(points)
        for key, factor in zip(functional, _stacked(functional, len(points)), strict=True):
            row = _polynomial_row(self.degree, self.generator, key) @ self.basis
            out[offset : offset + len(points)] += (factor[:, None] * monomials) @ row

    def sum(self, points: Array, keys: Sequence[Key], weights: Array) -> Array:
        potentials = self.basis @ weights
        rows = [_polynomial_row(self.degree, self.generator, key) @ potentials for key in keys]
        coefficients = np.column_stack(rows)
        out = np.empty((len(points), len(keys)))
        for first in range(0, len(points), _CHUNK):
            block = slice(first, first + _CHUNK)
            out[block] = np.einsum("nk,kq->nq", self._monomials(points[block]), coefficients)
        return out


@lru_cache(maxsize=128)
def polynomials(dim: int, degree: int, generator: Generator) -> Polynomials:
    """Independent functions that span what a generator makes of the polynomials up to `degree`."""
    keys = [(component, unit(dim)) for component in range(len(generator.symbols))]
    images = np.vstack([_polynomial_row(degree, generator, key) for key in keys])
    degrees = np.tile([sum(exponent) for exponent in _exponents(dim, degree)], generator.width)
    blocks = []
    for k in range(degree + 1):
        _, singular, rows = np.linalg.svd(images[:, degrees == k], full_matrices=False)
        kept = singular > 1e-12 * singular[0]
        blocks.append(np.zeros((len(degrees), kept.sum())))
        blocks[-1][degrees == k] = rows[kept].T / singular[kept]
    return Polynomials(dim, degree, generator, np.hstack(blocks))


@dataclass(frozen=True, eq=False)
class Expansion:
    """A weighted sum of the functions of several families."""

    parts: tuple[tuple[Family, Array], ...] = ()

    def __call__(self, points: Array, keys: Sequence[Key]) -> Array:
        """The (n, keys) derivatives at (n, d) points."""
        out = np.zeros((len(points), len(keys)))
        for family, weights in self.parts:
            out += family.sum(points, keys, weights)
        return out

    def __add__(self, other: "Expansion") -> "Expansion":
        return Expansion(self.parts + other.parts)

    @property
    def size(self) -> int:
        """The number of weights."""
        return sum(family.size for family, _ in self.parts)
