"""The Shewhart chart with a variable sampling interval and sample size."""

from exactrl.charts.recursive._base import RecursiveChart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import UPDATE

WarningState = tuple[bool, float]
"""Whether the last point was beyond the warning lines, and that point."""


class AdaptiveShewhart(RecursiveChart, name="adaptive-shewhart"):
    """A Shewhart chart whose next sample is earlier or larger after a point near a limit.

    Variable intervals are due to Reynolds, Amin, Arnold and Nachlas (1988). Since its samples
    differ in time and size, judge the chart by `ats` and `anos`, and not by the ARL.

    Parameters
    ----------
    L
        The control limits, in standard deviations of one plotted point.
    warning
        The warning lines, in the same units as `L`.
    intervals
        Two times to the next sample. The first holds at the start and after a point within the
        warning lines, and the second after any other point.
    sizes
        Two sizes of the next sample, which are chosen as the `intervals` are. If they are left out,
        both are `n`.

    Examples
    --------
    >>> round(AdaptiveShewhart(L=3, warning=0.67, intervals=(1.9, 0.1)).ats(1), 6)
    31.728822
    """

    L: float
    warning: float
    intervals: tuple[float, float] = (1, 1)
    sizes: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if not 0 < self.warning <= self.L:
            raise ValueError(f"warning must be above 0 and at most L, not {self.warning}")
        if min(self.intervals) <= 0 or min(self.sizes or [1]) < 1:
            raise ValueError(f"intervals and sizes must be above 0: {self.intervals}, {self.sizes}")

    def start(self) -> WarningState:
        """The chart starts as if the last point had been on the centre line."""
        return False, 0

    @documented(UPDATE)
    def update(self, state: WarningState, x: float) -> tuple[WarningState, bool]:
        """The next state, and whether the point is beyond the control limits.

        Parameters
        ----------
        state
            Whether the last point was beyond the warning lines, and that point.
        """
        return (abs(x) > self.warning, x), abs(x) > self.L

    @documented(update)
    def interval(self, state: WarningState) -> float:
        """The time until the next sample."""
        return self.intervals[1 if state[0] else 0]

    @documented(update)
    def size(self, state: WarningState) -> int:
        """The size of the next sample."""
        return self.n if self.sizes is None else self.sizes[1 if state[0] else 0]

    def _state_in_words(self, parts: list[str]) -> str:
        if parts[0] == "True":
            return "the last point was beyond a warning line"
        return "as at the start, or after a point within the warning lines"
