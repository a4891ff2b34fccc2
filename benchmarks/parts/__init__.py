"""Random mechanical parts, their meshes, and NGSolve as their reference and peer."""
