"""The counts that a statistic stands for, as a process."""

from dataclasses import dataclass

import numpy as np

from exactrl.numerics._types import Array, Floats
from exactrl.processes._process import Process
from exactrl.statistics._counts import CountStatistic


@dataclass
class Counts(Process):
    statistic: CountStatistic

    def changed(self, rng: np.random.Generator, count: int, shifts: Floats, scale: float) -> Floats:
        """So many series, with a shift for each point. A drift stops where the mean must."""
        mean, sd = self.statistic.moments()
        means = np.clip(mean * scale + sd * shifts, 0, min(self.statistic.values[-1], 1e15))
        return self.statistic.draw(rng, means, (count, len(means)))[..., None].astype(float)

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        return self.changed(rng, len(memory), np.zeros(length), 1)
