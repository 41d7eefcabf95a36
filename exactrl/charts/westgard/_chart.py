"""The multirule procedure of Westgard, Barry, Hunt and Groth (1981), for laboratory controls.

Each analytical run measures n control materials, and is rejected if any rule fires on one of them.
The controls' z-scores, read in order, are the points of a Shewhart chart with runs rules. We find
that chart's run length in points, and `in_runs` turns it into a number of analytical runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from exactrl.charts._base import Chart
from exactrl.charts.classical._lines import DECIMALS
from exactrl.charts.westgard._controls import ControlRun, by_run, deviations, per_control
from exactrl.files._samples import Samples, as_samples
from exactrl.monitoring._run import Run, Signal, resumable, signals_of
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._checks import choice, constant, integer, is_sympy, real
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import ArrayLike, Data, Floats, Ints, Result
from exactrl.plots._controls import draw_power
from exactrl.rules._rules import LIMIT, Letter, Rule
from exactrl.rules._westgard import multirule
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


@dataclass(frozen=True)
class Westgard(Chart, name="westgard"):
    """A laboratory's multirule, with n controls in each run. Run lengths count runs.

    The controls are read in order as one sequence, across runs; r-4s alone looks within a run.

    Parameters
    ----------
    rules
        Any of 1-2s, 1-2.5s, 1-3s, 2-2s, 2of3-2s, r-4s, 3-1s, 4-1s, 6x to 12x and 7t, joined by
        commas.
    n
        The controls in each run.
    L
        Where the 3s line stands, in sigmas. Every line is scaled by L / 3.
    shift
        The systematic error of every control, in its own sigmas.
    arl0
        The in-control ARL. With no target, design takes 370, and the other commands L = 3.
    scale
        The random error: what multiplies every control's sigma.

    Examples
    --------
    >>> Westgard("1-3s,2-2s,r-4s,4-1s,10x", n=2).arl([0, 1]).round(8).tolist()
    [84.94996376, 6.72152674]
    """

    rules: str = _CLASSIC
    n: int = 2
    _: KW_ONLY
    L: float = 3.0

    _constants = ("L",)
    _takes = "variables"
    _default_constants: ClassVar[dict[str, float]] = {"L": 3.0}

    def __post_init__(self) -> None:
        self._set(n=integer("n", self.n, 1, MAX_CONTROLS), L=constant("L", self.L, above=0))
        self._set(rules=str(self._rule))
        if (self.rules, self.n) == ("r-4s", 1):
            raise ValueError("r-4s compares the controls of one run, so alone it needs n >= 2")

    @classmethod
    def design(
        cls,
        rules: str = _CLASSIC,
        n: int = 2,
        *,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
    ) -> Self:
        """The procedure whose lines, all scaled alike, meet one in-control target, in runs."""
        chart, goal = cls(rules, n), Goal.of(arl0, median, quantile)
        if not any(chart._rule._cuts()):
            raise ValueError(
                f"rules {chart.rules} have no limits to scale: the ARL0 is {chart.arl():.7g} "
                "whatever L is"
            )
        L = calibrate(goal, lambda L: replace(chart, L=L).run_length(), "L", 3, 1e-6, 1e12)
        return replace(chart, L=L)

    @by_precision
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        start: str = "zero",
        digits: int | None = None,
        exact: bool = False,
    ) -> RunLength:
        """The runs up to the first rejected, for normal controls with known means and sigmas."""
        start = choice("start", start, STARTS)
        precision = Precision.of(digits, exact)
        law = Mean(1).law
        if digits is None and (exact or is_sympy(shift) or is_sympy(scale)):
            law, precision = Mean(1).exact_law, Precision.of(exact=True)
        rule = self._rule
        stretch = real("L", self.L) / LIMIT
        scheme = RunsRuleScheme(rule, [cut * stretch for cut in sorted(rule._cuts())])
        points = Timeline(law(0, 1), law(shift, scale), start)
        return in_runs(scheme.run_length(points, precision), self.n)

    def false_rejection(self, *, runs: int = 1, **conditions: Any) -> Result:
        """Pfr: `error_detection` when there is no error."""
        return self.error_detection(0, scale=1, runs=runs, **conditions)

    def error_detection(self, shift: ArrayLike = 0, *, runs: int = 1, **conditions: Any) -> Any:
        """Ped: the chance of a rejection within so many runs, at a shift or an array of shifts.

        Takes what `run_length` takes. The rules have no earlier controls to look back on, unless
        `start` is a steady state.
        """
        runs = integer("runs", runs, 1)
        digits = conditions.get("digits")
        symbolic = is_sympy(shift) or is_sympy(conditions.get("scale"))
        exact = bool(conditions.get("exact") or symbolic) and not digits
        return elementwise(
            Precision.of(digits, exact),
            lambda shifts: [self.run_length(each, **conditions).cdf(runs) for each in shifts],
            shift,
        )

    def plot_power(
        self,
        errors: Sequence[float] | None = None,
        *,
        kind: str = "systematic",
        runs: int = 1,
        start: str = "zero",
        ax: "Axes | None" = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw `error_detection` against "systematic" errors (shifts) or "random" ones (scales)."""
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
            if self.L != LIMIT:
                label += f", L {float(self.L):.4g}"
            if runs > 1:
                label += f", {runs} runs"
        return draw_power(ax, x, y, f"{kind} error ({unit})", label)

    def monitor(
        self,
        data: Data,
        reference: Data = None,
        *,
        center: Sequence[float] | float | None = None,
        sigma: Sequence[float] | float | None = None,
        missing: str = "error",
    ) -> Run[Self]:
        """Judge runs, one to a row, with a column for each control.

        Parameters
        ----------
        center
            Each control's mean; if left out, that of its reference data, or else 0.
        sigma
            Each control's standard deviation; if left out, that of its reference data, or else 1.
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
        signals = self._signals(z, samples.index)
        return ControlRun(self, samples, worst, (-L, L), signals, "z-score", lines, series)

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """Each control's center and sigma: as given in `options`, or else from Phase I."""
        earlier = by_run(reference.values, self.n)
        return {
            "center": options.get("center") or tuple(earlier.mean(axis=0).tolist()),
            "sigma": options.get("sigma") or tuple(deviations(earlier).tolist()),
        }

    def _signals(self, z: Floats, index: Ints) -> tuple[Signal, ...]:
        """A signal for each rule in each run that it rejects, with the runs that it rests on."""
        # Rounding keeps a control that is on a line from passing it by the error of a float.
        points = z.ravel() * LIMIT / float(self.L)
        rises_and_falls = compare(points, np.append(points[0], points[:-1]))
        letters = Letter(None, np.round(points, DECIMALS), rises_and_falls)
        found: dict[tuple[int, str], set[int]] = {}
        for run, rule, runs in signals_of(self._rule, letters, index.repeat(self.n)):
            found.setdefault((run, rule), set()).update(runs)
        return tuple(Signal(*key, tuple(sorted(runs))) for key, runs in found.items())

    @property
    def _rule(self) -> Rule:
        return multirule(self.rules, self.n)

    def _runner(self) -> Runner:
        from exactrl.charts.westgard._runner import WestgardRunner

        return WestgardRunner(self._rule.members, self.n, LIMIT / float(self.L))

    def _figures(self, digits: int | None = None) -> dict[str, object]:
        return {"pfr": self.false_rejection(digits=digits)}

    def _measures(self, length: RunLength) -> dict[str, Any]:
        return {"ped": length.cdf(1)}

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, object]:
        return {"n": data.values.shape[1]}
