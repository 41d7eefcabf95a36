"""Multivariate EWMAs, reduced by symmetry to the length of their vector."""
