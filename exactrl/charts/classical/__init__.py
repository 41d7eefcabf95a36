"""The Shewhart, EWMA and CUSUM charts."""

from exactrl.charts.classical._cusum import CUSUM
from exactrl.charts.classical._ewma import EWMA
from exactrl.charts.classical._shewhart import Shewhart

__all__ = ["CUSUM", "EWMA", "Shewhart"]
