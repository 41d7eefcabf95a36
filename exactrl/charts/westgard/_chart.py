"""The multirule procedure of Westgard, Barry, Hunt and Groth (1981), for laboratory controls.

Each analytical run measures n control materials, and is rejected if any rule fires on one of them.
The controls' z-scores, read in order, are the points of a Shewhart chart with runs rules. We find
that chart's run length in points, and `in_runs` turns it into a number of analytical runs. Where
the levels differ in their rules or their errors, `_whole_runs` has the chain instead.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Never, Self

import numpy as np

from exactrl.charts._base import Chart
from exactrl.charts._design_digits import serves_digits
from exactrl.charts.classical._lines import DECIMALS
from exactrl.charts.westgard._controls import ControlRun, by_run, deviations, per_control
from exactrl.charts.westgard._whole_runs import WholeRuns
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, CHANGE, DRAWING, MONITORING, TARGETS
from exactrl.files._alternatives import AdviceWarning, Alternative
from exactrl.files._samples import Samples, as_samples
from exactrl.monitoring._run import Run, Signal, resumable, signals_of
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._checks import choice, constant, integer, is_sympy, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import ArrayLike, Data, Floats, Ints, Result
from exactrl.plots._controls import draw_power
from exactrl.plots._figures import entitle
from exactrl.rules._rules import LIMIT, Letter, Rule
from exactrl.rules._westgard import multirule, range_rule_number
from exactrl.rules._wording import SignalPoint, rule_in_words
from exactrl.runlength._distribution import RunLength, elementwise
from exactrl.runlength._overloads import by_precision
from exactrl.runlength._steady import STARTS
from exactrl.schemes import _points
from exactrl.schemes._ties import compare
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.finite._analytical_runs import in_runs
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.statistics._law import Timeline
from exactrl.statistics._mean import Mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_CONTROLS = 6
_CLASSIC = "1-3s,2-2s,r-4s,4-1s,10x"
_IN_ORDER, _PER_LEVEL = "all controls in order", "all controls in order, and each level by itself"


@documented()
@dataclass(frozen=True)
class Westgard(Chart, name="westgard"):
    """Westgard's rules for a laboratory, which measures n controls in each analytical run.

    Run lengths count analytical runs. The controls are read in order as one sequence, across runs.
    Only the rules r-4s and range-4s compare controls within one run.

    Parameters
    ----------
    rules
        The rules that reject a run, joined by commas. They may be any of "1-2s", "1-2.5s", "1-3s",
        "2-2s", "2of3-2s", "r-4s", "range-4s", "3-1s", "4-1s", "6x" to "12x", and "7t".
    n
        The number of controls in each run, from 1 to 6.
    L
        Where the 3s line stands, in standard deviations. Every other line is scaled with it, by L /
        3.
    per_level
        Apply the rules to each control level's own sequence, as well as to that of all controls.

    Examples
    --------
    >>> Westgard("1-3s,2-2s,r-4s,4-1s,10x", n=2).arl([0, 1]).round(8).tolist()
    [84.94996376, 6.72152674]
    """

    rules: str = _CLASSIC
    n: int = 2
    _: KW_ONLY
    L: float = 3.0
    per_level: bool = False

    _quiet = ("per_level",)
    _checks_phase1 = _has_levels = True
    _constants = ("L",)
    _takes, _unit = "variables", "run"
    _default_constants: ClassVar[dict[str, float]] = {"L": 3.0}

    def __post_init__(self) -> None:
        self._set(n=integer("n", self.n, 1, MAX_CONTROLS), L=constant("L", self.L, above=0))
        self._set(rules=str(self._rule))
        if self.per_level not in (True, False):
            raise TypeError(f"per_level must be True or False, not {self.per_level!r}")
        self._set(per_level=bool(self.per_level))
        if self.n == 1 and set(self.rules.split(",")) <= {"r-4s", "range-4s"}:
            raise ValueError(
                f"{self.rules} compares the controls of one run, so alone it needs n >= 2"
            )

    @classmethod
    @serves_digits
    @documented(TARGETS)
    def design(
        cls,
        rules: str = _CLASSIC,
        n: int = 2,
        *,
        per_level: bool = False,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        digits: int | None = None,
    ) -> Self:
        """The procedure whose lines, all scaled alike, meet one in-control target.

        Parameters
        ----------
        arl0
            The target for the in-control average run length (ARL0), in analytical runs. If no
            target is given, a design takes 370, but the other commands keep L = 3.
        """
        chart, goal = cls(rules, n, per_level=per_level), Goal.of(arl0, median, quantile)
        if not any(chart._rule._cuts()) and not chart._has_range:
            raise ValueError(
                f"rules {chart.rules} have no limits to scale: the ARL0 is {chart.arl():.7g} "
                "whatever L is"
            )
        L = calibrate(goal, lambda L: replace(chart, L=L).run_length(), "L", 3, 1e-6, 1e12)
        return replace(chart, L=L)

    @by_precision
    @documented(CHANGE, ACCURACY)
    def run_length(
        self,
        shift: float | tuple[float, ...] = 0,
        *,
        scale: float = 1,
        start: str = "zero",
        digits: int | None = None,
        exact: bool = False,
        **others: Never,
    ) -> RunLength:
        """The distribution of the number of runs up to the first that is rejected.

        The controls are normal, with known means and standard deviations.

        Parameters
        ----------
        shift
            The systematic error of every control, in its own standard deviations. It may also be
            one number for each control level.
        scale
            The random error: the factor that multiplies every control's standard deviation.
        **others
            Any other condition, such as `dist`, `drift`, `tau` or `reference`, raises `TypeError`.
            Use `simulate` instead.
        """
        self._refuse_conditions(others)
        start = choice("start", start, STARTS)
        precision = Precision.of(digits, exact)
        shifts = list(np.asarray(shift, dtype=object).ravel())
        if len(shifts) not in (1, self.n):
            raise ValueError(f"shift must be one number, or one for each of the {self.n} controls")
        law = Mean(1).law
        if digits is None and (exact or any(map(is_sympy, [*shifts, scale]))):
            law, precision = Mean(1).exact_law, Precision.of(exact=True)
        rule, stretch = self._rule, real("L", self.L) / LIMIT
        laws = [law(each, scale) for each in shifts] * (self.n // len(shifts))
        if self._follows_levels or self._has_range or len(set(shifts)) > 1:
            runs = WholeRuns(self.rules, self.n, self._follows_levels)
            return runs.run_length(stretch, law(0, 1), laws, start, precision)
        scheme = RunsRuleScheme(rule, [cut * stretch for cut in sorted(rule._cuts())])
        return in_runs(scheme.run_length(Timeline(law(0, 1), laws[0], start), precision), self.n)

    def _measure(self, measure: Any, shift: Any, conditions: dict[str, Any]) -> Any:
        return super()._measure(measure, self._cases(shift), conditions)

    def _cases(self, shift: Any) -> Any:
        """An array of shifts, in which a tuple with one for each level is a single case.

        A bare tuple is that only with `per_level`. Otherwise it lists shifts, as for any chart.
        """
        is_one = self._follows_levels and isinstance(shift, tuple) and len(shift) == self.n
        if is_one:
            return np.fromiter([shift], object).reshape(())
        if isinstance(shift, list) and any(isinstance(each, tuple) for each in shift):
            return np.fromiter(shift, object)
        return shift

    def false_rejection(self, *, runs: int = 1, **conditions: Any) -> Result:
        """The probability of false rejection (Pfr): of a rejection when there is no error.

        Parameters
        ----------
        runs
            The number of runs within which the rejection is to come.
        **conditions
            Any of `start`, `digits` and `exact`, as `run_length` takes them.
        """
        return self.error_detection(0, scale=1, runs=runs, **conditions)

    @documented(false_rejection)
    def error_detection(self, shift: ArrayLike = 0, *, runs: int = 1, **conditions: Any) -> Any:
        """The probability of error detection (Ped): of a rejection when there is an error.

        The rules have no earlier controls to look back on, unless `start` is a steady state.

        Parameters
        ----------
        shift
            The systematic error, in standard deviations, or an array of such errors. With
            `per_level`, a tuple of n numbers is one error for each control level.
        **conditions
            Any of `scale`, `start`, `digits` and `exact`, as `run_length` takes them.
        """
        runs = integer("runs", runs, 1)
        digits = conditions.get("digits")
        symbolic = is_sympy(shift) or is_sympy(conditions.get("scale"))
        exact = bool(conditions.get("exact") or symbolic) and not digits
        return elementwise(
            Precision.of(digits, exact),
            lambda shifts: [self.run_length(each, **conditions).cdf(runs) for each in shifts],
            self._cases(shift),
        )

    @documented(false_rejection, CHANGE, DRAWING)
    def plot_power(
        self,
        errors: Sequence[float] | None = None,
        *,
        kind: str = "systematic",
        runs: int = 1,
        start: str = "zero",
        ax: "Axes | None" = None,
        label: str | None = None,
        title: str | None = None,
    ) -> "Axes":
        """Draw the probability of rejection against the size of the error, and return the axes.

        Parameters
        ----------
        errors
            The sizes of error at which to compute it. If they are left out, they go from 0 to 4 for
            a systematic error, and from 1 to 5 for a random one.
        kind
            The kind of error: "systematic", which is a shift, or "random", which multiplies the
            standard deviation.
        """
        if choice("kind", kind, ("systematic", "random")) == "random":
            name, unit, no_error = "scale", "multiple of sigma", 1
        else:
            name, unit, no_error = "shift", "sigmas", 0
        given = np.linspace(no_error, no_error + 4, 33) if errors is None else errors
        x = np.sort([float(real("an error", error)) for error in np.ravel(given)])
        if not len(x):
            raise ValueError("errors must have at least one number")
        y = np.array([self.error_detection(runs=runs, start=start, **{name: at}) for at in x])
        if label is None:
            label = f"{self.rules}, n {self.n}"
            if self.per_level:
                label += ", per level"
            if self.L != LIMIT:
                label += f", L {float(self.L):.4g}"
            if runs > 1:
                label += f", {runs} runs"
        return entitle(draw_power(ax, x, y, f"{kind} error ({unit})", label), title)

    @documented(MONITORING)
    def monitor(
        self,
        data: Data,
        reference: Data = None,
        *,
        center: Sequence[float] | float | None = None,
        sigma: Sequence[float] | float | None = None,
        missing: str = "error",
    ) -> Run[Self]:
        """Judge analytical runs by the rules, and return the `Run` with those that are rejected.

        Parameters
        ----------
        data
            The results of the controls, with a run in each row and a control in each column.
        reference
            Earlier runs in the same layout, from which each control's mean and standard deviation
            are estimated.
        center
            The mean of each control. If it is left out, it is estimated from Phase I, or without a
            Phase I taken as 0.
        sigma
            The standard deviation of each control. If it is left out, it is estimated from Phase I,
            or without a Phase I taken as 1.
        """
        center = per_control("center", center, self.n)
        sigma = per_control("sigma", sigma, self.n, above=0)
        return self._run(data, reference, center=center, sigma=sigma, missing=missing)

    @resumable
    def _run(
        self, data: Data, reference: Any, *, center: Any, sigma: Any, missing: str
    ) -> Run[Self]:
        """Standardise the controls, estimating a center or sigma that is None, and judge them."""
        samples = as_samples(data, self.n, missing, unit="run of n")
        if reference is not None:
            center, sigma = self._settled(reference, {"center": center, "sigma": sigma}).values()
        centers, sigmas = np.array(center or 0), np.array(sigma or 1)
        z = _points.deviations(samples.values, centers, sigmas) / sigmas
        L = float(self.L)
        worst = z[np.arange(len(z)), abs(z).argmax(axis=1)]
        lines = {"center": 0.0}
        for cut in sorted(self._rule._cuts()):
            if abs(cut) not in (0, LIMIT):
                side = "upper" if cut > 0 else "lower"
                lines[f"{side} zone {float(abs(cut)):g}"] = float(cut) * L / LIMIT
        series = {f"control {i}": each for i, each in enumerate(z.T, 1) if self.n > 1}
        signals, reading = self._signals(z, samples.index, self._follows_levels), _IN_ORDER
        if self._follows_levels:
            reading = _PER_LEVEL
        elif self.n > 1:
            _warn_of_levels(samples, signals, self._signals(z, samples.index, per_level=True))
        run = ControlRun(self, samples, worst, (-L, L), signals, "z-score", lines, series)
        return replace(run, _notes={"reading": reading})

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """Each control's center and sigma: as given in `options`, or else from Phase I."""
        earlier = by_run(reference.values, self.n)
        return {
            "center": options.get("center") or tuple(earlier.mean(axis=0).tolist()),
            "sigma": options.get("sigma") or tuple(deviations(earlier).tolist()),
        }

    def _signals(self, z: Floats, index: Ints, per_level: bool) -> tuple[Signal, ...]:
        """A signal for each rule in each run that it rejects, with the runs that it rests on."""
        signals = list(self._in_sequence(self._rule, z.ravel(), index.repeat(self.n)))
        if per_level:
            for level in z.T:
                signals += self._in_sequence(multirule(self.rules, 1), level, index)
        found: dict[tuple[int, str], set[int]] = {}
        for run, rule, runs in sorted(signals, key=lambda signal: signal.sample):
            found.setdefault((run, rule), set()).update(runs)
        return tuple(Signal(*key, tuple(sorted(runs))) for key, runs in found.items())

    def _in_sequence(self, rule: Rule, z: Floats, runs: Ints) -> tuple[Signal, ...]:
        """The signals of one sequence of z-scores, given the number of each one's run."""
        # Rounding keeps a control that is on a line from passing it by the error of a float.
        points = z * LIMIT / float(self.L)
        rises_and_falls = compare(points, np.append(points[0], points[:-1]))
        return signals_of(rule, Letter(None, np.round(points, DECIMALS), rises_and_falls), runs)

    @property
    def _follows_levels(self) -> bool:
        return self.per_level and self.n > 1

    @property
    def _has_range(self) -> bool:
        return self.n > 1 and range_rule_number(self._rule) is not None

    def _parameters(self) -> dict[str, Any]:
        shown = {"rules": self.rules, "n": self.n, "L": self.L}
        return shown | ({"per_level": True} if self.per_level else {})

    @property
    def _rule(self) -> Rule:
        return multirule(self.rules, self.n)

    def _runner(self) -> Runner:
        from exactrl.charts.westgard._runner import WestgardRunner

        return WestgardRunner(self._rule.members, self.n, LIMIT / float(self.L), self.per_level)

    def _figures(self, digits: int | None = None) -> dict[str, object]:
        try:
            return {"pfr": self.false_rejection(digits=digits)}
        except AccuracyError:  # as the ARL0 does, whose report says why
            return {"pfr": None}

    def _measures(self, length: RunLength) -> dict[str, Any]:
        return {"ped": length.cdf(1)}

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, object]:
        return {"n": data.values.shape[1]}

    def _reason(self, rule: str, point: SignalPoint) -> str:
        """The point that is drawn for a run may be another control than the one that fired."""
        known = point if self.n == 1 else SignalPoint("z-score of a control")
        return rule_in_words(self._rule, rule, known, float(self.L))

    @property
    def _is_quick_to_set_up(self) -> bool:
        """A chain of whole runs may have millions of moves."""
        return not (self._follows_levels or self._has_range)


def _warn_of_levels(
    samples: Samples, signals: Sequence[Signal], per_level: Sequence[Signal]
) -> None:
    """Warn of the runs that are accepted, but would not be if the rules followed each level."""
    rejected = {signal.sample for signal in signals}
    missed = [signal for signal in per_level if signal.sample not in rejected]
    if not missed:
        return
    first, count = missed[0], len({signal.sample for signal in missed})
    name = samples.name_of(int(samples.index.searchsorted(first.sample)))
    problem = (
        f"the rules were applied to all controls in order; applied to each level too "
        f"(--per-level), they reject {count:,} more run(s), first run {name} by {first.rule}"
    )
    advice = Alternative("to follow each level", {"per_level": True})
    warnings.warn(AdviceWarning(problem, [advice]), stacklevel=5)
