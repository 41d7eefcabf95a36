"""What the solver needs to know of a chart's recursion x' = carry(x) + increment."""

from abc import ABC, abstractmethod
from typing import cast

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Number
from exactrl.solvers.integral.nystrom._increment import Increment, Span
from exactrl.solvers.integral.nystrom._state_space import StateSpace
from exactrl.statistics._law import Continuous, PointLaw

MAX_EARLY_STEPS = 20_000
"""The most points of a run that may have limits or a law of their own."""


class Recursion(ABC):
    """A recursion on the plotted points Y, whose constants are the user's floats or fractions.

    Each list has one item for each statistic that the chart keeps: two for a two-sided CUSUM, with
    the upper sum first, and otherwise one.
    """

    varying = False
    """Whether the limits are narrower at the first points, whatever those points are."""
    symmetric = False
    """Whether there is one statistic, whose limits and update treat Y and -Y alike."""

    @abstractmethod
    def increment_maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        """The offset and the factor with which the increment is (Y - offset) * factor."""

    @abstractmethod
    def carried_starts(self, ar: Arithmetic) -> list[Number]:
        """carry(x) for the starting value x, to which the first increment is added."""

    @abstractmethod
    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        """The state spaces at early point t, counted from 1, or else at all the later points."""

    def early_points(self, digits: float) -> int:
        """How many points have state spaces of their own, when results need so many digits."""
        return 0

    def shewhart_limits(self, ar: Arithmetic) -> Span:
        """The values of Y beyond which one point signals, whatever the state."""
        return None, None

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        """The zero-state ARL for normal points and its error, from a kernel of solvers/fast."""
        return None

    def increments(self, ar: Arithmetic, law: PointLaw) -> list[Increment]:
        """The laws of the increments, when Y has this law."""
        found = []
        for offset, factor in self.increment_maps(ar):
            low, high = (
                None if limit is None else (limit - offset) * factor
                for limit in self.shewhart_limits(ar)
            )
            limits = (low, high) if factor > 0 else (high, low)
            found.append(Increment(ar, cast(Continuous, law.mapped(offset, factor)), limits))
        return found
