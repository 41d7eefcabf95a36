"""Drawing, from arrays."""
