"""Charts that are an update rule and nothing more, and the base class of users' own."""

from exactrl.charts.recursive._adaptive_ewma import AdaptiveEWMA
from exactrl.charts.recursive._adaptive_shewhart import AdaptiveShewhart
from exactrl.charts.recursive._base import RecursiveChart
from exactrl.charts.recursive._crosier import Crosier
from exactrl.charts.recursive._double_ewma import DoubleEWMA
from exactrl.charts.recursive._moving_average import MovingAverage
from exactrl.charts.recursive._run_sum import RunSum
from exactrl.charts.recursive._synthetic import Synthetic

__all__ = [
    "AdaptiveEWMA",
    "AdaptiveShewhart",
    "Crosier",
    "DoubleEWMA",
    "MovingAverage",
    "RecursiveChart",
    "RunSum",
    "Synthetic",
]
