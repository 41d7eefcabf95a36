"""What a `RunLength` needs from the model behind it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Literal, TypeAlias

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Number
from exactrl.runlength._costs import Cost

Kind: TypeAlias = Literal["pmf", "cdf", "sf"]


class Law(ABC):
    """The law of a run length T, ready to be evaluated in any arithmetic."""

    method: str
    """How results are obtained, in words."""
    account: str = "The manual describes this method on the chart's page."
    """The same in a few sentences, for `explain`. A finite chain is derived in full instead."""
    shortest: int = 1
    """T is never less."""
    names: Sequence[Hashable] = ()
    """The names of the rules that `causes` tells apart."""
    bias: float = 0
    """By how much the mean misses that of a chart which this law only approximates."""
    steps_per_call: int = 1
    """How many steps `probabilities` can answer for in about the time it takes for one."""

    @abstractmethod
    def finite(self, order: int) -> bool:
        """Whether E[T^order] is finite, decided by analysis."""

    @abstractmethod
    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        """E[(T - skip)^r] for r from 1 to `order`, and the digits to which they hold.

        `skip` is 0 or `shortest`, and the moments are finite.
        """

    @abstractmethod
    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        """P(T = t), P(T <= t) or P(T > t) for rising t, none less than `shortest`."""

    def is_quick(self) -> bool:
        """Whether the mean, variance and median in floats are sure to be quick: see `if_quick`."""
        return False

    def quick_mean(self) -> tuple[float, float] | None:
        """The mean as a float and its absolute error, if a shortcut can vouch for them."""
        return None

    def direct_variance(self, ar: Arithmetic) -> Number | None:
        """The variance by a method of the law's own, for when the first two moments cancel."""
        return None

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        """E[z^T] for 0 <= z < 1, or for a symbol."""
        raise TypeError(f"no generating function is computed for this law: {self.method}")

    def expected_total(self, ar: Arithmetic, cost: Cost, adjusted: bool) -> Number:
        """The expected total of a cost up to the signal, as `total_cost` defines it."""
        raise TypeError(
            "this run length does not record its samples' intervals and sizes: use the chart's "
            "ats or anos"
        )

    def causes(self, ar: Arithmetic) -> dict[tuple[Hashable, ...], Number]:
        """The chance that the run ends with just these rules firing."""
        raise TypeError(f"signals are not told apart for this law: {self.method}")

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        """P(T is finite) and P(T is infinite)."""
        return 1, 0

    def rough_probabilities(
        self, kind: Kind, steps: Sequence[int], digits: float
    ) -> Sequence[float] | None:
        """`probabilities` in floats to fewer digits, if that is quicker."""
        return None

    def log_typical_length(self) -> float:
        """Roughly the logarithm of the usual T, if that is quickly had, or else 0."""
        return 0.0

    def least_survival(self, bits: int) -> float:
        """A quick lower bound on P(T > 2^bits), which may spare a hopeless search."""
        return 0.0

    def longest(self) -> float:
        """T is never more."""
        return math.inf


def spliced_moments(pmf: Sequence[Number], rest: Sequence[Number], skip: int) -> list[Number]:
    """E[(T - skip)^r] for r >= 1, from the first n of P(T = t) and E[(T - n)^r; T > n], r >= 0."""
    now = len(pmf) - skip
    return [
        sum((t - skip) ** r * p for t, p in enumerate(pmf, 1) if t > skip)
        + sum(math.comb(r, i) * now ** (r - i) * rest[i] for i in range(r + 1))
        for r in range(1, len(rest))
    ]


def spliced_generating(pmf: Sequence[Number], rest: Number, z: Number) -> Number:
    """E[z^T], from the first n of P(T = t) and E[z^(T - n); T > n]."""
    return sum(z**t * p for t, p in enumerate(pmf, 1)) + z ** len(pmf) * rest
