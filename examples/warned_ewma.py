"""A chart of one's own, for `exactrl arl examples/warned_ewma.py:WarnedEWMA`."""

import exactrl as rl

State = tuple[float, str]


class WarnedEWMA(rl.RecursiveChart):
    """An EWMA that also signals when it is beyond one warning line twice running.

    Parameters
    ----------
    lam
        The weight of the newest point.
    warning
        The warning lines, in standard deviations of one plotted point.
    h
        The limits, in the same units.
    """

    lam: float
    warning: float
    h: float

    def start(self) -> State:
        return 0, "within"

    def update(self, state: State, x: float) -> tuple[State, bool]:
        z, last_side = state
        z = (1 - self.lam) * z + self.lam * x
        side = "above" if z > self.warning else "below" if z < -self.warning else "within"
        return (z, side), abs(z) > self.h or side == last_side != "within"
