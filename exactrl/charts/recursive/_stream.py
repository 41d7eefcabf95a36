"""Monitoring with an update rule, one sample at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactrl.files._frames import as_doubles
from exactrl.monitoring._stored import save
from exactrl.monitoring._stream import Stream
from exactrl.numerics._types import Floats, Place
from exactrl.schemes._limits import control_limits
from exactrl.schemes._points import scaled_points
from exactrl.schemes._running import RuleFollower
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._statistic import statistic_of


class RuleStream(Stream):
    """A `RecursiveChart` in the middle of Phase II.

    Its `statistic` is what `monitor` would draw, and its `limit` is the nearer of any that
    `monitor` would draw.

    Attributes
    ----------
    size
        The number of values that the next sample must have.
    """

    def __init__(self, chart: Any, follower: RuleFollower, center: float, sigma: float) -> None:
        self.chart, self._follower, self._center, self._sigma = chart, follower, center, sigma
        self._spelling, self._n = chart.statistic, chart.n
        limits = control_limits(follower.traced) if follower.traced else ()
        self._limits = [limit for limit in limits if limit is not None]
        self._rule_state: Any = None
        self._samples: list[list[float]] = []  # all so far, which is what `save` writes
        self._resets = []
        self.statistic = self.limit = self.first_signal = None
        self.count = 0

    @property
    def size(self) -> int:
        return self._follower.next_size(self._rule_state) or self._n

    def update(self, x: ArrayLike) -> bool:
        """Take the next sample, and say whether the chart signals there."""
        values = self._checked(x)
        statistic = statistic_of(self._spelling, len(values))
        statistic.check("x", values)
        point = scaled_points(statistic, values[None], self._center, self._sigma)
        path = self._follower.follow(point, self._rule_state)
        self._rule_state = path.end
        self._samples.append(values.tolist())
        self.count += 1
        self.statistic = shown = float(path.shown(point)[0])
        self.limit = min(self._limits, key=lambda limit: abs(limit - shown), default=None)
        if path.signals and self.first_signal is None:
            self.first_signal = self.count
        return bool(path.signals)

    def reset(self) -> None:
        """Go back to the starting state, as one does after a signal. The count goes on."""
        self._rule_state = None
        self._resets.append(self.count)

    def save(self, path: Place) -> None:
        """Write the chart and the data so far as JSON. `load` gives a stream that carries on."""
        statistic = statistic_of(self._spelling, self._n)
        # The mean of counts is part of the chart's statistic, and no discrete one has a sigma.
        known = {} if isinstance(statistic, CountStatistic) else {"center": self._center}
        known |= {} if statistic.discrete else {"sigma": self._sigma}
        state = {"options": known, "samples": self._samples, "resets": self._resets}
        save(path, self.chart, 2, stream=state)

    def _checked(self, x: ArrayLike) -> Floats:
        size = self.size
        try:
            values = as_doubles(np.asarray(x)).astype(float).ravel()
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if len(values) != size or not np.isfinite(values).all():
            raise ValueError(f"x must be {size} finite number(s), not {x!r:.60}")
        return values
