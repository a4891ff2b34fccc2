"""Kirchhoff plates and Airy stress functions, on a disk or any plane domain."""
