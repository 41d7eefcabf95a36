"""Charts for rare events: t, of the times between them, and g, of the trials up to each.

Both laws are so skewed that no point could fall three sigmas below the mean. So each line stands at
the quantile that has the same tail as that line of a normal chart: these are probability limits.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import betainc, log_ndtr, ndtri_exp

from exactrl.charts.classical._percentiles import percentiles
from exactrl.charts.classical._phase1 import Phase1
from exactrl.charts.everyday._preset import Preset
from exactrl.charts.everyday._totals import percentiles_over_totals
from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._request import Takes
from exactrl.files._samples import Rows, Samples
from exactrl.monitoring._diagnostics import check_law, check_order
from exactrl.monitoring._run import Run, signals_of
from exactrl.numerics._checks import real
from exactrl.numerics._errors import DataWarning
from exactrl.numerics._precision import FLOAT
from exactrl.numerics._types import Floats, Ints
from exactrl.rules._rules import LIMIT, Letter, Rule
from exactrl.schemes._ties import compare
from exactrl.solvers._discrete_schemes import zone_values
from exactrl.solvers._machine_run_length import machine_run_length
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.solvers.finite._runs_rules_on_lattice import LatticeRunsRules
from exactrl.statistics._exponential import Exponential
from exactrl.statistics._lattice import ENDLESS
from exactrl.statistics._law import Timeline
from exactrl.statistics._negative_binomial import Geometric

_FAR_SCORE = 1e6
"""Stands for the normal score of a time of 0, which is minus infinity."""


class RareEventPreset(Preset):
    """A chart of the waits between events. A point below the lower limit says they come faster.

    Parameters
    ----------
    L
        Place each limit where it has the tail probability that a normal chart has beyond this many
        standard deviations.
    """

    _label: ClassVar[str]
    _law_name: ClassVar[str]
    _takes: ClassVar[Takes] = "single values"

    def _as_samples(self, rows: Rows, missing: str) -> Samples:
        samples = rows.complete(missing)
        if self.n is not None or samples.values.shape[1] != 1:
            raise ValueError(f"{self._name} takes one value to a row: name its column with --value")
        samples.require(samples.values[:, 0] >= 0, "a negative value")
        return samples

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        given = options.get("center")
        return {**options, "center": reference.values.mean() if given is None else given}

    @property
    def _placing(self) -> str | None:
        normal = f"a normal value passes a limit at {float(self.L):.4g} sigmas"
        return f"The limits are for {self._law_name}, which pass each no more often than {normal}."

    def _arl0_covers(self) -> str:
        return self._law_name

    def _mean(self, reference: Samples | None, options: Mapping[str, Any], least: int) -> float:
        """The in-control mean, which must be above the least value that there can be."""
        if reference is None or options["center"] is not None:
            return float(real("center", options["center"], above=least))
        mean = float(reference.values.mean())
        if mean <= least:
            raise ValueError(f"every value of Phase I is {least}: give center")
        return mean

    @property
    def _rule(self) -> Rule:
        return self._standardised_chart._rule

    @property
    def _cuts(self) -> list[Fraction]:
        return self._standardised_chart._cuts

    @property
    def _log_tails(self) -> Floats:
        """For each line, minus the logarithm of the chance of a point above it."""
        return -log_ndtr(-np.array(self._cuts, float) * float(self.L) / LIMIT)

    def _run_of(self, data: Samples, mean: float, heights: Floats, least: int) -> Run[Self]:
        """The run with lines at these heights, but for those that no point could be below."""
        pairs = zip(self._cuts, heights.tolist(), strict=True)
        at = {cut: height for cut, height in pairs if cut >= 0 or height > least}
        lines = {"center": mean}
        for cut, height in at.items():
            side = "upper" if cut > 0 else "lower"
            if abs(cut) != LIMIT:
                lines[f"{side} zone {float(abs(cut)):g}" if cut else "median"] = height
        limits = at.get(Fraction(-LIMIT)), at.get(Fraction(LIMIT))
        return Run(self, data, data.values[:, 0], limits, (), self._label, lines)


class TimesBetweenEvents(RareEventPreset, name="t"):
    """Times between rare events, taken to be exponential, within probability limits."""

    _label, _law_name = "time between events", "exponential times"

    def monitor(
        self, data: Samples, reference: Samples | None = None, *, center: float | None = None
    ) -> Run[Self]:
        """Run the chart, estimating the mean time from Phase I if it is left out.

        Parameters
        ----------
        center
            The in-control mean time between events. If it is left out, it is estimated from Phase
            I.
        """
        options = {"center": center}
        mean = self._mean(reference, options, 0)
        if reference is not None:
            self._check_phase1(reference, data)
        if not data.values.all():
            warnings.warn(
                f"{np.count_nonzero(data.values == 0):,} time(s) are 0, which is below any lower "
                "limit: if the times were rounded, give them in a finer unit",
                DataWarning,
                stacklevel=2,
            )
        # The rules see each time as the normal score that has the same tails.
        scores = np.maximum(-ndtri_exp(-data.values / mean), -_FAR_SCORE)
        signals = self._standardised_chart.monitor(
            replace(data, values=scores), center=0, sigma=1
        ).signals
        run = self._run_of(data, mean, mean * self._log_tails, 0)
        return replace(run, signals=signals, _reference=reference, _options=options)

    def _check_phase1(self, reference: Samples, data: Samples) -> None:
        x = reference.values[:, 0]
        if x.any():
            check_law(-np.expm1(-x / x.mean()), reference, "try shewhart with --dist 'weibull(K)'")

    def _arl0(self) -> float:
        return self._standardised_chart.arl()

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        if options.get("center") is not None:
            return {}
        return percentiles(self, Phase1(len(reference.index)))

    def _when_in_control(self) -> tuple[Exponential, Scheme, Timeline]:
        statistic, lines = Exponential(1), list(map(Fraction, self._log_tails.tolist()))
        law = statistic.law()
        return statistic, RunsRuleScheme(self._rule, lines), Timeline(law, law)


@dataclass(frozen=True)
class TrialsBetweenEvents(RareEventPreset, name="g"):
    """Trials up to each rare event, taken to be geometric, within probability limits."""

    _trials: float | None = None
    """The mean number of trials with the event's own, once `monitor` knows it."""

    _label, _law_name = "trials to an event", "geometric counts"
    _quiet = ("_sizes", "_trials")

    def monitor(
        self,
        data: Samples,
        reference: Samples | None = None,
        *,
        center: float | None = None,
        between: bool = False,
    ) -> Run[Self]:
        """Run the chart, estimating the mean count from Phase I if it is left out.

        Parameters
        ----------
        center
            The in-control mean of the counts. If it is left out, it is estimated from Phase I.
        between
            The counts are of the trials between events. They leave out the event's own trial, and
            so start from 0.
        """
        if not between and not (data.values.all() and (reference or data).values.all()):
            raise UnsettledDataError(
                "a count is 0, but g counts the trial with the event too",
                [Alternative("for counts of the trials between events", {"between": True})],
            )
        options, left_out = {"center": center, "between": between}, 1 if between else 0
        mean = self._mean(reference, options, 1 - left_out)
        if reference is not None:
            self._check_phase1(reference, data)
        chart, trials = replace(self, _trials=mean + left_out), data.values[:, 0] + left_out
        means = np.array([mean + left_out])
        zones = zone_values(self._rule, self._edges(means)[0], trials)
        steps = compare(trials, np.append(trials[0], trials[:-1]))
        signals = signals_of(self._rule, Letter(None, zones, steps), data.index)
        run = chart._run_of(data, mean, self._quantiles(means)[0] - left_out, 1 - left_out)
        label = "trials between events" if between else self._label
        return replace(run, signals=signals, _label=label, _reference=reference, _options=options)

    def _as_samples(self, rows: Rows, missing: str) -> Samples:
        samples = super()._as_samples(rows, missing)
        samples.require(samples.values[:, 0] % 1 == 0, "no whole number: for times, use t")
        return samples

    def _check_phase1(self, reference: Samples, data: Samples) -> None:
        check_order(reference.values[:, 0], reference)

    def _quantiles(self, means: Floats) -> Floats:
        """For each mean, the narrowest lines that have no more than their tails beyond them."""
        with np.errstate(divide="ignore"):  # with a mean of 1 every count is 1
            decay = -np.log1p(-1 / means[:, None])
        return np.ceil(self._log_tails / decay).clip(1, ENDLESS / 2)

    def _edges(self, means: Floats) -> Ints:
        """The `edges` of the lines. A count on a line belongs to the side nearer the median."""
        sides = [(0 if cut > 0 else -1, -1 if cut < 0 else 0) for cut in self._cuts]
        return (
            self._quantiles(means).astype(np.int64).repeat(2, axis=1) + np.array(sides, int).ravel()
        )

    def _arl0(self) -> float:
        assert self._trials is not None
        law = Geometric(1, str(1 / real("center", self._trials))).law()
        edges = tuple(self._edges(np.array([self._trials]))[0].tolist())
        machine = LatticeRunsRules(self._rule, law.values, edges)
        return machine_run_length(machine, Timeline(law, law), FLOAT).mean()

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """The total of m geometric counts is m plus a negative binomial count of size m."""
        if options.get("center") is not None or self._standardised_chart._has_order_rules:
            return {}
        assert self._trials is not None
        m, mean = len(reference.index), self._trials
        log_q = math.log1p(-1 / mean)

        def chances(totals: Ints) -> Floats:
            edges = np.pad(self._edges(totals / m), ((0, 0), (1, 1)), constant_values=(0, ENDLESS))
            return np.exp(edges[:, :-1] * log_q) * -np.expm1(np.diff(edges) * log_q)

        return percentiles_over_totals(
            self._rule,
            chances,
            lambda totals: betainc(m, totals - m + 1, 1 / mean),
            (m * mean, math.sqrt(m * mean * (mean - 1))),
            range(m, ENDLESS),
        )
