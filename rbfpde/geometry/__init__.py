"""Domains: meshes, recovered boundaries and point sets."""
