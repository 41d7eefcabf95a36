"""The synthetic chart."""

from exactrl.charts.recursive._base import RecursiveChart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import UPDATE
from exactrl.numerics._wording import counted
from exactrl.rules._wording import SignalPoint, past_limit

SyntheticState = tuple[int, str, float]
"""The points since the last one beyond the limits, that point's side, and the newest point."""


class Synthetic(RecursiveChart, name="synthetic"):
    """A chart that signals when two points beyond the limits come close together.

    It is the synthetic chart of Wu and Spedding (2000). It starts as if there had just been such a
    point, which is a head start. So compare it with other charts in the steady state too.

    Parameters
    ----------
    L
        The control limits, in standard deviations of one plotted point.
    H
        A point beyond the limits signals if it comes at most this many points after the last such
        point.
    side_sensitive
        Require both points to be on the same side. The point that is imagined before the start
        counts for either side.

    Examples
    --------
    >>> round(Synthetic(L=2.164, H=3).arl(), 6)
    370.333154
    """

    L: float
    H: int
    side_sensitive: bool = False

    def __post_init__(self) -> None:
        if self.L <= 0 or self.H < 1:
            raise ValueError(f"L must be above 0 and H at least 1, not {self.L} and {self.H}")

    def start(self) -> SyntheticState:
        """The chart starts as if a point had just been beyond the limits, on either side."""
        return 0, "either", 0

    @documented(UPDATE)
    def update(self, state: SyntheticState, x: float) -> tuple[SyntheticState, bool]:
        """The next state, and whether the point signals.

        Parameters
        ----------
        state
            The number of points since the last one beyond the limits, the side of that one, and the
            latest point.
        """
        since, last_side, _ = state
        if abs(x) <= self.L:
            return (min(since + 1, self.H), last_side, x), False
        side = "either" if not self.side_sensitive else "above" if x > 0 else "below"
        return (0, side, x), since < self.H and last_side in (side, "either")

    @documented(update)
    def plotted(self, state: SyntheticState) -> float:
        """The latest point, which `monitor` draws."""
        return state[2]

    def _reason(self, rule: str, point: SignalPoint) -> str:
        if type(self).update is not Synthetic.update:
            return super()._reason(rule, point)
        other = "another on the same side" if self.side_sensitive else "another"
        soon = f"within {counted(self.H, 'sample')} of the start or of {other}"
        return f"a point was {past_limit(point.limit)}, {soon}"

    def _state_in_words(self, parts: list[str]) -> str:
        since, side = parts
        if since == str(self.H):
            return f"no point has been beyond the limits for {counted(self.H, 'point')} or more"
        beyond = "beyond the limits" if side == "either" else f"{side} the limits"
        return f"{counted(since, 'point')} since the last one {beyond}"
