"""From any update rule to its run length: the choice of a solver.

| the plotted points | real parts of the state | solver |
| --- | --- | --- |
| whole numbers | any | a finite chain on the values that they take |
| continuous | none | a finite chain on the zones between the conditions' zeros |
| continuous | one | an integral equation |
| continuous | two, or three if linear | see `_several_states.py` |

For an average over Phase I, the last two also solve many laws at once, and find by themselves how
fast the ARL grows with the error of the estimates.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Array, Floats
from exactrl.runlength._costs import Cost
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.schemes._modes import TracedRule, without_idle_parts
from exactrl.schemes._rule import NotComputable
from exactrl.schemes._states import describe_position
from exactrl.solvers._machine_run_length import machine_run_length
from exactrl.solvers._point_costs import PointCosts
from exactrl.solvers._scheme import Batch, Bounds, Measure, Scheme
from exactrl.solvers.finite._many_chains import measure_chains
from exactrl.solvers.finite._rule_on_lattice import LatticeMachine
from exactrl.solvers.finite._rule_on_zones import DriftingZoneLaw, ZoneMachine
from exactrl.solvers.finite._zone_growth import ZoneGrowth
from exactrl.solvers.integral._refinement import RefinedLaw
from exactrl.solvers.integral.general._equation import Axes, Equation
from exactrl.solvers.integral.general._large_deviations import GridGrowth
from exactrl.solvers.integral.general._law import CollocationLaw, axes_of
from exactrl.solvers.integral.general._layout import Layout
from exactrl.solvers.integral.general._many_laws import ManyLaws
from exactrl.solvers.integral.general._symmetry import is_symmetric
from exactrl.statistics._errors import TailRates
from exactrl.statistics._lattice import Discrete
from exactrl.statistics._law import Gaussian, PointLaw, Timeline
from exactrl.statistics._sample_sizes import BySampleSize
from exactrl.statistics._statistic import Statistic

MAX_REAL_MODES = 200
"""Of a state that also has a real part. Each takes a panel or more of the limit on nodes."""
_MAX_BATCHED_MOVES = 20_000  # each is an array over Phase I, and so is whatever elimination adds
_MAX_BATCHED_ENTRIES = 4e8  # of the matrices of a real state, which take about half a minute
_LARGE_CHAIN = 100  # with more states, a quick average over Phase I can afford only four digits
_FLOAT_DIGITS = 13  # a result has no more than these, if a constant was rounded to a float
# Errors of the centre, in deviations of a point, and the true sigma over its estimate, falling.
_TRIED_OFFSETS = (0, 0.25, 0.5, 1, 2)
_TRIED_FACTORS = np.geomspace(1.8, 0.55, 10)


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
        self._recent_batches: list[ManyLaws] = []

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        """The run length, by the method that suits the rule's state and the law of the points."""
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
        if traced.dimension > 1:
            from exactrl.solvers._several_states import several_states_run_length

            return several_states_run_length(traced, self._n, points, precision)
        return RunLength(CollocationLaw(traced, self._equation, points), precision)

    # The next methods serve the average over estimated parameters. `Scheme` says what each means.

    def mirrored(self) -> bool:
        """Only a real state is tested, since a chain of arrays takes little time anyway."""
        if not self.traced.dimension:
            return False
        with DOUBLE.active():
            return is_symmetric(self._equation, self._layout.trial_mesh, self._axes)

    def arl_rises_as_points_shrink(self) -> bool:
        return self._arl_rises

    @cached_property
    def _arl_rises(self) -> bool:
        """Nothing is known of a user's chart, so this is tested on a grid of estimates."""
        if not self.mirrored() or self.traced.sizes:
            return False
        offsets, factors = np.meshgrid(_TRIED_OFFSETS, _TRIED_FACTORS)
        points = Timeline(Gaussian(), Gaussian())
        with suppress(AccuracyError), DOUBLE.active():
            given = offsets.ravel(), factors.ravel(), lambda run: run.moments(1)
            (arls,) = self.measured(DOUBLE, points, *given, np.full(offsets.size, 5.0))
            return bool((np.diff(arls.reshape(offsets.shape), axis=0) > 0).all())
        return False

    def is_vectorised(self, points: Timeline) -> bool:
        return not (points.drift and self.traced.dimension)

    def cheaper_with_fewer_digits(self, points: Timeline) -> bool:
        return self.traced.dimension > 0

    def has_logarithms(self, points: Timeline) -> bool:
        return self.traced.dimension == 0

    def log_cost(self, points: Timeline, factors: Floats) -> float:
        """Every four states of the chain add about the cost of a chart with one."""
        return super().log_cost(points, factors) * (1 + len(self.traced.branches) / 4)

    def for_preview(self, points: Timeline) -> tuple[Scheme, int]:
        is_small = self.traced.dimension == 0 and len(self.traced.branches) <= _LARGE_CHAIN
        return self, 7 if is_small else 4

    def measured_together(
        self,
        ar: Arithmetic,
        points: Timeline,
        offsets: Array,
        factors: Array,
        measure: Measure,
        digits: Floats,
    ) -> Iterable[Batch]:
        """The measure under many offsets and factors at once, or no batch if it cannot be so."""
        if self.traced.dimension:
            if ar is not DOUBLE:
                return []
            nodes = self._layout.trial_mesh.size
            if len(offsets) * nodes**2 > _MAX_BATCHED_ENTRIES:
                raise NotComputable(
                    f"an average over Phase I would take {len(offsets):,} integral equations of "
                    f"{nodes:,} nodes, which is too much: estimate only the center or only sigma"
                )
            return self._many_laws(points).measured(offsets, factors, measure, digits)
        machine = self._zone_machine
        if machine.table.moves.size > _MAX_BATCHED_MOVES:
            raise NotComputable(
                f"an average over Phase I is computed for at most {_MAX_BATCHED_MOVES:,} moves "
                f"among the chart's states, and it has {machine.table.moves.size:,}"
            )
        kinds: tuple[Cost, Cost] = "interval", "size"
        costs = {cost: cast(list, machine.costs(ar, cost, False)) for cost in kinds}
        chain_of = partial(machine.chains, ar, possible=machine.possible(points.final))
        return [measure_chains(ar, chain_of, points, offsets, factors, measure, costs)]

    def law_to_digits(self, points: Timeline, digits: float | None) -> Law:
        law = self.run_length(points)._law
        if isinstance(law, RefinedLaw):
            law.digits = digits
        return law

    def large_deviation_rate(self, rests: Floats, errors: TailRates) -> Floats:
        return self._growth.rate(rests)

    def large_deviation_bounds(self, rests: Floats, errors: TailRates) -> Bounds:
        return self._growth.rate_bounds(rests)

    def bounded_points_bounds(self, floor: float) -> Bounds:
        return self._growth.bounded_points

    def _many_laws(self, points: Timeline) -> ManyLaws:
        """One average calls `measured` many times, and should lay out its meshes only once."""
        recent = self._recent_batches
        batch = next((each for each in recent if each.points is points), None)
        if batch is None:
            batch = ManyLaws(self._equation, points)
            self._recent_batches = [*recent[-1:], batch]  # with tau, an average needs two
        return batch

    @cached_property
    def _growth(self) -> GridGrowth | ZoneGrowth:
        first = next(iter(self._statistics.values()))
        costs = PointCosts(replace(first, n=self._n), self._statistics)
        with DOUBLE.active():
            if self.traced.dimension == 0:
                return ZoneGrowth(self._zone_machine, self._in_control, costs)
            return GridGrowth(self._equation, self._layout, self._axes, costs)

    @cached_property
    def _layout(self) -> Layout:
        """The panels for normal data in control."""
        return Layout(self._equation, [self._axes], DOUBLE.aim)

    @cached_property
    def _axes(self) -> Axes:
        return axes_of(DOUBLE, self._in_control)

    @cached_property
    def _zone_machine(self) -> ZoneMachine:
        """That for normal data, under which every change leaves the same zones possible."""
        return ZoneMachine(self.traced, self._n, [self._in_control])

    @cached_property
    def _in_control(self) -> PointLaw:
        laws = {size: statistic.law() for size, statistic in self._statistics.items()}
        return laws[None] if None in laws else BySampleSize(cast(dict, laws), self._n)

    @cached_property
    def _lattice_machine(self) -> LatticeMachine | None:
        statistics = {size: x for size, x in self._statistics.items() if isinstance(x, Discrete)}
        return LatticeMachine(self.traced, self._n, statistics) if statistics else None

    @cached_property
    def _equation(self) -> Equation:
        traced = self.traced
        if traced.dimension > 1:
            raise NotComputable(
                f"the state has {traced.dimension} real parts, {self._real_parts}, and an average "
                "over Phase I is computed for one"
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
