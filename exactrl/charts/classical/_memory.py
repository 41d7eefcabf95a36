"""What the EWMA, the CUSUM and the Shiryaev-Roberts chart share, as charts with memory.

Each of them supplies two things. Its `_update_rule` says how it runs, and monitoring and simulation
are derived from that. Its `_scheme` is the same recursion in the form that the tuned solvers take.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, Never, TypeVar, cast

from exactrl.charts._over_shifts import delay_at, shifts_to_detect
from exactrl.charts.classical._base import PlottedPoints, StatisticChart
from exactrl.charts.classical._phase1 import Phase1
from exactrl.docstrings._parameters import documented
from exactrl.monitoring._run import Signal
from exactrl.montecarlo._rule_runner import RuleRunner
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._checks import constant
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Floats
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._overloads import by_precision
from exactrl.schemes._running import follower_of
from exactrl.solvers.recursions._brook_evans import brook_evans
from exactrl.solvers.recursions._scheme import RecursionScheme
from exactrl.statistics._dependence import DependentPoints
from exactrl.statistics._law import PointLaw

SIDES = ("two", "upper", "lower")
OVERSHOOT = 1.166
"""Twice the mean overshoot of a standard normal random walk over a far limit (Siegmund 1985)."""
T = TypeVar("T")


class MemoryChart(StatisticChart):
    """A chart whose plotted value is a recursion on a statistic of each sample."""

    sided: str
    shewhart: float | None = None
    _moments_in_rule: ClassVar[tuple[str, ...]] = ("mean", "sd")
    """The constants of the update rule that hold the statistic's in-control moments."""

    @abstractmethod
    def _update_rule(self) -> Any:
        """The chart's update, as a hashable `UpdateRule` on points in the units of their law."""

    @by_precision
    @documented(StatisticChart.run_length)
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: Any = "normal",
        process: Any = None,
        after: Any = None,
        drift: float = 0,
        start: str = "zero",
        tau: int = 0,
        states: int | None = None,
        digits: int | None = None,
        exact: bool = False,
        reference: int | None = None,
        estimate: str = "both",
        estimator: str | None = None,
        **others: Never,
    ) -> RunLength:
        """The distribution of the run length, as a `RunLength`.

        The centre and sigma are known, unless `reference` gives the size of a Phase I.

        Parameters
        ----------
        states
            Use the Markov chain of Brook and Evans (1972) with this many states, in place of the
            integral equation. It is an approximation, and is meant for teaching.
        exact
            Give exact results, as SymPy numbers or formulas. Only a CUSUM of a discrete statistic,
            such as a count, has them in general.
        """
        self._refuse_conditions(others)
        if states is not None:
            phase1 = Phase1.of(reference, estimate, estimator)
            self._check_states(digits, exact, phase1)
            points = self._points(shift, scale, self._data(dist, process, after), start, tau, drift)
            if isinstance(points, DependentPoints):
                raise ValueError("states does not go with dependent data")
            return brook_evans(cast(RecursionScheme, self._scheme()), states, points)
        return super().run_length(
            shift,
            scale=scale,
            dist=dist,
            process=process,
            after=after,
            drift=drift,
            start=start,
            tau=tau,
            digits=digits,
            exact=exact,
            reference=reference,
            estimate=estimate,
            estimator=estimator,
        )

    def _check_states(self, digits: int | None, exact: bool, phase1: Phase1 | None) -> None:
        """Refuse what does not go with the chain of Brook and Evans."""
        if self._statistic.discrete:
            raise ValueError(f"states does not go with {self.statistic}, which has a lattice")
        inexact(digits, exact)
        if digits is not None or phase1:
            other = "reference" if phase1 else "digits"
            raise ValueError(f"give states or {other}, not both: the chain is an approximation")

    def _precision_for(
        self, shift: object, scale: object, digits: int | None, exact: bool
    ) -> Precision:
        if self._statistic.discrete:
            return super()._precision_for(shift, scale, digits, exact)
        return inexact(digits, exact)

    def _runner(self) -> Runner:
        limit, moments = self._constants[0], self._moments_in_rule
        # A simulation tells its runner what to estimate, so each gets a copy.
        return copy.copy(_rule_runner(self._update_rule(), self.statistic, self.n, limit, moments))

    def _follow(self, points: PlottedPoints) -> tuple[Floats, tuple[Signal, ...]]:
        """The values that the update rule draws at each point, and its signals."""
        path = follower_of(self._update_rule()).follow(points.scaled)
        numbers = points.samples.index[list(path.signals)].tolist()
        fired = zip(numbers, path.signals.values(), strict=True)
        signals = (Signal(at, name, (at,)) for at, names in fired for name in sorted(names))
        return path.drawn, tuple(signals)

    @property
    def _in_control_law(self) -> PointLaw | None:
        """The statistic's law, or None for means, which are in standard deviations already."""
        return None if self.statistic == "mean" else self._statistic.law()

    @property
    def _sign(self) -> int:
        """The solvers take a lower chart as the upper chart of -x, which a sign of -1 says."""
        return -1 if self.sided == "lower" else 1

    def _check_shared(self) -> None:
        """Check `n`, `statistic` and `shewhart`, while the chart is being made."""
        self._check_statistic()
        if self.shewhart is not None:
            self._set(shewhart=constant("shewhart", self.shewhart, above=0))

    def _on_watched_sides(self, low: T, high: T) -> tuple[T | None, T | None]:
        """A lower and an upper value, with None for a side that the chart does not watch."""
        return None if self.sided == "upper" else low, None if self.sided == "lower" else high


_rule_runner = lru_cache(maxsize=64)(RuleRunner)  # so that each rule is traced only once


def inexact(digits: int | None, exact: bool) -> Precision:
    """The precision for a run length that comes from an integral equation."""
    precision = Precision.of(digits, exact)
    if exact:
        raise AccuracyError("the run length of an EWMA or CUSUM has no formula: use digits")
    return precision


def shift_to_detect(
    name: str, value: Any, for_shift: Any, sided: str, statistic: str = "mean"
) -> Any:
    """`for_shift`, checked against the constant that it is to choose."""
    if (value is None) == (for_shift is None):
        raise ValueError(f"give either {name}, or for_shift to have the best {name} chosen")
    if for_shift is None:
        return None
    if str(statistic).lower() != "mean":
        raise ValueError(f"for_shift goes with a chart of means: for {statistic}, give {name}")
    return shifts_to_detect(for_shift, sided)


def optimal_design(
    designed: Callable[[float], Any], shift: Any, low: float, high: float, dist: object, start: str
) -> Any:
    """Among the charts designed for constants in a range, the quickest at a shift or over some."""
    from scipy.optimize import minimize_scalar

    def delay(log_constant: float) -> float:
        return delay_at(designed(math.exp(log_constant)), shift, dist=dist, start=start)

    bounds = math.log(low), math.log(high)
    found = minimize_scalar(delay, bounds=bounds, method="bounded", options={"xatol": 1e-5})
    # The minimum is flat, so more than four digits of its place would mean nothing.
    best = float(f"{math.exp(found.x):.4g}")
    return designed(min(max(best, low), high))


def half_shifts(shift: Any, n: int) -> tuple[float, float]:
    """Half the least and half the largest size of the shifts, in deviations of a sample's mean."""
    low, high = shift if isinstance(shift, tuple) else (shift, shift)
    largest = max(abs(low), abs(high))
    least = max(low, -high, largest / 100)  # for a range that reaches 0
    return least * math.sqrt(n) / 2, largest * math.sqrt(n) / 2
