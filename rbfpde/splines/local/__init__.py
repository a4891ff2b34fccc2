"""Sparse differentiation weights, from a small spline around each target point."""
