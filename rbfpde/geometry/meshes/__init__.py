"""Meshes from files and from other libraries, checked and reduced to a `Mesh`."""

from rbfpde.geometry.meshes.loading import load_mesh

__all__ = ["load_mesh"]
