"""The multirule procedure of Westgard, Barry, Hunt and Groth (1981)."""

from exactrl.charts.westgard._chart import Westgard

__all__ = ["Westgard"]
