"""Charts whose statistic is a recursion on normal data: EWMA, CUSUM and the residual EWMA."""

from exactrl.charts.recursive._cusum import CUSUM
from exactrl.charts.recursive._ewma import EWMA
from exactrl.charts.recursive._residual import ResidualEWMA

__all__ = ["CUSUM", "EWMA", "ResidualEWMA"]
