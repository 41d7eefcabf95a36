"""From any update rule to its run length: the choice of a solver.

| the plotted points | real parts of the state | solver |
| --- | --- | --- |
| whole numbers | any | a finite chain on the values that they take |
| continuous | none | a finite chain on the zones between the conditions' zeros |
| continuous | one | an integral equation |
"""

import math
from collections.abc import Mapping
from functools import cached_property

from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._modes import TracedRule, without_idle_parts
from exactrl.schemes._rule import NotComputable
from exactrl.schemes._states import describe_position
from exactrl.solvers._machine_run_length import machine_run_length
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.finite._rule_on_lattice import LatticeMachine
from exactrl.solvers.finite._rule_on_zones import DriftingZoneLaw, ZoneMachine
from exactrl.solvers.integral.general._equation import Equation
from exactrl.solvers.integral.general._law import CollocationLaw
from exactrl.statistics._lattice import Discrete
from exactrl.statistics._law import Timeline
from exactrl.statistics._statistic import Statistic

MAX_REAL_MODES = 200
"""Of a state that also has a real part. Each takes a panel or more of the limit on nodes."""
_FLOAT_DIGITS = 13  # a result has no more than these, if a constant was rounded to a float


class NeverSignals(NotComputable):
    """No branch of the update signals."""

    def __str__(self) -> str:
        return self.reason


class UpdateRuleScheme(Scheme):
    """A traced rule, with its statistic for each sample size that it sets, or else under None."""

    def __init__(
        self, traced: TracedRule, n: int, statistics: Mapping[int | None, Statistic]
    ) -> None:
        if not traced.signal_names:
            raise NeverSignals(
                "the chart can never signal: whatever the points, update returns no signal from "
                "any state that can be reached"
            )
        self.traced, self._n, self._statistics = without_idle_parts(traced), n, statistics

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        traced = self.traced
        self._require_digits(precision)
        if self._lattice_machine:
            return machine_run_length(self._lattice_machine, points, precision)
        if traced.dimension == 0:
            machine = ZoneMachine(traced, self._n, [points.before, points.final])
            if not points.drift:
                return machine_run_length(machine, points, precision)
            if precision.exact:
                raise AccuracyError("with a drift there is no formula: use digits")
            return RunLength(DriftingZoneLaw(traced, machine, points), precision)
        if precision.exact:
            raise AccuracyError(
                f"there is no formula, because {self._real_parts} is real and so the run length "
                "comes from an integral equation: use digits"
            )
        return RunLength(CollocationLaw(traced, self._equation, points), precision)

    @cached_property
    def _lattice_machine(self) -> LatticeMachine | None:
        statistics = {size: x for size, x in self._statistics.items() if isinstance(x, Discrete)}
        return LatticeMachine(self.traced, self._n, statistics) if statistics else None

    @cached_property
    def _equation(self) -> Equation:
        traced = self.traced
        if traced.dimension > 1:
            raise NotComputable(
                f"the state has {traced.dimension} real parts, {self._real_parts}, and run lengths "
                "are computed for one"
            )
        if len(traced.branches) > MAX_REAL_MODES:
            raise NotComputable(
                f"beside its real part the state takes {len(traced.branches):,} values, and the "
                f"limit is {MAX_REAL_MODES}"
            )
        return Equation(traced, self._n)

    @property
    def _real_parts(self) -> str:
        most = max(self.traced.variables.values(), key=len)
        return " and ".join(describe_position(variable.name) for variable in most)  # type: ignore[arg-type]

    def _require_digits(self, precision: Precision) -> None:
        """Refuse more digits than the update's own numbers have."""
        digits = math.inf if precision.exact else precision.digits or 0
        if self.traced.rounded and digits > _FLOAT_DIGITS:
            raise AccuracyError(
                f"{precision} cannot be had, because a number is rounded to a float at "
                f"{self.traced.rounded}: compute it from the chart's constants, with numpy's exp, "
                "log and sqrt"
            )
