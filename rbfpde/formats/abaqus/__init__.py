"""Abaqus and CalculiX decks (.inp): `reader` takes meshes in, and `writer` puts fields out."""
