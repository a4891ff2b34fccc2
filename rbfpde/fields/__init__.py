"""Fields and the algebra of differential operators."""
