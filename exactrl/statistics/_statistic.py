"""What turns a sample into one number, and gives that number's law."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from exactrl.numerics._types import Floats
from exactrl.statistics._law import PointLaw


@dataclass
class Statistic(ABC):
    """A statistic of samples of n. Its law is in units that are free of the process's."""

    n: int

    @property
    @abstractmethod
    def label(self) -> str:
        """What is plotted, in words."""

    @abstractmethod
    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> PointLaw:
        """From the public arguments of these names."""

    @abstractmethod
    def plotted(self, samples: Floats) -> Floats:
        """The value of each sample, which lies along the last axis, in the data's units."""

    @abstractmethod
    def units(self, center: float, sigma: float) -> tuple[float, float]:
        """Where the law's 0 is in the data's units, and how long its 1 is."""
