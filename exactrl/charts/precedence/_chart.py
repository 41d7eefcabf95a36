"""The precedence chart as users see it."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import Any, Never, Self

import numpy as np

from exactrl.charts._base import Chart
from exactrl.charts._data import independent
from exactrl.charts._over_shifts import delay_at, design_start, shifts_to_detect
from exactrl.charts.precedence._design import (
    EQUAL,
    MAX_M,
    NestedLimits,
    PrecedenceTarget,
    arl_of,
    averaged,
    conditional_arls,
    design,
    least_reference,
)
from exactrl.charts.precedence._formulas import INTEGRALS, far_formula, integral
from exactrl.charts.precedence._rule import OUTER_ZONE, PrecedenceRule, false_alarm_rate, theorem1
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, CHANGE, MONITORING, TARGETS
from exactrl.files._samples import Samples, as_reference, as_samples
from exactrl.monitoring._run import Run, resumable, signals_of
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._arithmetic import RATIONALS
from exactrl.numerics._checks import choice, has_symbols, integer, real
from exactrl.numerics._errors import AccuracyError, TiesWarning
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Array, Data, Floats, Formula, MaybeNone, Result
from exactrl.processes._distributions import DistLike, ProcessChange
from exactrl.rules._parse import RuleLike, parse_rule
from exactrl.rules._rules import LIMIT, KOfW, Letter
from exactrl.rules._wording import SignalPoint, past_limit, rule_in_words
from exactrl.runlength._distribution import RunLength, elementwise
from exactrl.runlength._overloads import by_precision
from exactrl.runlength._steady import STARTS
from exactrl.runlength._trials import Trials
from exactrl.solvers.phase1._conditional import ConditionalARL, by_digits
from exactrl.solvers.phase1.order_statistics._average import AverageOverLimits
from exactrl.solvers.phase1.order_statistics._given_limits import GivenLimits
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel

MAX_N = 201
MAX_TAU = 1_000_000
_SIDES = ("two", "upper", "lower")
_ZONES = {"lower": -LIMIT, "upper": LIMIT, "outer lower": -OUTER_ZONE, "outer upper": OUTER_ZONE}
"""Where a point on or beyond each limit stands, on the scale that rules see."""
_IN_CONTROL = ProcessChange.of("normal", 0, 1)


@documented()
@dataclass(frozen=True)
class Precedence(Chart, name="precedence"):
    """A distribution-free chart whose limits are order statistics of a reference sample.

    It plots the j-th smallest of each sample of n against the a-th and b-th smallest of m
    reference values (Chakraborti, Eryilmaz and Human 2009).

    Parameters
    ----------
    m
        The number of values in the reference sample, which is Phase I.
    n
        The number of observations in each Phase II sample.
    a
        The rank of the lower limit among the reference values; m - b + 1 if left out.
    b
        The rank of the upper limit among the reference values; m - a + 1 if left out.
    j
        The rank of the plotted value within its sample. If it is left out, the median is plotted,
        and `n` must be odd.
    rule
        The rule by which the chart signals, or several joined by commas. With "1-of-1", one point
        is on or beyond a limit. With "K-of-W-kl", K of the last W points are on or beyond the same
        limit. With "K-of-W-dr" they may be beyond either limit.
    sided
        Which limits the chart has: "two" for both, "upper" or "lower".
    outer
        Add outer limits, at which one point signals by itself. This is their rank, counted from
        each end of the reference values.
    head_start
        Begin as if a point had just been beyond the limits. With a rule of 2 of W points, this
        makes a synthetic chart.

    Examples
    --------
    >>> chart = Precedence(m=125, n=5, a=19, rule="2-of-2-dr")
    >>> round(chart.run_length().mean(), 6), chart.far()
    (464.3808, 1082136637/269181602352)
    """

    m: int
    n: int
    a: int | MaybeNone = None
    b: int | MaybeNone = None
    _: KW_ONLY
    j: int | None = None
    rule: RuleLike = "1-of-1"
    sided: str = "two"
    outer: int | None = None
    head_start: bool = False

    _quiet = ("outer", "head_start")
    _averages_over_limits = True
    _constants = ("a", "b")
    _only_for_shift = ("start", "dist")
    _chosen_among = ("rule", "j")
    _continuous = True

    def __post_init__(self) -> None:
        """Check the constants, and fill in those that were left out."""
        sided = choice("sided", self.sided, _SIDES)
        m = integer("m", self.m, 2 if sided == "two" else 1, MAX_M)
        n = integer("n", self.n, 1, MAX_N)
        if self.j is None and n % 2 == 0:
            raise ValueError(
                f"n = {n} is even, so no one value is the median: give j, such as {n // 2} or "
                f"{n // 2 + 1}"
            )
        j = (n + 1) // 2 if self.j is None else integer("j", self.j, 1, n)
        a, b = _limit_orders(m, self.a, self.b, sided)
        rule = parse_rule(self.rule)
        if not all(isinstance(member, KOfW) for member in rule.members):
            raise ValueError(f"rule must be 1-of-1, K-of-W-dr or K-of-W-kl here, not {rule}")
        self._set(m=m, n=n, j=j, a=a, b=b, rule=str(rule), sided=sided)
        if self.head_start not in (True, False):
            raise TypeError(f"head_start must be True or False here, not {self.head_start!r}")
        outer = None if self.outer is None else integer("outer", self.outer, 1, m)
        self._set(outer=outer, head_start=bool(self.head_start))
        self._check_additions(self._model())  # which also refuses a rule that is too large

    def _check_additions(self, model: PrecedenceModel) -> None:
        """Refuse outer limits that are not outside, and additions that could change nothing."""
        innermost = min(side.order for side in model.sides)
        if self.outer and self.outer >= innermost:
            raise ValueError(
                f"outer must be less than {innermost}, the rank of an inner limit from its own "
                f"end, not {self.outer}"
            )
        if (self.outer or self.head_start) and model.shortest == 1:
            raise ValueError(
                f"{'outer' if self.outer else 'head_start'} needs a rule such as 2-of-2-kl: with "
                f"{self.rule}, one point beyond a limit already signals"
            )

    @classmethod
    @documented(TARGETS)
    def design(
        cls,
        m: int,
        n: int,
        *,
        j: int | Sequence[int] | None = None,
        rule: RuleLike = "1-of-1",
        sided: str = "two",
        outer: int | None = None,
        head_start: bool = False,
        arl0: float | None = None,
        far: float | None = None,
        median: float | None = None,
        guarantee: float | None = None,
        nearest: bool = False,
        for_shift: float | tuple[float, float] | None = None,
        dist: DistLike = "normal",
        start: str = "zero",
    ) -> Self:
        """The narrowest limits, with balanced tails, that meet one in-control target.

        The limits are ranks, so a target is seldom met exactly. With `for_shift`, `rule` and `j`
        may be lists to choose from.

        Parameters
        ----------
        arl0
            The least in-control average run length (ARL0) that the chart may have. If no target is
            given, it is 370.
        far
            The largest false-alarm rate that the chart may have, in place of `arl0`.
        median
            The least in-control median run length that the chart may have, in place of `arl0`.
        guarantee
            The probability, such as 0.9, with which the limits from one user's reference sample
            must give an in-control ARL of at least `arl0`.
        nearest
            Take the limits that come nearest to the target, even if they fall short of it.
        for_shift
            Among several rules and several `j`, choose the design with the least ARL at this shift.
            For two numbers, a lower and a higher shift, choose the one with the least average ARL
            over that range.
        dist
            The distribution of one observation, such as "normal" or "t(4)". It matters only for the
            choice that `for_shift` makes.

        Examples
        --------
        >>> Precedence.design(m=125, n=5, rule="2-of-2-kl", arl0=370).a
        21
        """
        if nearest not in (True, False):
            raise TypeError(f"nearest must be True or False, not {nearest!r}")
        rules, ranks, start = [rule], _alternatives("j", j), design_start(start, for_shift)
        shifts = None
        if for_shift is not None:
            shifts = shifts_to_detect(for_shift, choice("sided", sided, _SIDES))
            rules = _alternatives("rule", rule)
        elif len(ranks) > 1:
            raise ValueError("a choice among several j goes with for_shift")
        shared = {"m": m, "n": n, "sided": sided, "outer": outer, "head_start": head_start}
        likes = [cls._widest(**shared, j=rank, rule=each) for each in rules for rank in ranks]
        target = PrecedenceTarget.of(arl0, far, median, guarantee)

        def delay(at: int, model: PrecedenceModel) -> float:
            return delay_at(likes[at]._with_limits(model), shifts, dist=dist, start=start)

        at, model = design([like._model() for like in likes], target, nearest, delay)
        return likes[at]._with_limits(model)

    def far(self) -> Formula:
        """The false-alarm rate, as a SymPy rational.

        It is the probability that a given full window of in-control points satisfies the rule,
        averaged over reference samples.
        """
        return RATIONALS.deliver(false_alarm_rate(self._model()))

    def integral(self, of: str = "arl") -> Formula:
        """An in-control figure as an unevaluated SymPy integral.

        Its variables x and y are the values of the in-control distribution function at the lower
        and the upper limit.

        Parameters
        ----------
        of
            The figure: "arl", "far" for the false-alarm rate, or "second-moment".

        Examples
        --------
        >>> Precedence(m=9, n=1, a=3, sided="lower").integral()
        Integral(252*x*(1 - x)**6, (x, 0, 1))
        """
        if self.outer:
            raise ValueError("the integral is not written out for a chart with outer limits")
        return integral(self._model(), choice("of", of, INTEGRALS))

    @by_precision
    @documented(CHANGE, ACCURACY)
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: DistLike = "normal",
        process: Any = None,
        after: Any = None,
        start: str = "zero",
        tau: int = 0,
        limits: Sequence[float] | float | None = None,
        levels: Sequence[float] | float | None = None,
        digits: int | None = None,
        exact: bool = False,
        **others: Never,
    ) -> RunLength:
        """The distribution of the run length, as a `RunLength`.

        It is averaged over reference samples, unless `limits` or `levels` fix the limits.

        Parameters
        ----------
        process
            Another name for `dist`, since this chart takes that as the distribution of one
            observation.
        limits
            Give the run length for a chart whose limits fell at these values, on the scale of
            `dist`. List all the chart's limits, from the lowest up.
        levels
            Give the run length for a chart at whose limits the in-control distribution function has
            these values, from the lowest up.
        **others
            Any other argument raises `TypeError`. For a `drift`, use `simulate`.
        """
        for name in sorted(others.keys() & {"reference", "estimate", "estimator"}):
            raise TypeError(
                f"the run length of Precedence takes no {name}: it is already averaged over "
                f"reference samples of m = {self.m} values"
            )
        self._refuse_conditions(others)
        precision = Precision.of(digits, exact)
        dist = independent(dist, process, after)
        model = self._changed(shift, scale, dist, precision, choice("start", start, STARTS))
        start, tau = model.start, integer("tau", tau, 0, MAX_TAU)
        if tau and start != "zero":
            raise ValueError(f"give tau or start={start!r}, not both")
        if limits is None and levels is None:
            if exact and start != "zero":
                raise AccuracyError("averaged steady states are not rational: ask for digits")
            delayed = replace(model, start="tau", tau=tau) if tau else model
            return RunLength(averaged(delayed), precision)
        if limits is not None and levels is not None:
            raise ValueError("give limits or levels, not both")
        if limits is not None and exact:
            raise AccuracyError("an exact conditional run length needs levels, not limits")
        count = len(model.sides) * (2 if self.outer else 1)
        if limits is None:
            points = _given_limits("levels", levels, count, above=0, below=1)
        else:
            points = _given_limits("limits", limits, count)
        now = GivenLimits(model, model.change, points, are_levels=limits is None)
        before = replace(now, change=ProcessChange.of(model.change.dist.in_control, 0, 1))
        rule, letters = self._scheme().whole, self._scheme().automaton.letters
        return Trials(rule, letters, now, start=start, before=before, tau=tau).run_length(precision)

    @by_digits
    @documented(run_length)
    def conditional_arl(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: DistLike = "normal",
        process: Any = None,
        after: Any = None,
        digits: int | None = None,
        **others: Never,
    ) -> ConditionalARL[Result]:
        """The distribution of the ARL among users who each have their own reference sample.

        Parameters
        ----------
        **others
            Any other argument raises `TypeError`, which lists those that may be given.
        """
        self._refuse_arguments(self.conditional_arl, others)
        precision, dist = Precision.of(digits), independent(dist, process, after)
        return conditional_arls(self._changed(shift, scale, dist, precision), precision)

    def reference_needed(self, arl0: float = 370, guarantee: float = 0.9) -> int:
        """The least m with which a user is likely to get a given in-control ARL.

        The limits keep their ranks, each counted from its own end of the reference values.

        Parameters
        ----------
        arl0
            The in-control ARL that a user's limits should at least give.
        guarantee
            The probability with which they must do so.

        Examples
        --------
        >>> Precedence(m=125, n=5, a=19, rule="2-of-2-dr").reference_needed(370, 0.9)
        153
        """
        real("guarantee", guarantee, above=0, below=1)
        target = PrecedenceTarget.of(arl0, None, None, guarantee)
        m = least_reference(self._model(), target)
        if m is None:
            raise ValueError(f"no m up to {MAX_M:,} is enough for {target.wording}")
        return m

    @documented(run_length)
    def theorem1_pmf(
        self,
        k: object,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: DistLike = "normal",
        process: Any = None,
        after: Any = None,
        digits: int | None = None,
        exact: bool = False,
    ) -> Result | Array:
        """P(T = k) for the rule 2-of-2-dr, by a second method that checks `run_length`.

        The method is Theorem 1 of Chakraborti, Eryilmaz and Human (2009).

        Parameters
        ----------
        k
            The run length whose probability is wanted, or an array of them.
        """
        if self.rule != "2-of-2-dr":
            raise ValueError(f"Theorem 1 is for the rule 2-of-2-dr, not {self.rule}")
        if self.outer or self.head_start:
            raise ValueError("Theorem 1 is for a chart with no outer limits and no head start")
        precision, dist = Precision.of(digits, exact), independent(dist, process, after)
        law = AverageOverLimits(self._changed(shift, scale, dist, precision))

        def value(step: int) -> Result:
            return precision.compute(lambda ar: [theorem1(law, ar, step) if step > 1 else 0])[0]

        return elementwise(precision, lambda steps: [value(integer("k", t, 0)) for t in steps], k)

    @resumable
    @documented(MONITORING)
    def monitor(self, data: Data, reference: Data = None, *, missing: str = "error") -> Run[Self]:
        """Run the chart on samples of n, and return the `Run`.

        A point on a limit counts as beyond it. Ties at a limit bring a `TiesWarning`.

        Parameters
        ----------
        reference
            The m values of the reference sample, in any order and any shape. The limits are taken
            from among them.
        """
        samples = as_samples(data, self.n, missing)
        ordered = np.sort(as_reference(reference, missing).values, axis=None)
        if len(ordered) != self.m:
            raise ValueError(f"reference must have m = {self.m} values, not {len(ordered)}")
        statistic = np.sort(samples.values, axis=1)[:, self._model().j - 1]
        lower = float(ordered[self.a - 1]) if self.a else None
        upper = float(ordered[self.b - 1]) if self.b else None
        if lower == upper:
            raise ValueError(
                f"both limits are {lower:g}: reference values {self.a} to {self.b} are all tied"
            )
        outer = {}
        if self.outer and self.a:
            outer["outer lower"] = float(ordered[self.outer - 1])
        if self.outer and self.b:
            outer["outer upper"] = float(ordered[-self.outer])
        limits = {"lower": lower, "upper": upper} | outer
        zones = np.zeros(len(statistic))
        for name, limit in limits.items():
            if limit is not None:
                beyond = np.sign(_ZONES[name]) * (statistic - limit) >= 0
                zones[beyond] = _ZONES[name]
        _warn_of_ties(limits, ordered, statistic)
        # A head start is at position -1, and is called sample 0.
        numbers = np.append(samples.index, 0)
        signals = signals_of(self._scheme().whole, Letter(None, zones), numbers)
        label = "median" if 2 * self._model().j == self.n + 1 else f"order statistic {self.j}"
        return Run(self, samples, statistic, (lower, upper), signals, f"sample {label}", outer)

    @classmethod
    def _widest(cls, **given: Any) -> Self:
        """The chart with these arguments and the widest limits that they allow."""
        if given.get("outer") is None:
            return cls(a=1, **given)
        limits = 2 if str(given.get("sided", "two")).lower() == "two" else 1
        most = integer("m", given["m"], 2, MAX_M) // limits - 1
        return cls(a=integer("outer", given["outer"], 1, most) + 1, **given)

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, Any]:
        if reference is None:
            raise ValueError("a precedence chart takes its limits from Phase I: give --reference")
        return {"m": reference.values.size, "n": data.values.shape[1]}

    @classmethod
    def _between(cls, low: float, high: float, most: int, **given: Any) -> list[list[Self]]:
        """The designs with an ARL0 in a range, between lists of the next wider and narrower."""
        like = cls._widest(**given)
        candidates = NestedLimits(like._model())
        last_above = candidates.narrowest(lambda model: arl_of(model) > high * (1 + EQUAL), high)
        last_within = candidates.narrowest(lambda model: arl_of(model) >= low * (1 - EQUAL), low)
        first = 0 if last_above is None else last_above + 1
        stop = 0 if last_within is None else last_within + 1
        if stop - first > most:
            raise ValueError(f"a table has at most {most:,} rows, not {stop - first:,}")
        return [
            [like._with_limits(candidates[i]) for i in indices if 0 <= i < len(candidates)]
            for indices in ([first - 1], range(first, stop), [stop])
        ]

    def _parameters(self) -> dict[str, Any]:
        shown = super()._parameters().items()
        return {name: value for name, value in shown if value or name not in self._quiet}

    def _arl0_ceiling(self) -> float:
        return math.inf  # limits of fixed ranks widen without end

    def _figures(self, digits: int | None = None) -> dict[str, Any]:
        try:
            return {"far": RATIONALS.fraction(false_alarm_rate(self._model()))}
        except ValueError:  # the window is beyond the limit of exact work
            return {"far": None}

    def _runner(self) -> Runner:
        from exactrl.charts.precedence._runner import PrecedenceRunner

        return PrecedenceRunner(self._model(), self._scheme().whole)

    def _scheme(self) -> PrecedenceRule:
        return PrecedenceRule(parse_rule(self.rule), self.sided, bool(self.outer), self.head_start)

    def _model(self, change: ProcessChange = _IN_CONTROL, start: str = "zero") -> PrecedenceModel:
        assert self.j is not None
        return PrecedenceModel(
            self.m, self.n, self.j, self.a, self.b, self._scheme(), change, start, 0, self.outer
        )

    def _changed(
        self, shift: float, scale: float, dist: DistLike, precision: Precision, start: str = "zero"
    ) -> PrecedenceModel:
        change = ProcessChange.of(dist, shift, scale)
        if precision.exact and not change.in_control:
            raise AccuracyError("out-of-control results are not rational: ask for them with digits")
        return self._model(change, start)

    def _with_limits(self, model: PrecedenceModel) -> Self:
        return replace(self, a=model.a, b=model.b)

    def _estimation(self, options: Mapping[str, Any]) -> str | None:
        ranks = " and ".join(str(rank) for rank in (self.a, self.b) if rank)
        return f"The limits are those of the {self.m} values that rank {ranks} from the lowest."

    def _reason(self, rule: str, point: SignalPoint) -> str:
        if rule == "outer":
            return f"the {point.statistic} was on or {past_limit(point.limit, 'outer limit')}"
        return rule_in_words(self._scheme().whole, rule, point)

    @property
    def _is_quick_to_set_up(self) -> bool:
        return True

    def _limits_in_words(self) -> dict[str, str]:
        ranks = {"upper limit": self.b, "lower limit": self.a}
        return {name: f"the reference value of rank {x}" for name, x in ranks.items() if x}


@documented(Precedence)
def precedence_far(
    m: int | Formula,
    n: int,
    a: int | Formula | None,
    b: int | Formula | None = None,
    j: int | None = None,
    rule: RuleLike = "1-of-1",
    *,
    sided: str = "two",
) -> Formula:
    """The false-alarm rate of a `Precedence` chart in closed form.

    The arguments are those of the chart, but `m`, `a` and `b` may be SymPy symbols or expressions.

    Examples
    --------
    >>> import sympy
    >>> m, a = sympy.symbols("m a")
    >>> precedence_far(m, 1, a, rule="2-of-2-kl")
    2*a*(a + 1)/((m + 1)*(m + 2))
    """
    given = {"m": m, "a": a, "b": b}
    free = {name: x for name, x in given.items() if has_symbols(x)}
    # With the symbols at their most lenient values, a chart checks all the rest.
    size = MAX_M if "m" in free else m
    widest = 1 if "a" in free else a, size if "b" in free else b
    like = Precedence(size, n, *widest, j=j, rule=rule, sided=sided)
    if not free:
        return like.far()
    whole = {name: integer(name, x, 1) for name, x in given.items() if x and name not in free}
    known: dict[str, Formula] = whole | free
    # The orders of the limits, each counted from its own end, where a missing one is the same.
    lower = known["a"] if "a" in known else known["m"] + 1 - known["b"]
    upper = known["m"] + 1 - known["b"] if "b" in known else lower
    orders = [upper if side.sign > 0 else lower for side in like._model().sides]
    return far_formula(like._model(), known["m"], orders, like._scheme().width)


def _alternatives(name: str, given: Any) -> list[Any]:
    """The values among which a design is to choose: those of a list, or else the only one."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    values = list(given)
    if not values:
        raise ValueError(f"{name} must have at least one value to choose from")
    return values


