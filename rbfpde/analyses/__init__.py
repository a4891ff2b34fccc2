"""What is done with a system: the steady solve, its refinement and its results."""
