"""Integral equations for charts whose state has a real part."""
