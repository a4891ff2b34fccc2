"""The global spline basis: kernels inside the domain and sources outside it."""
