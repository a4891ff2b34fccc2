"""Splines through too many points for a dense system."""
