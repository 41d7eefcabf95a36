"""Averages over Phase I, and the conditional ARL. Knows no scheme."""
