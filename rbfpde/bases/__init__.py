"""Trial bases. Each turns a problem into a system, whatever its law."""
