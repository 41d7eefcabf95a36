"""The counts or times that a statistic stands for, as a process."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from exactrl.numerics._types import Array, Floats
from exactrl.processes._discrete import DiscreteIID
from exactrl.processes._process import Process
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exponential import Exponential
from exactrl.statistics._statistic import statistic_of


@dataclass
class Counts(Process):
    """Independent values of a count statistic, whose mean a shift or a scale changes."""

    statistic: CountStatistic

    def changed(self, rng: np.random.Generator, count: int, shifts: Floats, scale: float) -> Floats:
        """So many series, with a shift for each point. A drift stops where the mean must."""
        mean, sd = self.statistic.moments()
        means = np.clip(
            mean * scale + sd * shifts,
            self.statistic.values[0],
            min(self.statistic.values[-1], 1e15),
        )
        return self.statistic.draw(rng, means, (count, len(means)))[..., None].astype(float)

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        return self.changed(rng, len(memory), np.zeros(length), 1)


@dataclass
class Times(Process):
    """Independent exponential times, whose mean is 1 until a shift or a scale changes it."""

    statistic: Exponential

    def changed(self, rng: np.random.Generator, count: int, shifts: Floats, scale: float) -> Floats:
        """So many series, with a shift for each sample. A drift stops at a mean of 0."""
        means = np.maximum(scale + shifts, 0).repeat(self.statistic.n)
        return (means * rng.standard_exponential((count, len(means))))[..., None]

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        return rng.standard_exponential((len(memory), length, 1))


@dataclass
class OtherCounts(Process):
    """Counts from a law for which its mean is not enough to say what a change does."""

    source: DiscreteIID

    def __post_init__(self) -> None:
        self.mean = self.source.mean

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        return self.source._draw(rng, memory, length)


def as_counts(process: Process) -> Process:
    """What a chart of counts draws from.

    There `shift` and `scale` move the mean of the law, as they do in `run_length`. They are not
    applied to each value, which would then be no count.
    """
    if not isinstance(process, DiscreteIID) or process.p != 1:
        return process
    spelling = process.count_statistic()
    if spelling is None:
        return OtherCounts(process)
    return Counts(cast(CountStatistic, statistic_of(spelling, 1)))
