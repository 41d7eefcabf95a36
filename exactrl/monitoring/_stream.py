"""Monitoring one observation at a time."""

import warnings
from array import array

import numpy as np
from numpy.typing import ArrayLike

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import SAVING
from exactrl.files._frames import as_doubles
from exactrl.monitoring._monitored import Monitored, require_restart
from exactrl.monitoring._stored import save
from exactrl.montecarlo._runner import Runner, limits_from
from exactrl.numerics._errors import FallbackWarning
from exactrl.numerics._types import Floats, Place


class Stream:
    """A chart that takes its data one point at a time, as a chart's `stream` returns it.

    Attributes
    ----------
    chart
        The chart that is being run.
    statistic
        The statistic at the latest point, or None before the first.
    limit
        The limit that this statistic had to exceed, or None before the first point.
    count
        The number of points so far.
    first_signal
        The number of the point that first signalled, counting from 1, or None.
    """

    def __init__(self, chart: Monitored, runner: Runner, reference: Floats) -> None:
        self.chart, self._runner = chart, runner
        self._reference, self._p = np.array(reference), reference.shape[1]
        self._seen = array("d")  # every value so far, which is what `save` writes
        self._state = runner.start(np.ascontiguousarray(reference[None]))
        self._warned = False
        self._resets: list[int] = []  # the count at each
        self.statistic: float | None = None
        self.limit: float | None = None
        self.count = 0
        self.first_signal: int | None = None

    def update(self, x: ArrayLike) -> bool:
        """Take the next observation, and say whether the chart signals there.

        Parameters
        ----------
        x
            The next observation, with a value for each variable. If the chart takes samples, give
            the whole sample.
        """
        try:
            values = as_doubles(np.asarray(x)).astype(float).reshape(self._runner.n, self._p)
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise ValueError(
                f"x must be {self._runner.n * self._p} finite number(s), not {x!r:.60}"
            )
        return bool(self._feed(values)[0] > self.limit)

    def reset(self) -> None:
        """Restart the chart as it was just after Phase I, as one does after a signal.

        `count` is not reset, so later points keep their numbers.
        """
        require_restart(self.chart)
        self._state = self._runner.start(np.ascontiguousarray(self._reference[None]))
        self._resets.append(self.count)

    @documented(SAVING)
    def save(self, path: Place) -> None:
        """Write the chart and the data so far to a JSON file, from which `load` carries on."""
        data = {"reference": self._reference.tolist(), "data": self._seen.tolist()}
        resets = {"resets": self._resets} if self._resets else {}
        save(path, self.chart, 2 if resets else 1, stream=data | resets)

    def __repr__(self) -> str:
        return f"<Stream after {self.count} points: first signal {self.first_signal}>"

    def _feed(self, values: Floats) -> Floats:
        """Advance over any number of observations, one to a row, and give the statistics."""
        age = self.count - (self._resets[-1] if self._resets else 0)
        limits = limits_from(self._runner.limits, age, len(values) // self._runner.n)
        one_copy = np.array(values[None], order="C")  # a runner advances many copies of a chart
        scores = self._runner.advance(self._state, one_copy, limits, False)[0]
        signals = scores > limits
        if self.first_signal is None and signals.any():
            self.first_signal = self.count + int(signals.argmax()) + 1
        self._seen.frombytes(values.tobytes())
        self.count += len(scores)
        self.statistic, self.limit = float(scores[-1]), float(limits[-1])
        if not self._warned and self._runner.shortened(self._state):
            self._warned = True
            warnings.warn(
                "the estimated covariance is not positive definite up to max_lag, so the longest "
                "lag at which it is was used",
                FallbackWarning,
                stacklevel=3,
            )
        return scores
