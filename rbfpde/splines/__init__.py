"""Splines through scattered data."""

from rbfpde.splines.scattered import ScalarSpline, VectorSpline

__all__ = ["ScalarSpline", "VectorSpline"]
