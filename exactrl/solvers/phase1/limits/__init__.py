"""A Phase I whose order statistics are the limits."""
