"""Points on a boundary, with what a condition needs to know about each."""

from dataclasses import dataclass

from rbfpde._typing import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """Boundary points.

    Attributes:
        points: (n, d) positions.
        normals: (n, d) outward unit normals.
        weights: (n,) the length or area that each point stands for.
        pieces: (n,) the index of the curve or triangle that each point lies on.
    """

    points: Array
    normals: Array
    weights: Array
    pieces: Array

    def __getitem__(self, keep: Array) -> "Samples":
        return Samples(self.points[keep], self.normals[keep], self.weights[keep], self.pieces[keep])
