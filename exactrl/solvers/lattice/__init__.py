"""Schemes on statistics whose values are whole numbers: finite chains, and bounds."""
