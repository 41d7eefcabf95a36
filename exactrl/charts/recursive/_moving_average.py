"""The moving average chart."""

import numpy as np

from exactrl.charts.recursive._base import RecursiveChart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import UPDATE

Window = tuple[float, ...]
"""The last w points, from the oldest."""
_MAX_WINDOW = 200  # each point of the window is a variable of the compiled loop


class MovingAverage(RecursiveChart, name="moving-average"):
    """The mean of the last w points, with 0 in place of those before the first (Roberts 1966).

    The chart remembers w - 1 points, so its run length is computed for w up to 4. For a longer
    window, use `simulate`.

    Parameters
    ----------
    w
        The number of points that are averaged, at most 200.
    L
        The control limit, in standard deviations of a mean of `w` points.

    Examples
    --------
    >>> round(MovingAverage(w=2, L=8**0.5).arl(), 6)
    230.61673
    """

    w: int
    L: float

    def __post_init__(self) -> None:
        if not 1 <= self.w <= _MAX_WINDOW or self.L <= 0:
            raise ValueError(f"w must be from 1 to {_MAX_WINDOW} and L above 0: {self.w}, {self.L}")

    def start(self) -> Window:
        """The window starts full of zeros."""
        return (0,) * self.w

    @documented(UPDATE)
    def update(self, window: Window, x: float) -> tuple[Window, bool]:
        """The next window, and whether its mean is beyond the limit.

        Parameters
        ----------
        window
            The last w points, with the oldest first.
        """
        window = (*window[1:], x)
        return window, abs(self.plotted(window)) > np.sqrt(self.L**2 / self.w)

    @documented(update)
    def plotted(self, window: Window) -> float:
        """The mean of the window, which `monitor` draws."""
        return sum(window) / self.w
