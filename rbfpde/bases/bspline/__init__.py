"""Polyharmonic and tensor B-splines on a square grid, as a trial basis."""
