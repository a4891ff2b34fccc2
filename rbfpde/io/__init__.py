"""Case files, formulas and result files."""
