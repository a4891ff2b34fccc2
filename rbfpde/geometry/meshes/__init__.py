"""The cells of a source, checked and reduced to a `Mesh`."""
