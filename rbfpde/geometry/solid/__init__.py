"""Boundaries of solids: boxes, balls, and curved surfaces recovered from meshes."""

from rbfpde.geometry.solid.ball import ball_surface
from rbfpde.geometry.solid.box import box_surface
from rbfpde.geometry.solid.recovered import recover_surface
from rbfpde.geometry.solid.surface import Surface

__all__ = ["Surface", "ball_surface", "box_surface", "recover_surface"]
