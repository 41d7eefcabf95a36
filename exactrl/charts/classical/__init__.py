"""The Shewhart, EWMA, CUSUM and Shiryaev-Roberts charts."""

from exactrl.charts.classical._cusum import CUSUM
from exactrl.charts.classical._ewma import EWMA
from exactrl.charts.classical._shewhart import Shewhart
from exactrl.charts.classical._shiryaev_roberts import ShiryaevRoberts

__all__ = ["CUSUM", "EWMA", "Shewhart", "ShiryaevRoberts"]
