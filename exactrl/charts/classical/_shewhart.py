"""The Shewhart chart as users see it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from exactrl.charts.classical._base import MAX_N, ChartOfMeans
from exactrl.monitoring._run import Run, resumable, signals_of
from exactrl.numerics._checks import choice, constant, integer, is_sympy, real
from exactrl.numerics._precision import Precision
from exactrl.rules._parse import RuleLike, parse_rule, spelling
from exactrl.rules._rules import LIMIT, Letter, Rule
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._steady import STARTS
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.zones._scheme import Ruling
from exactrl.statistics._law import Timeline

_DECIMALS = 9  # in sigmas: points closer than this to a line, or to each other, are level with it


@dataclass(frozen=True)
class Shewhart(ChartOfMeans, name="shewhart"):
    """A chart of single values or sample means, with any runs rules.

    Parameters
    ----------
    rules
        we, nelson, we1 to we4, nelson1 to nelson8, K-of-W@C, trend-N, alternate-N, 1-of-1,
        K-of-W-dr, K-of-W-kl, or several joined by commas.
    L
        The control limit, in sigmas of the plotted statistic. Every zone is scaled by L / 3.
    head_start
        Points, in those sigmas, that count as plotted just before the first.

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

    _constants = ("L",)

    def __post_init__(self) -> None:
        rule = parse_rule(self.rules)
        for member in rule.members:
            if not member._cuts() and not member._ordinal:
                raise ValueError(f"rules must be on zones or order, unlike {member}")
        points = np.asarray(self.head_start, dtype=object).ravel()
        self._set(
            rules=spelling(rule),
            n=integer("n", self.n, 1, MAX_N),
            L=constant("L", self.L, above=0),
            head_start=tuple(constant("head_start", point) for point in points),
        )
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
    ) -> Self:
        """The chart whose zones, all scaled alike, meet one in-control target.

        Examples
        --------
        >>> round(Shewhart.design("we1,we2", arl0=370).L, 4)
        3.1549
        """
        like = cls(rules, n=n, head_start=head_start)

        if not any(like._cuts):
            raise ValueError(
                f"rules {like.rules} have no zones to scale: the ARL0 is "
                f"{like.run_length(dist=dist).mean():.7g} whatever L is"
            )

        def length(L: float) -> RunLength:
            return replace(like, L=L).run_length(dist=dist)

        return replace(
            like, L=calibrate(Goal.of(arl0, median, quantile), length, "L", 3, 1e-6, 1e12)
        )

    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: Any = "normal",
        start: str = "zero",
        digits: int | None = None,
        exact: bool = False,
    ) -> RunLength:
        """The run length when the centre and sigma are known.

        `dist` is the in-control distribution of the plotted statistic, on the chart's scale of
        sigmas. A shift of the observations moves it by shift times the root of n.
        """
        start, precision = choice("start", start, STARTS), Precision.of(digits, exact)
        law = self._statistic.law
        if digits is None and (exact or is_sympy(shift) or is_sympy(scale)):
            law, precision = self._statistic.exact_law, Precision.of(exact=True)
        points = Timeline(law(0, 1, dist), law(shift, scale, dist), start)
        return self._scheme().run_length(points, precision)

    def arl(self, shift: Any = 0, **conditions: Any) -> Any:
        shifts, scheme = np.asarray(shift), self._scheme()
        plain = conditions.keys() <= {"scale", "dist"} and not (self.head_start or scheme.ordinal)
        if not (plain and shifts.ndim and shifts.dtype.kind in "fiu" and np.isfinite(shifts).all()):
            return super().arl(shift, **conditions)
        arls = scheme.means(self._statistic.law(0, **conditions), shifts * np.sqrt(self.n))
        arls[np.isnan(arls)] = super().arl(shifts[np.isnan(arls)], **conditions)
        return arls

    @resumable
    def monitor(
        self,
        data: Any,
        reference: Any = None,
        *,
        center: float | None = None,
        sigma: float | None = None,
        missing: str = "error",
    ) -> Run:
        """Run the chart on values, or on samples of n, one to a row."""
        means = self._means(data, reference, center, sigma, missing)
        signals = self._signals(means.standardised, means.samples.index)
        unit = means.deviation * float(self.L) / LIMIT
        lines = {"center": means.center}
        for cut in self._cuts:
            if 0 < abs(cut) != LIMIT:
                side = "upper" if cut > 0 else "lower"
                lines[f"{side} zone {float(abs(cut)):g}"] = means.center + float(cut) * unit
        limits = means.center - LIMIT * unit, means.center + LIMIT * unit
        return Run(self, means.samples, means.values, limits, signals, self._statistic.label, lines)

    @classmethod
    def _from_options(cls, options: Any, *, design: bool = False) -> Self:
        """Without a target, the zones are the usual ones."""
        designed = design or options.keys() & {"arl0", "median", "quantile"}
        return super()._from_options(options if designed else {"L": 3.0, **options})

    def _runner(self) -> Any:
        from exactrl.charts.classical._runners import ShewhartRunner

        return ShewhartRunner(self, self._rule)

    def _as_modelled(self, dist: Any, shift: Any, scale: Any, tau: int) -> tuple[Any, ...]:
        """What to simulate to match `run_length`, whose dist is that of the plotted statistic."""
        if dist in (None, "normal"):
            return self, dist, shift, scale
        return replace(self, n=1), dist, float(shift) * self.n**0.5, scale

    @property
    def _rule(self) -> Rule:
        return parse_rule(self.rules)

    @property
    def _cuts(self) -> list[Fraction]:
        return sorted(self._rule._cuts())

    def _scheme(self) -> Ruling:
        unit, head = real("L", self.L) / LIMIT, [real("head_start", x) for x in self.head_start]
        return Ruling(self._rule, [cut * unit for cut in self._cuts], head)

    def _signals(self, standardised: Any, index: Any) -> Any:
        """The signals among some points. Those of the head start are numbered from 0 down."""
        points = np.concatenate([np.array(self.head_start, dtype=float), standardised])
        points = np.round(points * LIMIT / float(self.L), _DECIMALS)
        steps = np.sign(np.diff(points, prepend=points[0]))
        numbers = np.concatenate([np.arange(1 - len(self.head_start), 1), index])
        return signals_of(self._rule, Letter(None, points, steps), numbers)
