"""What the engine needs from a chart: to run many copies of it side by side."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._types import Bools, Floats, Ints
from exactrl.processes._process import Process

State: TypeAlias = dict[str, Any]
"""Arrays with one row for each copy."""


class Runner(ABC):
    """A chart's arithmetic. It signals when its score exceeds its limit."""

    limits: Floats
    """The limit at each point, as an array; the last holds from there on."""
    n: int = 1
    """Observations to a plotted point."""
    p: int | None = 1
    """Variables to an observation; None for any number."""
    standalone: bool = False
    """Whether it can run without a Phase I."""
    scored: bool = True
    """Whether the score is a statistic on which any limit could be set."""
    values_at_once: int = 500_000
    """The most numbers in a block of data."""
    batch: int = 1024
    """How many copies to run at once: few enough that a block of points takes a moment."""

    def estimating(self, estimate: str, estimator: str | None) -> None:
        """Take other choices than the usual of what Phase I estimates, and how."""
        raise ValueError("this chart has no choice of estimate or estimator")

    def for_calibration(self) -> "Runner":
        """This runner, or one of the same chart that is `scored`."""
        return self

    @property
    def own_limit(self) -> float | None:
        """The value of the constant that `with_limit` replaces, if there is one."""
        return None

    def with_limit(self, value: float) -> "Runner":
        """The runner of the same chart with another limit."""
        raise NotImplementedError

    def source(self, process: Process, usual: bool) -> Process:
        """What to draw from, when this process was asked for or is the `usual` normal one."""
        return process

    def reference_size(self, asked: int | None) -> int:
        """The observations of Phase I to draw, when the user asked for so many samples."""
        if asked is None and not self.standalone:
            raise TypeError("reference must be given: the size of Phase I, or its data")
        return (asked or 0) * self.n

    @abstractmethod
    def start(self, reference: Floats) -> State:
        """The states after Phase I, which is shaped (copies, observations, p)."""

    @abstractmethod
    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        """The scores, shaped (copies, points), on data shaped (copies, points times n, p).

        `limits` has the limit at each of these points. With `stop`, what follows a copy's first
        signal does not matter.
        """

    def draws(self, process: Process, state: State) -> bool:
        """Whether the runner is quicker drawing from this process itself, in `draw_and_advance`."""
        return False

    def draw_and_advance(
        self,
        state: State,
        process: Process,
        rng: np.random.Generator,
        shift: Floats | float,
        scale: float,
        limits: Floats,
    ) -> Floats:
        """As `advance` with `stop`, on data that it draws."""
        raise NotImplementedError

    def diagnoses(self, state: State, runs: Bools, points: Ints) -> Ints | None:
        """For a chart that says so, what it blames for these signals of the last block."""
        return None

    def shortened(self, state: State) -> bool:
        """Whether a covariance that was not positive definite has made the chart use fewer lags."""
        return False


def limits_from(limits: Floats, first: int, count: int) -> Floats:
    """The limits at some points, counted from 0."""
    return limits[np.minimum(np.arange(first, first + count), len(limits) - 1)]


class ThresholdRunner(Runner):
    """A chart without memory, whose process draws the scores themselves."""

    limits, standalone = np.array([np.inf]), True

    def start(self, reference: Floats) -> State:
        return {}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        return data[..., 0]


class Custom(Runner):
    """A user's chart: its `stream(reference)` gives an object whose `update(x)` tells a signal.

    If that object has a `statistic`, it is the score by which the chart can be calibrated.
    """

    p, batch, standalone = None, 32, True
    limits = np.array([np.finfo(float).max])

    def __init__(self, chart: Any, scored: bool) -> None:
        self._chart, self._scored, self.n = chart, scored, getattr(chart, "n", 1)

    def start(self, reference: Floats) -> State:
        streams = np.empty(len(reference), dtype=object)
        streams[:] = [
            self._chart.stream(self._points(each) if len(each) else None) for each in reference
        ]
        return {"streams": streams}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        scores = np.zeros((len(data), len(limits)))
        for stream, series, row in zip(state["streams"], data, scores, strict=True):
            for t, point in enumerate(self._points(series)):
                signal = stream.update(point)
                row[t] = stream.statistic if self._scored else np.inf if signal else 0
                if row[t] > limits[t]:
                    break
        return scores

    def _points(self, series: Floats) -> Floats:
        shape = [size for size in (self.n, series.shape[1]) if size > 1]
        return series.reshape(-1, *shape)


def runner_of(chart: object, *, scored: bool = False) -> Runner:
    if hasattr(chart, "_runner") and not isinstance(chart, type):
        return chart._runner()
    if not hasattr(chart, "stream") or isinstance(chart, type):
        raise TypeError(f"chart must be a chart, or have a method stream, unlike {chart!r:.60}")
    return Custom(chart, scored)
