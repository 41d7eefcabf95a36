"""Odoni's (1969) bounds on the ARL of an EWMA of whole numbers, which is not a finite chain."""
