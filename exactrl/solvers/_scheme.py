"""What turns the law of the plotted points into a run length."""

from abc import ABC, abstractmethod

from exactrl.numerics._precision import FLOAT, Precision
from exactrl.runlength._distribution import RunLength
from exactrl.statistics._law import Timeline


class Scheme(ABC):
    """A way of signalling, which knows no particular statistic."""

    @abstractmethod
    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        """The run length, when the plotted points are independent and have these laws."""
