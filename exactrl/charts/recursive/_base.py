"""A chart that is written once, as an update rule, and gets everything else from that."""

import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any, Self, dataclass_transform

import numpy as np

from exactrl.charts._base import CHARTS, PRESETS
from exactrl.charts._design_digits import digits_of_design, limit_to_digits
from exactrl.charts._over_shifts import design_start
from exactrl.charts._user_classes import full_name, is_ours
from exactrl.charts.classical._base import PlottedPoints, StatisticChart
from exactrl.charts.classical._other_laws import keeps_law
from exactrl.charts.classical._phase1_goal import Phase1Goal
from exactrl.charts.recursive import _sized_samples as sized
from exactrl.charts.recursive._as_options import ConstantsAsOptions
from exactrl.charts.recursive._constants import (
    SHARED,
    annotations,
    checked,
    default_descriptions,
    is_required,
    limit_name,
    own_fields,
)
from exactrl.charts.recursive._definition import definition
from exactrl.charts.recursive._search import searched_design
from exactrl.charts.recursive._stream import RuleStream
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import (
    ESTIMATION,
    MONITORING,
    PLOTTED_DATA,
    SAMPLES,
    TARGETS,
)
from exactrl.files._samples import Samples, as_reference
from exactrl.monitoring._diagnostics import check_standardised
from exactrl.monitoring._run import Run, Signal
from exactrl.monitoring._stream import Stream
from exactrl.montecarlo._rule_runner import RuleRunner
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Data, Floats
from exactrl.processes._arma import ARMA
from exactrl.processes._distributions import Distribution
from exactrl.rules._wording import SignalPoint, past_limit
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._following import require_faithful
from exactrl.schemes._limits import control_limits, inner_lines
from exactrl.schemes._modes import TracedRule, trace
from exactrl.schemes._running import RuleFollower, RulePath
from exactrl.solvers._any_constant import solve_constant, solve_from_rough
from exactrl.solvers._update_rule import NeverSignals, UpdateRuleScheme
from exactrl.statistics._law import Timeline
from exactrl.statistics._sample_sizes import BySampleSize
from exactrl.statistics._statistic import Statistic, statistic_of

_LATTICE_SPACING = 0.001  # of the values tried for a constant, where the ARL moves in steps
_ROUGH_DIGITS = 4.5  # of the conditional ARL, while the limit for a guarantee is being sought
_ENDLESS_EXCESS = 700.0  # as a goal counts an infinite ARL
_GUESS = 0.5  # where the search for a constant begins: within the range of a weight or a chance
_RESERVED = ("interval", "size", "plotted")