def _limit_orders(
    m: int, a: int | None, b: int | None, sided: str
) -> tuple[int | None, int | None]:
    """The checked a and b. One that is left out mirrors the other; an absent limit has None."""
    a = None if a is None else integer("a", a, 1, m)
    b = None if b is None else integer("b", b, 1, m)
    if sided != "two" and a and b:
        raise ValueError(f"sided={sided!r} has one limit: give a or b, not a = {a} and b = {b}")
    if a is None:
        if b is None:
            raise TypeError("give a or b, the rank of a limit, or let Precedence.design choose")
        a = m + 1 - b
    if b is None:
        b = m + 1 - a
    if sided == "two" and a >= b:
        raise ValueError(f"a must be less than b, not a = {a} with b = {b}")
    return None if sided == "upper" else a, None if sided == "lower" else b


def _given_limits(
    name: str, given: object, count: int, above: float | None = None, below: float | None = None
) -> list[Fraction]:
    """The argument `limits` or `levels`, as one rising number for each limit of the chart."""
    listed = np.asarray(given, dtype=object).ravel()
    points = [real(name, point, above=above, below=below) for point in listed if point is not None]
    if len(points) != count or points != sorted(set(points)):
        wanted = {1: "one number", 2: "two rising numbers", 4: "four rising numbers"}[count]
        raise ValueError(f"{name} must be {wanted}, not {given!r}")
    return points


def _warn_of_ties(limits: dict[str, float | None], reference: Floats, statistic: Floats) -> None:
    """Warn if a limit equals another reference value or a plotted point."""
    ties = []
    for side, limit in limits.items():
        equal, on = int(np.sum(reference == limit)), int(np.sum(statistic == limit))
        if equal > 1 or on:
            ties.append(
                f"the {side} limit {limit:g} equals {equal} of the reference values and {on} of "
                "the plotted points"
            )
    if ties:
        warnings.warn(
            f"ties: {'; '.join(ties)}. The exact ARL0 is for continuous data; a point on a limit "
            "counts as outside, so false alarms will come sooner than it says",
            TiesWarning,
            stacklevel=3,
        )
