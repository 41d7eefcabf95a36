"""Counts of defective items among so many: the np chart."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Level
from exactrl.numerics._checks import integer, real
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Floats, Formula, Ints
from exactrl.rules._zones import short
from exactrl.statistics._counts import CountStatistic, evaluated, is_symbolic
from exactrl.statistics._lattice import BinomialLaw, Lattice


@dataclass
class Binomial(CountStatistic, name="binomial"):
    """The number of defectives among `size` items, each defective with chance p in control.

    The two fields are the user's own words, so that a decimal is taken exactly.
    """

    size: str | None = None
    p: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is None:
            raise ValueError("statistic must be written binomial(size,p), or binomial(size)")
        name = "the size in binomial(size,p)"
        self.trials = integer(name, real(name, self.size), 1, 10**9)
        self.values = range(self.trials + 1)
        self._p = self.p and real("p in binomial(size,p)", self.p, above=0, below=1)

    @property
    def stated(self) -> Fraction | None:
        return self.trials * self._p if self._p else None

    def variance_at(self, mean: Fraction) -> Fraction:
        return mean * (1 - mean / self.trials)

    def spelling(self, mean: Fraction) -> str:
        return f"binomial({self.trials},{short(mean / self.trials)})"

    def total(self, count: int | Fraction, mean: Surd) -> Lattice:
        size = int(count * self.trials)
        p = Surd(mean.a / size, mean.b / size, mean.v)
        sure = None
        if not is_symbolic(p):
            if p.sign() == 0:
                sure = False
            elif p.sign(1) == 0:  # the sign of p - 1
                sure = True
        return BinomialLaw(range(size + 1), StatedChance(p), sure)

    def draw(self, rng: np.random.Generator, mean: Floats, shape: tuple[int, ...]) -> Ints:
        return rng.binomial(self.trials, mean / self.trials, shape)

    def balance(self, changed: Lattice) -> float:
        """The count at which the two binomial laws have the same chance."""
        before = float(self.mean) / self.trials
        after = changed.moments(DOUBLE).mean / self.trials
        log_failure_ratio = math.log1p(-before) - math.log1p(-after)
        return self.trials * log_failure_ratio / (log_failure_ratio + math.log(after / before))


@dataclass
class StatedChance:
    """A chance of success that is given."""

    p: Surd

    def level(self, ar: Arithmetic) -> Level:
        a, b, v = self.p
        return evaluated(ar, Surd(1 - a, -b, v)), evaluated(ar, self.p)

    def formulas(self) -> list[Formula]:
        return [self.p.formula()]
