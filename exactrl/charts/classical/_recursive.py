"""What the EWMA and the CUSUM have in common."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from exactrl.charts.classical._base import ChartOfMeans
from exactrl.numerics._checks import choice, constant
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._steady import STARTS
from exactrl.solvers.recursion._brook_evans import brook_evans
from exactrl.solvers.recursion._law import Recursion
from exactrl.statistics._law import Gaussian, Timeline

SIDES = ("two", "upper", "lower")
STANDARD = Gaussian()
IN_CONTROL = Timeline(STANDARD, STANDARD)


class Recursive(ChartOfMeans):
    """A chart of normal sample means whose statistic is a recursion."""

    sided: str

    @abstractmethod
    def _scheme(self) -> Recursion:
        """The recursion of the chart, or of its mirror image if it is a lower one."""

    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        start: str = "zero",
        states: int | None = None,
        digits: int | None = None,
        exact: bool = False,
    ) -> RunLength:
        """The run length for normal data whose in-control mean and deviation are known."""
        start, precision = choice("start", start, STARTS), inexact(digits, exact)
        shift = -constant("shift", shift) if self.sided == "lower" else shift
        points = Timeline(STANDARD, self._statistic.law(shift, scale), start)
        if states is None:
            return self._scheme().run_length(points, precision)
        if digits is not None:
            raise ValueError("give states or digits, not both: the chain is an approximation")
        return brook_evans(self._scheme(), states, points)

    def _bounds(self, center: float, reach: float) -> tuple[float | None, float | None]:
        return (
            None if self.sided == "upper" else center - reach,
            None if self.sided == "lower" else center + reach,
        )


def inexact(digits: int | None, exact: bool) -> Precision:
    precision = Precision.of(digits, exact)
    if exact:
        raise AccuracyError("the run length of an EWMA or CUSUM has no formula: use digits")
    return precision


def shift_to_detect(name: str, value: Any, for_shift: Any, sided: str) -> Any:
    """`for_shift`, checked against the constant that it is to choose."""
    if (value is None) == (for_shift is None):
        raise ValueError(f"give either {name}, or for_shift to have the best {name} chosen")
    if for_shift is None:
        return None
    shift = constant("for_shift", for_shift)
    if shift == 0 or sided == ("upper" if shift < 0 else "lower"):
        raise ValueError(f"for_shift must be one that sided={sided!r} can detect, not {for_shift}")
    return shift


def quickest(designed: Callable[[float], Any], shift: Any, low: float, high: float) -> Any:
    """Among the charts designed for constants in a range, the one with the least ARL at a shift."""
    from scipy.optimize import minimize_scalar

    def delay(log: float) -> float:
        return designed(math.exp(log)).arl(shift)

    bounds = math.log(low), math.log(high)
    found = minimize_scalar(delay, bounds=bounds, method="bounded", options={"xatol": 1e-5})
    # The minimum is flat, so more than four digits of its place would mean nothing.
    return designed(min(max(float(f"{math.exp(found.x):.4g}"), low), high))
