"""A run length of counts, averaged over the estimate of their mean.

The estimate is the total of the Phase I counts over their number, and the chart changes only when
a line passes a whole number. So the average is a sum over runs of totals.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._roots import last_true
from exactrl.numerics._surd import Surd
from exactrl.runlength._chain import Kind
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._scheme import Measure
from exactrl.solvers.finite._machine import MachineLaw
from exactrl.solvers.finite._runs_rules_on_lattice import LatticeRunsRules
from exactrl.solvers.phase1._averaged import Averaged
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._lattice import ENDLESS, Lattice, reach, require_exact_size

MAX_TOTALS = 200_000
MAX_STATES = 300_000


class AverageOverMeanCount(Averaged):
    """`rules` gives the chart for an estimate. Its rules must signal on points far to one side."""

    method = "Markov chains summed over the estimated mean"
    subject = "a chart of counts"

    def __init__(
        self,
        rules: Callable[[Fraction], LatticeRunsRules],
        count: CountStatistic,
        m: int | Fraction,
        law: Lattice,
    ) -> None:
        self._rules, self._count, self._m, self._law = rules, count, m, law
        self._total = count.total(m, Surd(m * count.mean))
        self._laws: dict[LatticeRunsRules, MachineLaw] = {}
        self._runs: dict[Arithmetic, tuple[list[int], list[MachineLaw]]] = {}
        self._logs: dict[Arithmetic, list[tuple[Number, Number]]] = {}

    def _at(self, total: int) -> LatticeRunsRules:
        return self._rules(Fraction(total, self._m))

    def _terms(self, ar: Arithmetic) -> list[tuple[Number, MachineLaw]]:
        """The chance of each chart, and its run length."""
        if ar not in self._runs:
            self._runs[ar] = self._charts(*self._range(ar))
        cuts, laws = self._runs[ar]
        return list(zip(self._total.chances(ar, cuts), laws, strict=True))

    def _range(self, ar: Arithmetic) -> tuple[int, int]:
        """Beyond these, totals are negligibly rare, and runs short: most points pass every line."""
        last = self._total.values[-1]
        if ar.aim == math.inf:
            if last >= ENDLESS - 1:
                raise AccuracyError("the sum over a Poisson estimate has no end: use digits")
            require_exact_size(last)
            return 0, last
        middle, mean = self._m * self._count.mean, self._law.moments(DOUBLE).mean
        pad = reach(ar, 1.2 * math.sqrt(self._m * self._count.variance))
        near = min(int(self._m * mean), last)
        low = last_true(lambda total: self._at(total).edges[-1] < mean - 1, 0, near, near)
        high = last_true(lambda total: self._at(total).edges[0] < mean, near, last, near)
        low, high = min(low or 0, int(middle) - pad), max((high or near) + 1, int(middle) + pad)
        if high - low > MAX_TOTALS:
            raise TooLarge(f"the sum is over more than {MAX_TOTALS:,} totals: use simulate")
        return max(low, 0), min(high, last)

    def _charts(self, low: int, high: int) -> tuple[list[int], list[MachineLaw]]:
        cuts, laws, states = [], [], 0
        for rules, totals in itertools.groupby(range(low, high + 1), self._at):
            cuts.append(max(totals))
            laws.append(self._laws.setdefault(rules, MachineLaw(rules, self._law)))
            if (states := states + len(laws[-1].pair.automaton)) > MAX_STATES:
                raise TooLarge(f"the sum is over more than {MAX_STATES:,} states: use simulate")
        return cuts[:-1], laws

    def quantiles(self, levels: Sequence[float]) -> list[float]:
        """Those of the conditional ARL, from only as many charts as it takes to settle them."""
        least, most = self._range(DOUBLE)
        middle, sd = float(self._m * self._count.mean), math.sqrt(self._m * self._count.variance)
        arl = cache(lambda law: law.dense_mean() or RunLength(law).mean())
        for width in 3, 4, 5, math.inf:
            pad = width * (sd + 1)
            low, high = int(max(middle - pad, least)), int(min(middle + pad, most))
            cuts, laws = self._charts(low, high)
            with DOUBLE.active():
                below, *chances, above = (
                    x or 0.0 for x in self._total.chances(DOUBLE, [low - 1, *cuts, high])
                )
            arls = np.array([arl(law) for law in laws])
            shares = np.cumsum(np.array(chances)[arls.argsort()])
            # The charts left out may all have shorter runs, or all longer.
            bounds = np.append(np.sort(arls), math.nan)
            lower, upper = (bounds[(shares + x).searchsorted(levels)] for x in (below + above, 0))
            if (lower == upper).all():
                break
        return cast(list[float], upper.tolist())

    @property
    def shortest(self) -> int:  # type: ignore[override]
        return min(law.shortest for _, law in self._terms(DOUBLE))

    def finite(self, order: int) -> bool:
        with DOUBLE.active():
            return all(law.finite(order) for _, law in self._terms(DOUBLE))

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self.finite(1):
            return 1, 0
        ever, never = self._sum(ar, lambda law: law.ends(ar))
        return ever, never

    def _sum(
        self, ar: Arithmetic, values: Callable[[MachineLaw], Sequence[Number]]
    ) -> list[Number]:
        terms = [[chance * x for x in values(law)] for chance, law in self._terms(ar)]
        return [sum(each) for each in zip(*terms, strict=True)]

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Number, float]:
        return self._sum(ar, lambda law: measure(law.chain(ar))), ar.aim

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        return self._sum(ar, lambda law: law.moments(ar, order, skip)[0]), min(ar.aim, 1e4)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        return self._sum(ar, lambda law: law.probabilities(ar, kind, steps))

    def _excesses(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        """The chance of each chart, and log(its ARL - `shortest`)."""
        if ar not in self._logs:
            least = self.shortest
            terms = [
                (p, law.moments(ar, 1, least)[0][0] if law.finite(1) else math.inf)
                for p, law in self._terms(ar)
            ]
            self._logs[ar] = [(p, np.log(ar.number(excess))) for p, excess in terms]
        return self._logs[ar]

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        return sum((p for p, x in self._excesses(ar) if (x > target) == above), ar.number(0))

    def typical(self, ar: Arithmetic) -> Number:
        return ar.array([min(max(self._excesses(ar))[1], 500)])
