"""Radial potentials, polynomials and the compiled loops that evaluate them."""
