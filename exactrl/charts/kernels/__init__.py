"""Compiled charts, for simulation and streaming. Imported on first use, as numba loads slowly."""
