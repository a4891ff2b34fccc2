"""Symmetric collocation: the field of least seminorm that meets equation, conditions and data."""
