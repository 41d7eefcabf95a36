"""The Shewhart chart as users see it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Any, Self, cast

import numpy as np
from scipy.special import ndtr

from exactrl.charts._base import KINDS, MEAN
from exactrl.charts._design_digits import serves_digits
from exactrl.charts.classical._attainable import AttainableDesigns, probability_limits, sigma_limits
from exactrl.charts.classical._base import PlottedPoints, StatisticChart
from exactrl.charts.classical._finite_design import calibrate_finite
from exactrl.charts.classical._lines import Lines, Pair, limits_of, sides_of
from exactrl.charts.classical._other_laws import keeps_law
from exactrl.charts.classical._phase1_goal import Phase1Goal
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ESTIMATION, PLOTTED_DATA, SAMPLES, TARGETS
from exactrl.monitoring._run import Run, Signal, signals_of
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import choice, constant, has_symbols, integer, real
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._types import Floats, Ints
from exactrl.processes._arma import ARMA
from exactrl.rules._order import MovingRange
from exactrl.rules._parse import RuleLike, parse_rule, spelling
from exactrl.rules._rules import LIMIT, Letter, Rule
from exactrl.rules._wording import SignalPoint, rule_in_words
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._ties import compare
from exactrl.solvers._discrete_schemes import DiscreteRunsRules, zone_values
from exactrl.solvers._limits import tail_point, unbiasing_tilt
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.solvers.linear_gaussian import ewma_on
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._dependence import DependentPoints, MeanAndScale
from exactrl.statistics._lattice import Discrete

# At a round L, a round head start might be on a zone's line, where it has no run length.
_GUESS_WITH_HEAD_START = 3.000123
# About an estimated mean, the lines pass counts at almost any L. So L is found to 0.01, up to 50.
_STEPS_OF_L, _MOST_STEPS = 100, 5000
_LARGEST_L = {"sigma": 1e12, "probability": 20, "unbiased": 20}  # a normal tail at 20 is 1e-89
# Up to these ARLs, a chain that is solved for many shifts at once keeps ten digits. The first is
# for laws whose zones' chances are differences of SciPy's tails.
_TRUSTED_ARL_POINTWISE, _TRUSTED_ARL = 1e4, 1e290
_LARGEST_PLAIN = 1e6  # any larger number, or one that is not finite, goes through the usual checks


@documented(SAMPLES)
@dataclass(frozen=True)
class Shewhart(StatisticChart, name="shewhart"):
    """A chart of single values, sample means, spreads, counts or ranks, with any runs rules.

    Parameters
    ----------
    rules
        The rules by which the chart signals, joined by commas. The rule "we1" is one point beyond
        the limits. The Western Electric rules are "we1" to "we4", or together "we". Nelson's are
        "nelson1" to "nelson8", or together "nelson". With "K-of-W@C", K of the last W points are
        beyond C sigmas on one side. With "K-of-W-kl" they are on or beyond the same limit, and with
        "K-of-W-dr" either limit, as with "1-of-1". With "trend-N", N points in a row rise or fall,
        and with "alternate-N" they go up and down in turn. With "mr@C", a point is more than C
        sigmas from the one before.
    L
        The control limit, in standard deviations of the plotted statistic. The zones of all the
        rules are scaled with it, by L / 3.
    head_start
        Points that count as plotted just before the first, in the units of `limits`.
    limits
        The lower and the upper limit, in place of those at `L`. A side without a limit has None.
        For means they are in standard deviations of one mean, and for a spread they take sigma as
        1. The command takes them as LOWER:UPPER. It also takes "probability" or "unbiased", to have
        such limits designed.

    Examples
    --------
    >>> round(Shewhart(rules="we").run_length(shift=1).mean(), 8)
    9.22185996
    """

    rules: RuleLike = "we1"
    _: KW_ONLY
    n: int = 1
    L: float = 3.0
    head_start: Sequence[float] = ()
    statistic: str = "mean"
    limits: Pair | str | None = None

    _constants, _default_constants = ("L",), {"L": 3.0}
    _quiet = ("statistic", "limits")

    def __post_init__(self) -> None:
        """Check the constants, and that the rules can use the limits and the head start."""
        rule = parse_rule(self.rules)
        for member in rule.members:
            if not member._cuts() and not member._ordinal:
                raise ValueError(f"rules must be on zones or order, unlike {member}")
        self._check_statistic()
        points = np.asarray(self.head_start, dtype=object).ravel()
        self._set(
            rules=spelling(rule),
            L=constant("L", self.L, above=0),
            head_start=tuple(constant("head_start", point) for point in points),
            limits=None if self.limits is None else limits_of(self.limits),
        )
        if len(self._moving_ranges) > 1:
            raise ValueError(f"rules may have only one limit on the moving range, unlike {rule}")
        if self.limits and LIMIT not in self._cuts:
            raise ValueError(f"limits need a rule that uses them, such as we1, unlike {rule}")
        if self.head_start and self._signals(np.empty(0), np.empty(0, int)):
            raise ValueError(f"head_start must not itself contain a signal: {self.head_start}")

    @classmethod
    @keeps_law
    @serves_digits
    @documented(TARGETS, PLOTTED_DATA, ESTIMATION)
    def design(
        cls,
        rules: RuleLike = "we1",
        *,
        n: int = 1,
        head_start: Sequence[float] = (),
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        dist: Any = "normal",
        process: Any = None,
        statistic: str = "mean",
        limits: str = "sigma",
        sided: str = "two",
        outer: float | None = None,
        reference: int | None = None,
        guarantee: float | None = None,
        estimate: str = "both",
        estimator: str | None = None,
        digits: int | None = None,
    ) -> Self:
        """The chart whose limits and zones, all scaled alike, meet one in-control target.

        Parameters
        ----------
        arl0
            The target for the in-control average run length (ARL0). If no target is given, a design
            takes 370, but the other commands keep L = 3.
        limits
            The kind of limits. With "sigma" they are equally far from the in-control mean. With
            "probability" a point is equally likely to pass either. With "unbiased" they are placed
            so that the ARL is highest in control.
        sided
            Which limits the chart has: "two" for both or, with probability limits, "upper" or
            "lower".
        outer
            Hold the control limits at this many sigmas, and scale only the zones within them, by L
            / 3.

        Examples
        --------
        >>> round(Shewhart.design("we1,we2", arl0=370).L, 4)
        3.1549
        """
        like = cls(rules, n=n, head_start=head_start, statistic=statistic)
        kind, dist = choice("limits", limits, KINDS), like._data(dist, process)
        sided = choice("sided", sided, ("two", "upper", "lower"))
        if sided != "two" and kind != "probability":
            raise ValueError(
                f"sided={sided!r} goes with limits='probability'; to set one limit yourself, give "
                "limits with none for the other"
            )
        if not any(like._cuts) and not like._moving_ranges:
            raise ValueError(
                f"rules {like.rules} have no zones to scale: the ARL0 is "
                f"{like.run_length(dist=dist).mean():.7g} whatever L is"
            )
        goal = Phase1Goal.given(arl0, median, quantile, reference, guarantee, estimate, estimator)
        if outer is not None:
            like = like._with_outer_limits(outer, kind)
        if not like._statistic.discrete:
            return like._continuous_design(goal, kind, sided, dist)
        if kind == "unbiased":
            raise ValueError("whole numbers have no unbiased limits: use probability limits")
        statistic_itself = cast(Discrete, like._statistic)
        if kind == "probability":
            return probability_limits(like, statistic_itself, sided, dist).meeting(goal)
        if goal.phase1 and isinstance(statistic_itself, CountStatistic):
            usual = LIMIT * _STEPS_OF_L
            designs = AttainableDesigns(like, "L", _nth_step, _MOST_STEPS, usual)
            return designs.meeting(goal)
        return sigma_limits(like, statistic_itself, like._rule, dist).meeting(goal)

    def _with_outer_limits(self, outer: float, kind: str) -> Self:
        """This chart with its control limits fixed, so that L moves only the zones within them."""
        if kind != "sigma" or self._statistic.discrete:
            raise ValueError("outer goes with sigma limits for a continuous statistic")
        if LIMIT not in self._cuts or not any(0 < abs(cut) < LIMIT for cut in self._cuts):
            raise ValueError(
                f"outer needs a rule on the limits and one on a zone within them, such as we1,we2, "
                f"unlike {self.rules}"
            )
        mean, sd = (0, 1) if self.statistic == "mean" else self._statistic.moments()
        reach = constant("outer", outer, above=0) * sd
        return replace(self, limits=(mean - reach, mean + reach))

    def _continuous_design(self, goal: Phase1Goal, kind: str, sided: str, dist: Any) -> Self:
        """The chart like this one, with limits of a kind that meet a goal."""
        points = self._points(dist=dist)
        law = points.marginal if isinstance(points, DependentPoints) else points.before
        guesses = [_GUESS_WITH_HEAD_START if self.head_start else 3.0]

        def chart(L: float, tilt: float) -> Shewhart:
            """The tails are those of a normal point beyond tilt - L and tilt + L."""
            if kind == "sigma":
                return replace(self, L=L)
            lower = None if sided == "upper" else tail_point(law, -1, ndtr(-L + tilt))
            upper = None if sided == "lower" else tail_point(law, 1, ndtr(-L - tilt))
            return replace(self, L=L, limits=(lower, upper))

        @cache
        def designed(tilt: float) -> Any:
            def length(L: float) -> RunLength:
                return goal.length(self, chart(L, tilt)._scheme(), points)

            guesses.append(calibrate_finite(goal, length, "L", guesses[-1], 1e-6, _LARGEST_L[kind]))
            return chart(guesses[-1], tilt)

        if kind != "unbiased":
            return designed(0)
        unit = 1 if self._statistic.watches == "shift" else 0.25  # the ARL is steeper in a scale
        return designed(unbiasing_tilt(lambda tilt: designed(tilt)._log_arl_slope(dist, unit)))

    def _attainable(self, dist: object = "normal") -> AttainableDesigns:
        statistic = cast(Discrete, self._statistic)
        if not self.limits:
            return sigma_limits(self, statistic, self._rule, dist)
        return probability_limits(self, statistic, sides_of(self._lines.limits), dist)

    def _measure(
        self, measure: Callable[[RunLength], Any], shift: Any, conditions: dict[str, Any]
    ) -> Any:
        """As for any chart, except that the ARLs at many shifts are solved together."""
        if self._is_plain_on_ar1(shift, conditions):
            means = DependentPoints.of_means(conditions["process"], 1, MeanAndScale(shift, 1))
            return measure(ewma_on(means, 1, -self.L, self.L))
        if measure is not MEAN or not self._is_curve_of_one_chain(shift, conditions):
            return super()._measure(measure, shift, conditions)
        dist = self._data(conditions.get("dist", "normal"))
        shifts, points = np.asarray(shift), self._timeline(0, conditions.get("scale", 1), dist)
        offsets = -shifts.ravel() * np.sqrt(self.n)
        factor = np.asarray(1.0)  # the same for every shift
        try:
            with DOUBLE.active():
                (arls,) = self._scheme().measured(
                    DOUBLE, points, offsets, factor, lambda T: T.moments(1)
                )
        except TooLarge:  # a large chain is solved for one shift at a time
            return super()._measure(MEAN, shift, conditions)
        trusted = arls < (_TRUSTED_ARL_POINTWISE if points.final.pointwise else _TRUSTED_ARL)
        arls[~trusted] = super()._measure(
            MEAN, shifts.ravel()[~trusted], conditions | {"dist": dist}
        )
        return arls.reshape(shifts.shape)

    def _is_plain_on_ar1(self, shift: Any, conditions: dict[str, Any]) -> bool:
        """Whether this is the usual case on AR(1) data, where set-up would take most time."""
        model = conditions.get("process")
        if not isinstance(model, ARMA) or len(conditions) > 1 or model.order != (1, 0):
            return False
        if (self.rules, self.n, self.statistic) != ("we1", 1, "mean"):
            return False
        numbers = shift, self.L, *model.phi, model.sigma2, model.mean or 0
        are_floats = all(type(x) in (int, float) and abs(x) < _LARGEST_PLAIN for x in numbers)
        return are_floats and not (self.limits or self.head_start)

    def _is_curve_of_one_chain(self, shift: Any, conditions: dict[str, Any]) -> bool:
        """Whether these are many shifts of a mean, which one chain on the zones serves at once."""
        if self.statistic != "mean" or self.head_start or self.limits or self._has_order_rules:
            return False
        if self._listed(conditions) or has_symbols(conditions.get("scale")):
            return False
        shifts = np.asarray(shift)
        are_floats = shifts.ndim > 0 and shifts.dtype.kind in "fiu" and np.isfinite(shifts).all()
        return bool(are_floats) and conditions.keys() <= {"scale", "dist"}

    def _run_on(self, points: PlottedPoints) -> Run[Self]:
        """The points in the data's units, with a line for each cut of the rules."""
        placed = self._lines

        def height(cut: Fraction) -> float | None:
            line = placed.drawn(cut)
            return None if line is None else float(points.origin + points.unit * line)

        lines = {"center": points.center}
        for cut in self._cuts:
            level = height(cut) if 0 < abs(cut) != LIMIT else None
            if level is not None:
                lines[f"{'upper' if cut > 0 else 'lower'} zone {float(abs(cut)):g}"] = level
        limits = height(Fraction(-LIMIT)), height(Fraction(LIMIT))
        signals, label = self._signals(points.scaled, points.samples.index), self._statistic.label
        return Run(self, points.samples, points.values, limits, signals, label, lines)

    def _runner(self) -> Runner:
        from exactrl.charts.classical._runners import ShewhartRunner

        return ShewhartRunner(self, self._lines, self._discrete_scheme)

    @property
    def _by_rules(self) -> bool:
        """Whether all that it remembers are the points behind its rules."""
        return not self.head_start

    @property
    def _rule(self) -> Rule:
        return parse_rule(self.rules)

    @property
    def _cuts(self) -> list[Fraction]:
        return sorted(self._rule._cuts())

    @property
    def _has_order_rules(self) -> bool:
        """Whether any rule compares a point with the one before."""
        return any(member._ordinal for member in self._rule.members)

    @property
    def _moving_ranges(self) -> list[Fraction]:
        return [each.c for each in self._rule.members if isinstance(each, MovingRange)]

    @property
    def _lines(self) -> Lines:
        assert not isinstance(self.limits, str)
        return Lines(self._statistic, self.L, self.limits)

    @property
    def _discrete_scheme(self) -> DiscreteRunsRules | None:
        statistic = self._statistic
        if not isinstance(statistic, Discrete):
            return None
        head_start = tuple(integer("head_start", x, -(2**53)) for x in self.head_start)
        return DiscreteRunsRules(statistic, self._rule, self.L, self._lines.limits, head_start)

    def _scheme(self) -> RunsRuleScheme | DiscreteRunsRules:
        discrete = self._discrete_scheme
        if discrete:
            return discrete
        lines, head_start = self._lines, [real("head_start", x) for x in self.head_start]
        bounds = [lines.at(cut) for cut in self._cuts]
        moving_range = next(map(lines.length, self._moving_ranges), None)
        return RunsRuleScheme(self._rule, bounds, head_start, moving_range)

    def _signals(self, scaled: Floats, index: Ints) -> tuple[Signal, ...]:
        """The signals among some points. Those of the head start are numbered from 0 down."""
        numbers = np.append(np.arange(1 - len(self.head_start), 1), index)
        values = np.append(np.array(self.head_start, dtype=float), scaled)
        lines, discrete = self._lines, self._discrete_scheme
        if discrete:
            machine = discrete.machine()
            zones = zone_values(self._rule, np.array(machine.edges), values)
            largest_move = float(machine.gap)
        else:
            zones = lines.zoned(lines.sigmas(values))
            largest_move = float(max(self._moving_ranges, default=0)) * lines.scale[1]
        steps = moves = np.zeros(len(values))
        if self._has_order_rules:
            before = np.append(values[0], values[:-1])
            steps = compare(values, before)
            is_far = compare(abs(values - before), largest_move) > 0
            follows_on = np.diff(numbers, prepend=numbers[0]) == 1  # no range spans a gap
            moves = np.where(is_far & follows_on, np.inf, 0)
        return signals_of(self._rule, Letter(None, zones, steps, moves), numbers)

    @property
    def _placing(self) -> str | None:
        if self.limits:
            return None
        sigmas = f"{float(self.L):.4g} standard deviations of the plotted value"
        return f"The limits stand {sigmas} from the centre."

    def _reason(self, rule: str, point: SignalPoint) -> str:
        return rule_in_words(self._rule, rule, point, float(self.L))

    def _limits_in_words(self) -> dict[str, str]:
        if LIMIT not in self._cuts:
            return {}
        return self._limits_on_own_scale(*(self._lines.drawn(Fraction(x)) for x in (-LIMIT, LIMIT)))


def _nth_step(index: int) -> float:
    return (index + 1) / _STEPS_OF_L
