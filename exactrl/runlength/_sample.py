"""A run length known from a sample of runs."""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._errors import AccuracyError, CensoringWarning
from exactrl.numerics._types import Floats, Ints, Number
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Kind, Law


class _SampleLaw(Law):
    """The empirical distribution. A censored run counts as `cap` points in the moments only."""

    account = (
        "The chart was run on simulated data until it signalled or reached the cap, and this was "
        "repeated. Each figure is that of the sample of run lengths, so it has a sampling error. "
        "The error of the ARL is one standard error."
    )

    def __init__(self, lengths: Ints, censored: int, cap: int) -> None:
        self.method = f"simulation of {len(lengths):,} runs"
        self._values, counts = np.unique(lengths, return_counts=True)
        self._shares = counts / len(lengths)
        counts[-1] -= censored
        self._ended = np.concatenate([[0], np.cumsum(counts)])
        """How many runs have signalled before each of the values, and then in all."""
        self._total = len(lengths)
        self.known = cap if censored else math.inf
        """The last point up to which the probabilities are known."""
        self.shortest = int(self._values[0])

    def finite(self, order: int) -> bool:
        return True

    def is_quick(self) -> bool:
        return True

    def longest(self) -> float:
        return int(self._values[-1])

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        values = (self._values - skip).astype(float)
        return [self._shares @ values**r for r in range(1, order + 1)], math.inf

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        at = np.array(steps, dtype=float)
        ended = self._ended[self._values.searchsorted(at, "right")]
        before = self._ended[self._values.searchsorted(at, "left")]
        counts = {"pmf": ended - before, "cdf": ended, "sf": self._total - ended}[kind]
        return counts / self._total

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self._shares @ z**self._values


class SimulatedRunLength(RunLength[float]):
    """The distribution of a sample of run lengths, as `simulate` returns it.

    A run that reaches the cap without a signal counts as that long. Moments are then too low, and
    say so with a `CensoringWarning`; what lies beyond the cap raises `AccuracyError`.

    Attributes
    ----------
    lengths
        The run lengths, in the order of the replications.
    censored
        How many of them stopped at the cap.
    discarded
        How many further runs signalled before the shift, and so do not count.
    diagnoses
        For a chart that names a direction, its number, from 0, in each run (-1 at the cap).
    cap
        The most points that a run was allowed.
    """

    diagnoses: Ints | None = None

    def __init__(self, lengths: Ints, censored: int, cap: int, discarded: int = 0) -> None:
        self.lengths, self.censored, self.cap, self.discarded = lengths, censored, cap, discarded
        self._sample = _SampleLaw(lengths, censored, cap)
        super().__init__(self._sample)

    @property
    def reps(self) -> int:
        """The number of runs."""
        return len(self.lengths)

    @property
    def stderr(self) -> float:
        """The standard error of `mean()`."""
        return float(self.lengths.std(ddof=1)) / math.sqrt(self.reps)

    @property
    def error(self) -> float:
        """The same as `stderr`."""
        return self.stderr

    @property
    def std_stderr(self) -> float:
        """The large-sample standard error of `std()`."""
        squares = (self.lengths - self.lengths.mean()) ** 2
        return float(squares.std() / (2 * math.sqrt(squares.sum()))) if squares.any() else 0.0

    def cdf_stderr(self, k: Any) -> float | Floats:
        """The standard error of `cdf(k)` and of `sf(k)`.

        Parameters
        ----------
        k
            A number of points, or an array of them.
        """
        return (self.cdf(k) * self.sf(k) / self.reps) ** 0.5

    def _repr_html_(self) -> str:
        from exactrl.runlength._display import sample_display

        return sample_display(self).html

    def _raw(self, order: int) -> list[float]:
        self._warn()
        return super()._raw(order)

    def _spread(self, *, root: bool) -> float:
        self._warn()
        return float(self.lengths.std() if root else self.lengths.var())

    def _at_steps(self, kind: Kind, steps: Sequence[float]) -> dict[float, float]:
        if steps and steps[-1] > self._sample.known:
            raise AccuracyError(self._censoring("nothing is known beyond it"))
        return super()._at_steps(kind, steps)

    def _quantile(self, level: Fraction) -> float:
        if level * self.reps > self.reps - self.censored:
            raise AccuracyError(self._censoring("this quantile is beyond it"))
        return super()._quantile(level)

    def _reach(self) -> float:
        return 1 - self.censored / self.reps

    def _warn(self) -> None:
        if self.censored:
            warnings.warn(self._censoring("moments are too low"), CensoringWarning, stacklevel=4)

    def _censoring(self, consequence: str) -> str:
        capped = f"{self.censored:,} of {self.reps:,} runs reached the cap of {self.cap:,} points"
        return f"{capped}, so {consequence}: raise cap"
