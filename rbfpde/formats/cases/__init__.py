"""Case files, and the formulas in them."""
