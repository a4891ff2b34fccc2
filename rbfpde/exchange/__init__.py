"""Fields to and from other programs: scikit-fem, transfers and result files."""
