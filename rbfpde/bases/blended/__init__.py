"""The blended basis: a block of local functions at each vertex, joined by hat functions."""
