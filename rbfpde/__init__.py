"""Meshless solvers for vector PDEs with div/rot-weighted splines."""

from rbfpde.errors import AccuracyWarning, InputError

__version__ = "0.1.0"

__all__ = ["AccuracyWarning", "InputError"]
