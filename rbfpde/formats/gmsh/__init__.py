"""gmsh's mesh files."""
