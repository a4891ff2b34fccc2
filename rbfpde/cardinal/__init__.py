"""B-splines and splines on regular grids."""
