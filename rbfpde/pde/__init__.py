"""Equations, conditions, trial bases and the solver."""
