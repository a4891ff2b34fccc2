"""To and from finite-element codes."""
