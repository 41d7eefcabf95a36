"""Nystrom's method for recursions x' = carry(x) + increment."""
