"""The ARL of a CUSUM of whole numbers, in floats, without building its chain.

A cycle lasts until the sum signals or falls below 0, after which the next starts from 0. Let N(s)
be the mean length of a cycle from s, and P(s) the chance that it signals. Then (Page 1954)

    ARL(0) = N(0) / P(0),        ARL(s) = N(s) + (1 - P(s)) ARL(0).

Cycles are short even when the ARL is huge, so the equations for N and P are well conditioned.
`_block_cyclic.py` solves them. If each of two sums is at 0 whenever the other signals, their rates
of signals add (Lucas 1985).

The rounding error is estimated from the length of the longest cycle and the rarity of a signal, and
the kernel declines unless that leaves ten digits. It is tens to hundreds of times as quick as
listing the chain's states and solving it, which counts in a design or a table.
"""

import math
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple, Self

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._types import Floats
from exactrl.solvers.fast._block_cyclic import BlockCyclicSystem
from exactrl.solvers.fast._hook import fast_path
from exactrl.statistics._lattice import Lattice

_TRUSTED_ERROR = 5e-11  # relative: half of what is promised
_MAX_BLOCK = 600  # states; dense blocks that are larger lose to the sparse chain
_MAX_BLOCKS = 100_000  # so many small ones take a tenth of a second
_LEAST_CHANCE = 1e-250  # a smaller one may rest on products that have underflowed
# The relative error has a floor, and parts that grow with a cycle's length and with the number of
# chances that are multiplied. The tests hold it against results in longer numbers.
_LEAST_ERROR, _ERROR_PER_POINT, _ERROR_PER_FACTOR = 3e-14, 2e-15, 2e-16


class LatticeSum(NamedTuple):
    """The sum of sign * (x * unit - k), in parts of 1 so small that every sum is whole."""

    sign: int
    """1 for the upper sum, and -1 for the lower."""
    k: int
    h: int
    head: int
    """The head start."""


class _SumARL(NamedTuple):
    """The ARL of one sum."""

    from_zero: float
    share: float
    """The ARL from the head start, over that from 0."""
    error: float
    """Relative to the ARL from 0. It is infinite or NaN where floats fail."""


class PageCycle:
    """The cycles of one sum.

    A state is the sum's distance below its highest value, so a point that lowers the sum is a
    positive fall. Each value of the statistic falls one `span` more or less than the one before.
    """

    def __init__(self, values: range, unit: int, arm: LatticeSum) -> None:
        first_fall = -arm.sign * (values.start * unit - arm.k)
        grain = math.gcd(values.step * unit, first_fall, arm.head)
        span, last = values.step * unit // grain, arm.h // grain
        self.system = BlockCyclicSystem(span, first_fall // grain % span, last, arm.head // grain)
        self._sign, self._first_fall = arm.sign, first_fall // grain // span
        # A value that moves the sum by more than a block's size ends the cycle from any state.
        neutral, far = arm.sign * self._first_fall, self.system.size + 1
        self.needed = [min(max(neutral + side * far, 0), len(values) - 1) for side in (-1, 1)]
        """The ranks of the first and the last value whose own chances matter."""

    def arl(self, first: int, masses: Floats) -> _SumARL:
        """From the chances of the values from the rank `first` on."""
        if self._sign > 0:
            cycles = self.system.solve(self._first_fall - (first + len(masses) - 1), masses[::-1])
        else:
            cycles = self.system.solve(self._first_fall + first, masses)
        if not cycles.signal > _LEAST_CHANCE:
            return _SumARL(math.inf, 1.0, math.inf)
        arl = cycles.length / cycles.signal
        # A rounded mean moves each mass in proportion to its distance from the mode, and a rare
        # signal is a product of many rounded masses.
        factors = len(masses) - math.log(cycles.signal)
        error = _LEAST_ERROR + _ERROR_PER_POINT * cycles.longest + _ERROR_PER_FACTOR * factors
        if not self.system.head:
            return _SumARL(arl, 1.0, error)
        return _SumARL(arl, cycles.head_length / arl + (1 - cycles.head_signal), error)


class CountCusumKernel:
    """What depends only on the chart, and serves for any law of its points."""

    def __init__(self, values: range, cycles: Sequence[PageCycle]) -> None:
        self.values, self.cycles = values, cycles
        self.low = min(cycle.needed[0] for cycle in cycles)
        self.high = max(cycle.needed[1] for cycle in cycles)

    @classmethod
    def of(cls, values: range, unit: int, arms: Sequence[LatticeSum]) -> Self | None:
        """The kernel, unless the sums interact, or their blocks are too large or too many."""
        span = values.step * unit
        if any(_may_overlap(values, unit, *pair) for pair in permutations(arms, 2)):
            return None
        for arm in arms:
            blocks = span // math.gcd(span, values.start * unit - arm.k)
            if arm.h > _MAX_BLOCK * span or blocks > _MAX_BLOCKS:
                return None
        return cls(values, [PageCycle(values, unit, arm) for arm in arms])


@fast_path
def count_cusum_arl(kernel: CountCusumKernel, law: Lattice) -> tuple[float, float] | None:
    """The ARL and its absolute error."""
    if law.values != kernel.values:
        return None
    first, masses = law.masses(DOUBLE, kernel.low, kernel.high)
    rate, share, error = 0.0, 1.0, 0.0
    for cycle in kernel.cycles:
        found = cycle.arl(first, masses)
        if not found.error < _TRUSTED_ERROR:
            return None
        rate += 1 / found.from_zero
        share += found.share - 1  # each head start takes its own part off the ARL
        error += found.error
    if not error < _TRUSTED_ERROR * share:
        return None
    return max(share / rate, 1.0), error / rate


def _may_overlap(values: range, unit: int, arm: LatticeSum, other: LatticeSum) -> bool:
    """Whether the other sum might be positive when this one signals.

    While both are positive, each point takes the gap between their k's from their total. This one
    has to climb past its h, either from 0 with the other at its own h, or from the head starts.
    """
    gap = arm.sign * (arm.k - other.k)
    best = values[-1] if arm.sign > 0 else values[0]
    greatest_rise = max(arm.sign * (best * unit - arm.k), 1)
    for own, others in (0, other.h), (arm.head, other.head):
        points = (arm.h - own) // greatest_rise + 1
        if own + others - gap * points > arm.h + 1:
            return True
    return gap < 0
