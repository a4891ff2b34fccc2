"""Sums of many kernels at many points, in time proportional to their number."""
