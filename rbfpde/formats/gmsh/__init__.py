"""gmsh's files (.msh): `reader` takes meshes in, and `writer` puts results out."""