@documented(SAMPLES)
@dataclass_transform(frozen_default=True)
@dataclass(frozen=True, repr=False)
class RecursiveChart(ConstantsAsOptions, StatisticChart):
    """The base of a chart that is defined by its starting state and its update.

    In a subclass, the annotated names are the chart's constants, and `start` and `update` say how
    it runs. Its run lengths, designs, simulation and monitoring are derived from those.

    These methods are optional:

    - `interval(state)` is the time until the next sample, which `ats` adds up.
    - `size(state)` is the size of the next sample, in place of `n`, which `anos` adds up.
    - `plotted(state)` is the number, or the pair, that `monitor` draws. Without it, that is the
      state's first number.

    Examples
    --------
    >>> class UpperCUSUM(RecursiveChart):
    ...     k: float
    ...     h: float
    ...
    ...     def start(self):
    ...         return 0
    ...
    ...     def update(self, s, x):
    ...         s = max(0, s + x - self.k)
    ...         return s, s > self.h
    >>> round(UpperCUSUM(k=0.5, h=4).arl(), 6)
    335.367578
    >>> round(UpperCUSUM.design(k=0.5, arl0=370).h, 6)
    4.095449
    """

    _: KW_ONLY
    n: int = 1
    statistic: str = "mean"

    def __init_subclass__(cls, name: str | None = None) -> None:
        """Make the subclass an immutable dataclass, find its limit, and complete its help."""
        for field in vars(cls).get("__annotations__", ()):
            if field in _RESERVED or (hasattr(RecursiveChart, field) and field not in SHARED):
                raise TypeError(f"a constant cannot be called {field}, which is a chart's method")
        if "__post_init__" in vars(cls):
            cls.__post_init__ = _after_checks(cls.__post_init__)  # type: ignore[method-assign, assignment]
        cls.__doc__ = cls.__doc__ or "A chart that is defined by its update rule."
        dataclass(frozen=True, repr=False)(cls)
        # The base keeps every subclass immutable, so a user may also write @dataclass(frozen=True).
        del cls.__setattr__, cls.__delattr__
        limit = limit_name(cls)
        cls._constants = (limit,) if limit else ()
        documented(*cls.__bases__, default_descriptions(cls))(cls)
        is_taken = cls.__name__.lower() in CHARTS | PRESETS
        cls._name = full_name(cls) if is_taken else cls.__name__
        super().__init_subclass__(name)

    def __post_init__(self) -> None:
        self._check_statistic()
        for field in own_fields(self):
            value, annotation = getattr(self, field.name), annotations(type(self))[field.name]
            self._set(**{field.name: checked(field.name, value, annotation)})

    @abstractmethod
    def start(self) -> Any:
        """The state before the first point.

        A state is a number, or a tuple of numbers, truth values and strings.
        """

    @abstractmethod
    def update(self, state: Any, x: Any, /) -> tuple[Any, Any]:
        """The next state, and whether the chart signals at this point.

        The update may use arithmetic, comparisons, `if`, `and`, `or`, `abs`, `min`, `max`, and
        numpy's `exp`, `log` and `sqrt`. With any other Python the chart can still be monitored and
        simulated. In place of True, the update may give the name of the rule that signals.

        Parameters
        ----------
        state
            The state before this point, as `start` or the last `update` returned it.
        x
            The plotted point. For means, it is in standard deviations of one mean from the centre.
            Other statistics are in their own units, with sigma as 1.
        """

    def _time_to_signal(self, length: RunLength, adjusted: bool) -> Any:
        if hasattr(self, "interval"):
            return length.ats(adjusted=adjusted)
        return super()._time_to_signal(length, adjusted)

    def _observations_to_signal(self, length: RunLength) -> Any:
        return length.anos() if hasattr(self, "size") else super()._observations_to_signal(length)

    @documented(MONITORING, ESTIMATION)
    def monitor(
        self,
        data: Data,
        reference: Data = None,
        *,
        center: float | None = None,
        sigma: float | None = None,
        missing: str = "error",
        estimator: str | None = None,
        dist: Any = None,
        process: Any = None,
    ) -> Run[Self]:
        """Run the chart on single values or on samples, and return the `Run`.

        If the chart sets the size of each sample, rows may differ in length, or be filled up with
        NaN. Up to the first signal, each must have the size that the chart asks for.
        """
        given: dict[str, Any] = {"center": center, "sigma": sigma, "estimator": estimator}
        given |= {"dist": dist, "process": process}
        given = {name: value for name, value in given.items() if value is not None}
        if not self._sets_sizes:
            return super().monitor(data, reference, missing=missing, **given)
        samples, phase1 = self._as_samples(data, missing), self._phase1(reference, missing)
        chart = self._under(given)
        center, sigma = chart._center_and_sigma(phase1, center, sigma, estimator)
        if phase1 is None and self.statistic == "mean":
            check_standardised(sized.measurements(samples)[:, None], given)
        points = sized.sized_points(self.statistic, samples, center, sigma)
        path = self._follower.follow(points)
        _require_asked_sizes(samples, path)
        run = self._as_run(samples, points, path)
        return dataclasses.replace(run, chart=chart, _reference=phase1, _options=given)

    @documented(MONITORING, ESTIMATION)
    def stream(
        self,
        reference: Data = None,
        *,
        center: float | None = None,
        sigma: float | None = None,
        missing: str = "error",
        estimator: str | None = None,
    ) -> Stream:
        """Start a `Stream`, which takes one sample at a time.

        The stream's `size` is the number of values that the next sample must have.

        Parameters
        ----------
        reference
            The Phase I data, with a sample in each row. The centre and sigma are estimated from
            them.
        """
        phase1 = self._phase1(reference, missing)
        chart = self._with_fitted_count(phase1, center)
        center, sigma = chart._center_and_sigma(phase1, center, sigma, estimator)
        return RuleStream(chart, chart._follower, center, sigma)

    @classmethod
    @keeps_law
    @documented(TARGETS, PLOTTED_DATA, ESTIMATION)
    def design(
        cls,
        *given: Any,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        dist: Any = "normal",
        process: Any = None,
        reference: int | None = None,
        guarantee: float | None = None,
        estimate: str = "both",
        estimator: str | None = None,
        for_shift: float | tuple[float, float] | None = None,
        search: Mapping[str, tuple[float, float]] | str | None = None,
        start: str = "zero",
        digits: int | None = None,
        **constants: Any,
    ) -> Self:
        """The chart that meets one in-control target, by solving for the constant that is left out.

        If only constants with defaults are left out, it solves for the limit. That is the constant
        called h, L or limit, or else the last float.

        The ARL moves in steps for counts, and for a constant that is a whole number. The design is
        then the nearest one that meets the target.

        Parameters
        ----------
        *given
            The chart's constants, in the order in which its class lists them. None stands for the
            one to solve for.
        for_shift
            Choose the constants in `search` that have the least ARL at this shift. For two numbers,
            a lower and a higher shift, choose those with the least average ARL over that range.
        search
            The constants to choose for `for_shift`, up to three, each with its range. In Python it
            is a dict, such as {"k": (0.1, 1.5)}. The command takes it as k=0.1:1.5.
        **constants
            The chart's constants by name, as the help of its class describes them, and `n` and
            `statistic`. Leave out the one to solve for.
        """
        goal = Phase1Goal.given(arl0, median, quantile, reference, guarantee, estimate, estimator)
        fields = own_fields(cls)
        if len(given) > len(fields):
            raise TypeError(f"{cls.__name__} has {len(fields)} constants, not {len(given)}")
        constants = dict(zip((field.name for field in fields), given, strict=False), **constants)
        state = design_start(start, for_shift)
        target: dict[str, Any] = {"arl0": arl0, "median": median, "quantile": quantile}
        target |= {"dist": dist, "process": process, "reference": reference}
        target |= {"guarantee": guarantee, "estimate": estimate, "estimator": estimator}
        digits = digits_of_design(digits, target | {"search": search})
        if for_shift is not None or search is not None:
            return searched_design(cls, constants, target, for_shift, search, state)
        field = cls._left_out(constants)
        is_whole = annotations(cls)[field.name] is int
        statistic = statistic_of(constants.get("statistic", "mean"), constants.get("n", 1))
        spacing = 1 if is_whole else _LATTICE_SPACING if statistic.discrete else 0

        def chart(value: float) -> Any:
            solved: dict[str, Any] = {field.name: round(value) if is_whole else value}
            return cls(**constants | solved)

        def excess(goal: Phase1Goal, value: float) -> float:
            trial = chart(value)
            try:
                scheme = trial._scheme()
            except NeverSignals:
                return _ENDLESS_EXCESS
            points = trial._points(dist=trial._data(dist, process))
            return goal.excess(goal.length(trial, scheme, points))

        has_guess = isinstance(field.default, int | float) and 0 < abs(field.default) < math.inf
        guess = float(field.default) if has_guess else 1 if is_whole else _GUESS  # type: ignore[arg-type]
        if goal.phase1:  # an average takes long, so the search begins at the design without one
            known = Phase1Goal(goal.value, goal.steps)
            with suppress(ValueError, ArithmeticError):
                guess = solve_constant(known, partial(excess, known), field.name, guess, spacing)
        if goal.phase1 and goal.guarantee and not spacing:
            rough = dataclasses.replace(goal.phase1, rough=_ROUGH_DIGITS)
            excesses = (
                partial(excess, goal),
                partial(excess, dataclasses.replace(goal, phase1=rough)),
            )
            return chart(solve_from_rough(goal, *excesses, field.name, guess))
        found = chart(solve_constant(goal, partial(excess, goal), field.name, guess, spacing))
        return limit_to_digits(found, field.name, digits, target)

    @classmethod
    def _left_out(cls, constants: dict[str, Any]) -> dataclasses.Field:
        """The constant that `design` is to solve for. One given as None counts as left out."""
        fields = own_fields(cls)
        numeric = [x for x in fields if annotations(cls)[x.name] in (int, float)]
        left = [x for x in numeric if x.name in constants and constants[x.name] is None]
        left += [x for x in fields if x.name not in constants and is_required(x)]
        left = left or [x for x in fields if x.name not in constants and x.name in cls._constants]
        if len(left) != 1 or left[0] not in numeric:
            names = " and ".join(field.name for field in left)
            found = f"{names} {'is' if len(left) == 1 else 'are'}" if left else "none is"
            raise ValueError(f"leave out one number for design to solve for: here {found} left out")
        return left[0]

    def __repr__(self) -> str:
        shown = {field.name: getattr(self, field.name) for field in own_fields(self)}
        shown |= {"n": self.n} if self.n != 1 else {}
        shown |= {"statistic": self.statistic} if self.statistic != "mean" else {}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def _definition(self) -> dict[str, str] | None:
        return None if is_ours(type(self)) else definition(self)

    def __getstate__(self) -> dict[str, Any]:
        """What was derived from the update is derived again after unpickling."""
        kind = type(self)
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }

    @cached_property
    def _traced(self) -> TracedRule:
        traced = trace(self)
        require_faithful(self, traced)
        return dataclasses.replace(traced, in_words=self._state_in_words)

    def _state_in_words(self, parts: list[str]) -> str | None:
        """What a state of a finite chain means. A named tuple says so by its fields."""
        fields = getattr(self.start(), "_fields", ())
        if len(fields) != len(parts):
            return None
        return ", ".join(f"{name} is {part}" for name, part in zip(fields, parts, strict=True))

    @cached_property
    def _statistics(self) -> dict[int | None, Statistic]:
        """The statistic for each sample size that the chart sets, or else under None."""
        sizes: Sequence[int | None] = self._traced.sizes or [None]
        return {size: statistic_of(self.statistic, size or self.n) for size in sizes}

    @cached_property
    def _own_scheme(self) -> UpdateRuleScheme:
        return UpdateRuleScheme(self._traced, self.n, self._statistics)

    def _scheme(self) -> UpdateRuleScheme:
        return self._own_scheme

    def _data(self, dist: object, process: object = None, after: object = None) -> object:
        data = super()._data(dist, process, after)
        if isinstance(data, ARMA) and (hasattr(self, "interval") or hasattr(self, "size")):
            raise AccuracyError(
                "on dependent data a chart that sets its intervals or sample sizes is not "
                "computed: use simulate"
            )
        return data

    @property
    def _largest_n(self) -> int:
        return max(self.n, *self._traced.sizes) if self._traced.sizes else self.n

    def _timeline(
        self,
        shift: object = 0,
        scale: object = 1,
        dist: object = "normal",
        start: str = "zero",
        tau: object = 0,
        drift: object = 0,
        exact: bool = False,
    ) -> Timeline:
        """The laws of the points, with one for each sample size if the chart sets its sizes."""
        points = super()._timeline(shift, scale, dist, start, tau, drift, exact)
        if not self._traced.sizes:
            return points

        def by_sample_size(shift: object, scale: object, dist: object) -> BySampleSize:
            laws = {}
            for size in {self.n, *self._traced.sizes}:
                statistic = statistic_of(self.statistic, size)
                laws[size] = (statistic.exact_law if exact else statistic.law)(shift, scale, dist)
            return BySampleSize(laws, self.n)

        points.before = by_sample_size(
            0, 1, dist.in_control if isinstance(dist, Distribution) else dist
        )
        points.final = by_sample_size(shift, scale, dist)
        return points

    def _runner(self) -> Runner:
        return RuleRunner(self, self.statistic, self.n, next(iter(self._constants), None))

    def _as_modelled(self, dist: Any, shift: Any, scale: Any, tau: int) -> tuple[Any, ...]:
        if self._sets_sizes and self.statistic == "mean" and dist not in (None, "normal"):
            raise ValueError(
                "dist is the law of the plotted mean at every size, which no process of single "
                "values has: for a chart that varies its size, give process"
            )
        return super()._as_modelled(dist, shift, scale, tau)

    @cached_property
    def _follower(self) -> RuleFollower:
        return RuleFollower(self)

    @property
    def _sets_sizes(self) -> bool:
        return hasattr(self, "size") and self._follower.sizes != [self.n]

    def _as_samples(self, rows: Any, missing: str) -> Samples:
        if not self._sets_sizes:
            return super()._as_samples(rows, missing)
        return sized.sized_samples("data", rows, max(self.n, *self._follower.sizes), missing)

    def _phase1(self, reference: Data, missing: str) -> Samples | None:
        """Phase I, whose samples may differ in size if the chart's own do."""
        if reference is None:
            return None
        if not self._sets_sizes:
            return as_reference(reference, missing)
        samples = sized.sized_samples("reference", reference, None, missing)
        return sized.if_equal(samples) or samples

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        if not sized.is_sized(reference):
            return super()._settled(reference, options)
        center, sigma = options.get("center"), options.get("sigma")
        if center is None:
            center = self._statistic.center(sized.measurements(reference)[:, None])
        if sigma is None and not self._statistic.discrete:
            sigma = sized.pooled_sigma(reference, options.get("estimator"))
        return {"center": center, "sigma": sigma}

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        if sized.is_sized(reference):
            return {"arl0_for": "known parameters"}
        return super()._as_estimated(reference, options)

    def _run_on(self, points: PlottedPoints) -> Run[Self]:
        return self._as_run(points.samples, points.scaled, self._follower.follow(points.scaled))

    def _as_run(self, samples: Samples, points: Floats, path: RulePath) -> Run[Self]:
        """The rule's path with the lines that are to be drawn, all in the rule's own units."""
        numbers = samples.index[list(path.signals)].tolist()
        fired = zip(numbers, path.signals.values(), strict=True)
        signals = tuple(Signal(at, name, (at,)) for at, names in fired for name in names)
        limits, lines = self._lines
        parts = enumerate(path.drawn if len(path.drawn) > 1 else (), 1)
        series = {f"part {number}": values for number, values in parts}
        return Run(self, samples, path.shown(points), limits, signals, "statistic", lines, series)

    @cached_property
    def _lines(self) -> tuple[tuple[float | None, float | None], dict[str, float]]:
        """The control limits and any other lines, as far as they can be read off the update."""
        traced = self._follower.traced
        if traced is None:
            return (None, None), {}
        levels = inner_lines(traced)
        lines = {f"line {number}": level for number, level in enumerate(filter(None, levels), 1)}
        return control_limits(traced), lines | ({"center": 0.0} if 0 in levels else {})

    def _reason(self, rule: str, point: SignalPoint) -> str:
        """An update rule may name its reason. Otherwise only its limits, if any, can tell it."""
        if rule != "signal":
            return f'the rule "{rule}" fired'
        if point.limit is None:
            return "the chart's own rule fired"
        return f"the {point.statistic} was {past_limit(point.limit)}"


def _require_asked_sizes(samples: Samples, path: RulePath) -> None:
    """After a signal the process may have been stopped, so later samples are taken as they come."""
    assert path.sizes is not None
    count = min(path.signals, default=len(path.sizes)) + 1
    sizes = sized.sizes_of(samples)
    wrong = np.flatnonzero(sizes[:count] != path.sizes[:count])
    if len(wrong):
        at = wrong[0]
        name = samples.name_of(at)
        raise ValueError(
            f"sample {name} has {sizes[at]} value(s), but the chart asks for {path.sizes[at]:g}"
        )


def _refuse_change(chart: RecursiveChart, name: str, *value: object) -> None:
    raise dataclasses.FrozenInstanceError(f"a chart is immutable, so {name} cannot be changed")


RecursiveChart.__setattr__ = RecursiveChart.__delattr__ = _refuse_change  # type: ignore[method-assign, assignment]


def _after_checks(own_checks: Callable[[Any], None]) -> Callable[[Any], None]:
    """A subclass's `__post_init__`, made to see its constants already checked."""

    @functools.wraps(own_checks)
    def __post_init__(self: RecursiveChart) -> None:
        RecursiveChart.__post_init__(self)
        own_checks(self)

    return __post_init__
