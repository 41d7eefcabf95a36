"""The run sum chart."""

from exactrl.charts.recursive._base import RecursiveChart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import UPDATE
from exactrl.rules._wording import SignalPoint


class RunSum(RecursiveChart, name="run-sum"):
    """Roberts' (1966) run sum, or zone chart: scores add up while points stay on one side.

    When a point crosses the centre, the sum starts again from that point's score. `monitor` shows
    the sum as negative below the centre.

    Parameters
    ----------
    scores
        The score of each zone, from the centre outwards. The last zone lies beyond `L`, and the
        others share the distance up to `L` equally.
    total
        The chart signals when the sum reaches this.
    L
        Where the last zone begins, in standard deviations of one plotted point.

    Examples
    --------
    >>> round(RunSum(scores=(0, 1, 2, 4), total=4).arl(), 6)
    95.052836
    """

    scores: tuple[float, ...]
    total: float
    L: float = 3

    def __post_init__(self) -> None:
        if len(self.scores) < 2 or min(self.scores) < 0:
            raise ValueError(f"scores must be two or more, and none negative, not {self.scores}")
        if self.total <= 0 or self.L <= 0:
            raise ValueError(f"total and L must be above 0, not {self.total} and {self.L}")

    def start(self) -> float:
        """The sum starts at 0."""
        return 0

    @documented(UPDATE)
    def update(self, s: float, x: float) -> tuple[float, bool]:
        """The next sum of scores, and whether it has reached the total.

        Parameters
        ----------
        s
            The sum so far, which is negative below the centre.
        """
        width = self.L / (len(self.scores) - 1)
        zone = sum(abs(x) > i * width for i in range(1, len(self.scores)))
        score = self.scores[zone]
        s = max(s, 0) + score if x >= 0 else min(s, 0) - score
        return s, abs(s) >= self.total

    def _reason(self, rule: str, point: SignalPoint) -> str:
        if type(self).update is not RunSum.update:
            return super()._reason(rule, point)
        return f"the sum of scores reached {float(self.total):g}"

    def _state_in_words(self, parts: list[str]) -> str:
        (total,) = parts
        side = (
            "" if total == "0" else ", below the centre" if "-" in total else ", above the centre"
        )
        return f"the scores add up to {total.removeprefix('-')}{side}"
