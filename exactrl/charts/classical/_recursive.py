"""What the EWMA, the CUSUM and the Shiryaev-Roberts chart have in common."""

import math
import operator
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from exactrl.charts.classical._base import Means
from exactrl.charts.classical._estimated import Phase1
from exactrl.charts.classical._plotting import Plotting
from exactrl.monitoring._run import Signal, beyond
from exactrl.numerics._checks import constant, is_sympy
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._overloads import by_precision
from exactrl.solvers.integral.nystrom._law import NystromLaw
from exactrl.solvers.recursions._brook_evans import brook_evans
from exactrl.solvers.recursions._scheme import RecursionScheme
from exactrl.statistics._law import Gaussian, PointLaw, Timeline

SIDES = ("two", "upper", "lower")
STANDARD = Gaussian()
_DEFAULTS = "normal", 0, "zero", 0, None, None, False, None, "both", None
T = TypeVar("T")


class Recursive(Plotting):
    """A chart whose plotted value is a recursion on a statistic of each sample.

    Parameters
    ----------
    shewhart
        A sample whose own statistic is more than so many standard deviations from its in-control
        mean, on a side that the chart watches, signals too.
    """

    sided: str
    shewhart: float | None = None

    @abstractmethod
    def _scheme(self) -> RecursionScheme:
        """The recursion, on the statistic in its own units."""

    @by_precision
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: Any = "normal",
        drift: float = 0,
        start: str = "zero",
        tau: int = 0,
        states: int | None = None,
        digits: int | None = None,
        exact: bool = False,
        reference: int | None = None,
        estimate: str = "both",
        estimator: str | None = None,
    ) -> RunLength:
        """The run length for a known centre and sigma, or averaged over a `reference` of so many.

        For means, `dist` is the in-control distribution of the plotted mean, on the chart's scale.

        Parameters
        ----------
        drift
            Point t of the change, from 1, is shifted by shift + t * drift.
        tau
            The change comes after so many points without a signal, and the run is counted from it.
        """
        options = dist, drift, start, tau, states, digits, exact, reference, estimate, estimator
        if self.statistic == "mean" and all(map(operator.is_, options, _DEFAULTS)):  # quickly
            law = Gaussian(constant("shift", shift), constant("scale", scale, above=0), self.n)
            return RunLength(NystromLaw(self._scheme(), Timeline(STANDARD, law)))
        if self.statistic == "mean" or not self._statistic.discrete:
            precision = inexact(digits, exact)
        elif states is not None:
            raise ValueError(f"states does not go with {self.statistic}, which has a lattice")
        else:
            formula = digits is None and (is_sympy(shift) or is_sympy(scale))
            precision = Precision.of(digits, exact or formula)
        points = self._timeline(shift, scale, dist, start, tau, drift)
        phase1 = Phase1.of(reference, estimate, estimator)
        if states is None:
            return self._length(self._scheme(), points, scale, precision, phase1)
        if digits is not None or phase1:
            other = "reference" if phase1 else "digits"
            raise ValueError(f"give states or {other}, not both: the chain is an approximation")
        return brook_evans(self._scheme(), states, points)

    @property
    def _control(self) -> PointLaw | None:
        """The in-control law, unless the plotted value is in sigmas already."""
        return None if self.statistic == "mean" else self._statistic.law()

    @property
    def _sign(self) -> int:
        return -1 if self.sided == "lower" else 1

    def _check_shared(self) -> None:
        if self.statistic != "mean" or type(self.n) is not int or self.n != 1:
            self._check_statistic()
        if self.shewhart is not None:
            self._set(shewhart=constant("shewhart", self.shewhart, above=0))

    def _sided(self, low: T, high: T) -> tuple[T | None, T | None]:
        return None if self.sided == "upper" else low, None if self.sided == "lower" else high

    def _signals(self, means: Means, *found: Signal) -> tuple[Signal, ...]:
        """These and those of the limit for one point, in order."""
        if self.shewhart is not None:
            limits = self._sided(-float(self.shewhart), float(self.shewhart))
            alone = beyond(means.standardised, limits, means.samples.index)
            found += tuple(signal._replace(rule=f"shewhart {signal.rule}") for signal in alone)
        return tuple(sorted(found))


def inexact(digits: int | None, exact: bool) -> Precision:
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
    shift = constant("for_shift", for_shift)
    if shift == 0 or sided == ("upper" if shift < 0 else "lower"):
        raise ValueError(f"for_shift must be one that sided={sided!r} can detect, not {for_shift}")
    return shift


def quickest(
    designed: Callable[[float], Any], shift: Any, low: float, high: float, dist: object
) -> Any:
    """Among the charts designed for constants in a range, the one with the least ARL at a shift."""
    from scipy.optimize import minimize_scalar

    def delay(log: float) -> float:
        return designed(math.exp(log)).arl(shift, dist=dist)

    bounds = math.log(low), math.log(high)
    found = minimize_scalar(delay, bounds=bounds, method="bounded", options={"xatol": 1e-5})
    # The minimum is flat, so more than four digits of its place would mean nothing.
    return designed(min(max(float(f"{math.exp(found.x):.4g}"), low), high))
