"""Meshes from meshio: its `Mesh` objects, and the formats that have no reader of our own."""
