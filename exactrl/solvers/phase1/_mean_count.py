"""A run length of counts, averaged over the estimate of their mean.

The estimate is the total of the Phase I counts over their number. That total has a known law on the
whole numbers, and the chart changes only when one of its lines passes a whole number. So totals
fall into stretches that share a chart, and the average is a finite sum,

    the sum over stretches of P(the total is in the stretch) * (the result for its chart).

The first and the last stretch also stand for all totals beyond them, which are negligibly rare. A
change after tau points is reached only with some chance, by which each stretch is then weighted.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._roots import last_true
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Array, Number
from exactrl.runlength._chain import Kind
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._scheme import Measure
from exactrl.solvers.finite._machine import MachineLaw
from exactrl.solvers.finite._runs_rules_on_lattice import LatticeRunsRules
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._lattice import ENDLESS, reach, require_exact_size
from exactrl.statistics._law import Timeline

MAX_TOTALS = 200_000
MAX_STATES = 300_000
"""Of all the charts in the sum together."""
_SAMPLED_CHAINS = 4  # from which the states of all are foreseen
_FORESIGHT_MARGIN = 1.3  # by which that forecast must pass the limit for a refusal
_LEAST_CHANCE = 1e-6
"""Of reaching tau. Were it less, the totals that are lumped together could begin to matter."""
_SKEW_MARGIN = 1.2  # times the total's standard deviation, since its upper tail is above the normal
_QUANTILE_WIDTHS = (3, 4, 5, math.inf)  # standard deviations of the total, tried in turn
_EXACT_DIGITS = 1e4  # stands for those of an exact result
_LARGEST_LOG = 500  # of a typical ARL, from which a search for a quantile can still go up


class AverageOverMeanCount(UnconditionalLaw):
    """The run length of runs rules on counts with the laws `points`, after a Phase I of m counts.

    `rules` gives the chart for an estimated mean. It must signal on points that are far to one
    side.
    """

    method = "Markov chains summed over the estimated mean"
    subject = "a chart of counts"

    def __init__(
        self,
        rules: Callable[[Fraction], LatticeRunsRules],
        count: CountStatistic,
        m: int | Fraction,
        points: Timeline,
    ) -> None:
        self._rules, self._count, self._m, self._points = rules, count, m, points
        self._total = count.total(m, Surd(m * count.mean))
        self._laws: dict[LatticeRunsRules, MachineLaw] = {}
        self._known_terms: dict[Arithmetic, list[tuple[Any, MachineLaw]]] = {}
        self._known_log_excesses: dict[Arithmetic, list[tuple[Number, Number]]] = {}

    def _chart_for(self, total: int) -> LatticeRunsRules:
        return self._rules(Fraction(total, self._m))

    def _terms(self, ar: Arithmetic) -> list[tuple[Number, MachineLaw]]:
        """The chance of each stretch of totals, and the run length of its chart."""
        if ar not in self._known_terms:
            cuts, laws = self._charts(*self._likely_totals(ar))
            with ar.active():
                terms = list(zip(self._total.chances(ar, cuts), laws, strict=True))
                self._known_terms[ar] = self._at_change(ar, terms)
        return self._known_terms[ar]

    def _at_change(
        self, ar: Arithmetic, terms: list[tuple[Any, MachineLaw]]
    ) -> list[tuple[Any, MachineLaw]]:
        """The same terms, with their weights among the runs that last until the change."""
        points = self._points
        if not points.delayed:
            return terms
        lasting = []
        for weight, law in terms:
            in_control = MachineLaw(law.pair.machine, points.before)
            if points.start == "conditional" and in_control.longest() < math.inf:
                raise ValueError(
                    "there is no conditional steady state, since for some estimates of the mean "
                    "every run ends within a fixed time: use start='cyclical' or tau"
                )
            if points.tau < in_control.shortest:
                lasting.append((weight, law))
            elif points.tau < in_control.longest():
                lasting.append((weight * in_control.probabilities(ar, "sf", [points.tau])[0], law))
        if not lasting:
            raise ValueError(f"tau = {points.tau:,} is too late: every run ends by then")
        total = sum(weight for weight, _ in lasting)
        if ar.aim < math.inf and not total > _LEAST_CHANCE:
            raise AccuracyError(f"too few runs last until tau = {points.tau:,}: take a smaller one")
        return [(weight / total, law) for weight, law in lasting]

    def _likely_totals(self, ar: Arithmetic) -> tuple[int, int]:
        """The least and the greatest total that the sum takes in.

        Beyond them totals are negligibly rare, and runs are short, as most points pass every line.
        """
        last = self._total.values[-1]
        if ar.aim == math.inf:
            if last >= ENDLESS - 1:
                raise AccuracyError("the sum over a Poisson estimate has no end: use digits")
            require_exact_size(last)
            return 0, last
        expected = int(self._m * self._count.mean)
        margin = reach(ar, _SKEW_MARGIN * math.sqrt(self._m * self._count.variance))
        mean = self._points.final.moments(DOUBLE).mean  # after the change
        centred = min(int(self._m * mean), last)  # the total that centres the chart on that mean

        def has_all_lines_below(total: int) -> bool:
            return self._chart_for(total).edges[-1] < mean - 1

        def has_a_line_below(total: int) -> bool:
            return self._chart_for(total).edges[0] < mean

        low = min(last_true(has_all_lines_below, 0, centred, centred) or 0, expected - margin)
        high = (last_true(has_a_line_below, centred, last, centred) or centred) + 1
        high = max(high, expected + margin)
        if high - low > MAX_TOTALS:
            raise TooLarge(f"the sum is over more than {MAX_TOTALS:,} totals: use simulate")
        return max(low, 0), min(high, last)

    def _charts(self, low: int, high: int) -> tuple[list[int], list[MachineLaw]]:
        """The totals that end each stretch but the last, and the run length in each stretch."""
        cuts, laws, points = [], [], self._points
        for rules, totals in itertools.groupby(range(low, high + 1), self._chart_for):
            cuts.append(max(totals))
            law = MachineLaw(rules, points.final, points.before, points.start, points.tau)
            laws.append(self._laws.setdefault(rules, law))
        _require_few_states(laws)
        return cuts[:-1], laws

    def quantiles(self, levels: Sequence[float]) -> list[float]:
        """Quantiles of the conditional ARL, from only as many charts as it takes to settle them."""
        least, most = self._likely_totals(DOUBLE)
        middle, sd = float(self._m * self._count.mean), math.sqrt(self._m * self._count.variance)
        arl = cache(lambda law: law.dense_mean() or RunLength(law).mean())
        for width in _QUANTILE_WIDTHS:
            pad = width * (sd + 1)
            low, high = int(max(middle - pad, least)), int(min(middle + pad, most))
            cuts, laws = self._charts(low, high)
            with DOUBLE.active():
                cells = self._total.chances(DOUBLE, [low - 1, *cuts, high])
            below, *chances, above = (chance or 0.0 for chance in cells)
            arls = np.array([arl(law) for law in laws])
            shares = np.cumsum(np.array(chances)[arls.argsort()])
            # The charts left out may all have shorter runs, or all longer.
            bounds = np.append(np.sort(arls), math.nan)
            lower = bounds[(shares + below + above).searchsorted(levels)]
            upper = bounds[shares.searchsorted(levels)]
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
        """The average of each of some results of a chart."""
        terms = [[chance * x for x in values(law)] for chance, law in self._terms(ar)]
        return [sum(each) for each in zip(*terms, strict=True)]

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        sums = self._sum(ar, lambda law: measure(law.chain(ar)))
        return np.array(sums, dtype=ar.dtype), ar.aim

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        return self._sum(ar, lambda law: law.moments(ar, order, skip)[0]), min(
            ar.aim, _EXACT_DIGITS
        )

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        return self._sum(ar, lambda law: law.probabilities(ar, kind, steps))

    def _log_excesses(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        """The chance of each chart, and log(its ARL - `shortest`)."""
        if ar not in self._known_log_excesses:
            least = self.shortest
            terms = [
                (p, law.moments(ar, 1, least)[0][0] if law.finite(1) else math.inf)
                for p, law in self._terms(ar)
            ]
            self._known_log_excesses[ar] = [(p, np.log(ar.number(excess))) for p, excess in terms]
        return self._known_log_excesses[ar]

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        return sum((p for p, x in self._log_excesses(ar) if (x > target) == above), ar.number(0))

    def typical(self, ar: Arithmetic) -> Array:
        _, of_likeliest_chart = max(self._log_excesses(ar))
        return ar.array([min(of_likeliest_chart, _LARGEST_LOG)])


def _require_few_states(laws: Sequence[MachineLaw]) -> None:
    """Refuse chains that are too large together, if possible from the sizes of just a few."""
    sampled = [
        laws[len(laws) * (2 * i + 1) // (2 * _SAMPLED_CHAINS)] for i in range(_SAMPLED_CHAINS)
    ]
    foreseen = sum(len(law.pair.automaton) for law in sampled) * len(laws) / _SAMPLED_CHAINS
    so_far = itertools.accumulate(len(law.pair.automaton) for law in laws)
    if foreseen > _FORESIGHT_MARGIN * MAX_STATES or any(size > MAX_STATES for size in so_far):
        raise TooLarge(f"the sum is over more than {MAX_STATES:,} states: use simulate")
