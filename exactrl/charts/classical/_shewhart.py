"""The Shewhart chart as users see it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Any, Self, cast

import numpy as np
from scipy.special import ndtr

from exactrl.charts._base import KINDS
from exactrl.charts.classical._base import Means
from exactrl.charts.classical._estimated import Phase1, Target
from exactrl.charts.classical._finite_design import calibrate_finite
from exactrl.charts.classical._lines import DECIMALS, Lines, Pair, limits_of
from exactrl.charts.classical._plotting import Plotting
from exactrl.charts.classical._whole import WholeShewhart
from exactrl.charts.classical._whole_lines import WholeLines
from exactrl.monitoring._run import Run, Signal, signals_of
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import choice, constant, has_symbols, is_sympy, real
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Floats, Ints
from exactrl.rules._order import MovingRange
from exactrl.rules._parse import RuleLike, parse_rule, spelling
from exactrl.rules._rules import LIMIT, Letter, Rule
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._overloads import by_precision
from exactrl.solvers._limits import balance, tail_point
from exactrl.solvers.finite._runs_rules import RunsRuleScheme


@dataclass(frozen=True)
class Shewhart(Plotting, name="shewhart"):
    """A chart of single values, sample means, spreads, counts or ranks, with any runs rules.

    Parameters
    ----------
    rules
        we, nelson, we1 to we4, nelson1 to nelson8, K-of-W@C, trend-N, alternate-N, mr@C, 1-of-1,
        K-of-W-dr, K-of-W-kl, or several joined by commas.
    L
        The control limit, in sigmas of the plotted statistic. Every zone is scaled by L / 3.
    head_start
        Points that count as plotted just before the first, in the units of limits.
    limits
        (lower, upper) in place of the limits at L, with None for a side that has none; in the
        command, LOWER:UPPER. They are in a mean's own sigmas, or for a spread with sigma as 1. To
        have them designed: probability or unbiased.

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

    _on_lattice = WholeShewhart
    _constants, _usual = ("L",), {"L": 3.0}
    _quiet = ("statistic", "limits")

    def __post_init__(self) -> None:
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
        if len(self._gaps) > 1:
            raise ValueError(f"rules may have only one limit on the moving range, unlike {rule}")
        if self.limits and LIMIT not in self._cuts:
            raise ValueError(f"limits need a rule that uses them, such as we1, unlike {rule}")
        if self.head_start and self._signals(np.empty(0), np.empty(0, int)):
            raise ValueError(f"head_start must not itself contain a signal: {self.head_start}")

    @classmethod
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
        statistic: str = "mean",
        limits: str = "sigma",
        sided: str = "two",
        reference: int | None = None,
        guarantee: float | None = None,
        estimate: str = "both",
        estimator: str | None = None,
    ) -> Self:
        """The chart whose zones, all scaled alike, meet one in-control target.

        Parameters
        ----------
        limits
            sigma; probability, for equal chances beyond the two; or unbiased, for an ARL that
            peaks in control.
        arl0
            The in-control ARL. With no target, design takes 370, and the other commands L = 3.
        sided
            two; or, with probability limits, upper or lower.

        Examples
        --------
        >>> round(Shewhart.design("we1,we2", arl0=370).L, 4)
        3.1549
        """
        like = cls(rules, n=n, head_start=head_start, statistic=statistic)
        kind = choice("limits", limits, KINDS)
        sided = choice("sided", sided, ("two", "upper", "lower"))
        if sided != "two" and kind != "probability":
            raise ValueError(
                f"sided={sided!r} goes with limits='probability'; to set one limit yourself, give "
                "limits with none for the other"
            )
        if not any(like._cuts) and not like._gaps:
            raise ValueError(
                f"rules {like.rules} have no zones to scale: the ARL0 is "
                f"{like.run_length(dist=dist).mean():.7g} whatever L is"
            )
        goal = Target.given(arl0, median, quantile, reference, guarantee, estimate, estimator)
        law = like._statistic.law(0, 1, dist)
        # At a round L, a round head start might be on a zone's line, where it has no run length.
        guesses = [3.000123 if like.head_start else 3.0]
        if whole := like._whole:
            if kind == "unbiased":
                raise ValueError("whole numbers have no unbiased limits: use probability limits")
            return whole.designed(goal, dist, sided if kind == "probability" else None)

        def chart(L: float, tilt: float) -> Shewhart:
            """The tails are those of a normal point beyond tilt - L and tilt + L."""
            if kind == "sigma":
                return replace(like, L=L)
            lower, upper = (
                None if sided == other else tail_point(law, side, ndtr(-L - side * tilt))
                for side, other in ((-1, "upper"), (1, "lower"))
            )
            return replace(like, L=L, limits=(lower, upper))

        @cache
        def designed(tilt: float) -> Shewhart:
            def length(L: float) -> RunLength:
                return goal.length(like, chart(L, tilt)._scheme(), like._timeline(dist=dist))

            most = 1e12 if kind == "sigma" else 20
            guesses.append(calibrate_finite(goal, length, "L", guesses[-1], 1e-6, most))
            return chart(guesses[-1], tilt)

        if kind != "unbiased":
            return cast(Self, designed(0))
        unit = 1 if like._statistic.watches == "shift" else 0.25
        return cast(Self, designed(balance(lambda tilt: designed(tilt)._slope(dist, unit))))

    @by_precision
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: Any = "normal",
        start: str = "zero",
        digits: int | None = None,
        exact: bool = False,
        drift: float = 0,
        tau: int = 0,
        reference: int | None = None,
        estimate: str = "both",
        estimator: str | None = None,
    ) -> RunLength:
        """The run length for a known centre and sigma, or averaged over a `reference` of so many.

        For means, `dist` is the in-control distribution of the plotted statistic, on the chart's
        scale of sigmas. A shift of the observations moves it by shift times the root of n.

        Parameters
        ----------
        drift
            Point t of the change, from 1, is shifted by a further t times this.
        tau
            The change comes after so many points without a signal, and the run is counted from
            there.
        """
        precision = Precision.of(digits, exact)
        if digits is None and (is_sympy(shift) or is_sympy(scale)):
            precision = Precision.of(exact=True)
        points = self._timeline(shift, scale, dist, start, tau, drift, precision.exact)
        phase1 = Phase1.of(reference, estimate, estimator)
        return self._length(self._scheme(), points, scale, precision, phase1)

    def arl(self, shift: Any = 0, **conditions: Any) -> Any:
        if self._whole or self._listed(conditions) or has_symbols(conditions.get("scale")):
            return super().arl(shift, **conditions)
        shifts, scheme = np.asarray(shift), self._scheme()
        plain = self.statistic == "mean" and not (self.head_start or self.limits or scheme.ordinal)
        plain = plain and conditions.keys() <= {"scale", "dist"}
        if not (plain and shifts.ndim and shifts.dtype.kind in "fiu" and np.isfinite(shifts).all()):
            return super().arl(shift, **conditions)
        moves, points = shifts.ravel() * np.sqrt(self.n), self._timeline(0, **conditions)
        with DOUBLE.active():
            arls = scheme.measured(DOUBLE, points, -moves, 1, lambda each: each.moments(1))[0]
        doubtful = ~(arls < (1e4 if points.final.pointwise else 1e290))
        arls[doubtful] = super().arl(shifts.ravel()[doubtful], **conditions)
        return arls.reshape(shifts.shape)

    def _course(self, means: Means) -> Run[Self]:
        placed = self._lines

        def height(cut: Fraction) -> float | None:
            line = placed.drawn(cut)
            return None if line is None else float(means.origin + means.unit * line)

        lines = {"center": means.center}
        for cut in self._cuts:
            if 0 < abs(cut) != LIMIT and (level := height(cut)) is not None:
                lines[f"{'upper' if cut > 0 else 'lower'} zone {float(abs(cut)):g}"] = level
        limits = height(Fraction(-LIMIT)), height(Fraction(LIMIT))
        signals = self._signals(means.scaled, means.samples.index)
        return Run(self, means.samples, means.values, limits, signals, self._statistic.label, lines)

    def _runner(self) -> Runner:
        from exactrl.charts.classical._runners import ShewhartRunner
        from exactrl.charts.classical._whole_runners import WholeShewhartRunner

        if self._whole:
            return WholeShewhartRunner(self)
        return ShewhartRunner(self, self._rule, self._lines)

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
    def _gaps(self) -> list[Fraction]:
        return [each.c for each in self._rule.members if isinstance(each, MovingRange)]

    @property
    def _lines(self) -> Lines:
        assert not isinstance(self.limits, str)
        kind: Any = WholeLines if self._whole else Lines
        return kind(self._statistic, self.L, self.limits)

    def _scheme(self) -> RunsRuleScheme:
        if whole := self._whole:
            return whole
        lines, head = self._lines, [real("head_start", x) for x in self.head_start]
        bounds = [lines.at(cut) for cut in self._cuts]
        return RunsRuleScheme(self._rule, bounds, head, next(map(lines.length, self._gaps), None))

    def _signals(self, scaled: Floats, index: Ints) -> tuple[Signal, ...]:
        """The signals among some points. Those of the head start are numbered from 0 down."""
        lines, numbers = self._lines, np.append(np.arange(1 - len(self.head_start), 1), index)
        values = np.append(np.array(self.head_start, dtype=float), scaled)
        if self._whole:
            return signals_of(self._rule, self._whole.letters(values, numbers), numbers)
        points = lines.sigmas(values)
        steps = np.sign(np.diff(np.round(points, DECIMALS), prepend=np.round(points[0], DECIMALS)))
        moves = np.append(0, np.round(abs(np.diff(points)), DECIMALS) * (np.diff(numbers) == 1))
        return signals_of(self._rule, Letter(None, lines.zoned(points), steps, moves), numbers)
