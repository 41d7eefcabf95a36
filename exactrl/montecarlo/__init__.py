"""Replication, random streams, calibration and the bootstrap. Knows no particular chart."""
