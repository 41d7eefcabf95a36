"""The run length of an EWMA of whole numbers: bounds on its mean, and estimates of the rest."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, cast

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Number
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Kind, Law
from exactrl.runlength._stepping import SteppedRun
from exactrl.solvers.odoni._bounds import CarriedBounds, zero_state_bounds
from exactrl.solvers.odoni._cells import CellGrid, CellStep, row_count
from exactrl.solvers.odoni._estimate import estimated_run
from exactrl.solvers.odoni._ewma import LatticeEwma
from exactrl.solvers.odoni._exact_points import ExactPoints
from exactrl.statistics._lattice import Lattice
from exactrl.statistics._law import Timeline

_WIDEST_BOUNDS = 1.01  # the largest ratio of two bounds whose middle is worth giving
_FLOAT_DIGITS = 15


class LatticeEwmaLaw(Law):
    """Its moments and probabilities are estimates. Only `bounds` is sure."""

    account = (
        "An EWMA of whole numbers takes infinitely many values. Its range is cut into cells, from "
        "which a lower and an upper bound on the ARL follow (Odoni 1969). The mean is the middle of"
        " those bounds. The other figures are estimates."
    )
    method = "guaranteed bounds on the ARL; other figures to about 4 digits"

    def __init__(self, chart: LatticeEwma, points: Timeline) -> None:
        self._chart, self._points, self._final = chart, points, cast(Lattice, points.final)
        self._can_signal = chart.can_signal(self._final.values)
        require_sure_ending(chart, self._final.values)

    @cached_property
    def _grid(self) -> CellGrid:
        row_count(self._chart)  # which refuses a chart that is too large
        return CellGrid.coarse(self._chart, ExactPoints(self._chart))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Two numbers between which the ARL lies, within 1% of each other."""
        low, high = self._any_bounds()
        _require_close(low, high)
        return low, high

    def surely_reaches(self, arl: float) -> bool:
        """Whether the lower bound is at least this. It is often quicker than `bounds`."""
        low, high = self._any_bounds(enough=arl)
        if low < arl:
            _require_close(low, high)
        return low >= arl

    def _any_bounds(self, enough: float = math.inf) -> tuple[float, float]:
        if not self._can_signal:
            return math.inf, math.inf
        step, points = CellStep(self._grid, self._final), self._points
        if points.delayed:
            tau, restart = points.tau or math.inf, points.start == "cyclical"
            guess = float(self._run.moments(1)[0])
            return CarriedBounds(step).delayed(cast(Lattice, points.before), tau, restart, guess)
        if self._chart.widths:
            return CarriedBounds(step).from_start()
        return zero_state_bounds(step, enough)

    @cached_property
    def _run(self) -> SteppedRun:
        return estimated_run(self._grid, self._points)[0]

    def finite(self, order: int) -> bool:
        return self._can_signal

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        return (1, 0) if self._can_signal else (0, 1)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        """They are passed as full floats, for `BoundedRunLength` to round."""
        if ar is not DOUBLE:
            raise AccuracyError("the run length of this EWMA is too nearly constant: use simulate")
        return self._run.moments(order, skip), _FLOAT_DIGITS

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if not self._can_signal:
            return [ar.number(1 if kind == "sf" else 0)] * len(steps)
        return self._run.probabilities(ar, kind, steps)


def require_sure_ending(chart: LatticeEwma, values: range) -> None:
    """Refuse a chart whose runs neither all end nor all last for ever."""
    if chart.limits_at(1) and not chart.can_signal(values):
        raise AccuracyError(
            "only the narrow first limits can be passed, so a run may never end, and that is not "
            "computed: use simulate"
        )


def _require_close(low: float, high: float) -> None:
    if high > _WIDEST_BOUNDS * low:
        raise AccuracyError(f"the ARL is somewhere from {low:.3g} to {high:.3g}: use simulate")


class RoundedRunLength(RunLength[float]):
    """A run length that has fewer digits than a float, and shows only those."""

    def _rounded(self, value: float) -> float:
        return float(f"{value:.4g}")

    def _known_figures(self) -> dict[str, Any]:
        known = super()._known_figures().items()
        return {name: x if name == "median" else self._rounded(x) for name, x in known}

    def moment(self, order: int) -> float:
        return self._rounded(super().moment(order))

    def _spread(self, *, root: bool) -> float:
        return self._rounded(super()._spread(root=root))

    def _at_steps(self, kind: Kind, steps: Sequence[Any]) -> dict[float, Any]:
        return {t: self._rounded(p) for t, p in super()._at_steps(kind, steps).items()}

    def _generating(self, precision: Precision, z: Any) -> float:
        return self._rounded(super()._generating(precision, z))


class BoundedRunLength(RoundedRunLength):
    """The run length of an EWMA of whole numbers. Only its mean has bounds."""

    _law: LatticeEwmaLaw

    def bounds(
        self, digits: int | None = None, *, of: str = "mean", at: object = None
    ) -> tuple[float, float]:
        """Two numbers between which the ARL is sure to lie. Their gap cannot be chosen."""
        if digits is not None or of != "mean" or at is not None:
            raise AccuracyError(
                "an EWMA of counts has bounds only for its mean, and their gap cannot be chosen: "
                "call bounds() with no arguments"
            )
        low, high = self._law.bounds
        if low == math.inf:
            return low, high
        unit = Fraction(10) ** (self._decimals + 1)
        return float(math.floor(low * unit) / unit), float(math.ceil(high * unit) / unit)

    def _known_figures(self) -> dict[str, Any]:
        known = {name: x for name, x in super()._known_figures().items() if name != "mean"}
        return known | ({"mean": self.mean()} if "bounds" in vars(self._law) else {})

    def _surely_reaches(self, arl: float) -> bool:
        return self._law.surely_reaches(arl)

    @property
    def _decimals(self) -> int:
        """The first decimal place at which the bounds differ by 1 or more."""
        low, high = self._law.bounds
        return -math.floor(math.log10(high - low))

    @property
    def error(self) -> float:
        """The distance from `mean()` to the further of the bounds."""
        if not self._law.finite(1):
            return 0.0
        return max(abs(end - self.mean()) for end in self.bounds())

    def mean(self) -> float:
        """The middle of the bounds, with no more than its last digit in doubt."""
        low, high = self._law.bounds
        return round((low + high) / 2, self._decimals) if low < math.inf else low

    def moment(self, order: int) -> float:
        return self.mean() if order == 1 else super().moment(order)
