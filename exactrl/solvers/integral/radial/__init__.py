"""Multivariate EWMAs, which symmetry reduces to the length of their vector and at most one more."""
