"""Comparing charts of any families, at one in-control ARL."""

import dataclasses
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from exactrl.charts._base import SOLVE_FOR, Chart, arguments, takes_size
from exactrl.charts._over_shifts import is_law, shift_quantile, shift_range
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import PROCESSES
from exactrl.montecarlo._calibration import calibrate
from exactrl.montecarlo._simulate import MAX_REPS
from exactrl.numerics._checks import constant, integer
from exactrl.numerics._errors import AccuracyError, DesignWarning, ExactrlWarning
from exactrl.numerics._types import Seed
from exactrl.reports._comparison import (
    MEASURE_STARTS,
    MEASURE_TITLES,
    Comparison,
    TableEntry,
    columns_of,
)
from exactrl.reports._formats import Record
from exactrl.reports._parallel import TaskPool
from exactrl.reports._records import for_spread, telling_constants
from exactrl.reports._simulation import (
    PROCESS_CONDITIONS,
    calls_for_simulation,
    is_computed_under,
    quantile_stderr,
    seeds_from,
    simulated,
)
from exactrl.reports._table import MAX_ROWS
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._sample import SimulatedRunLength

_USUAL = {"shift": (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3), "scale": (1, 1.1, 1.25, 1.5, 2, 3)}
_USUAL_TAUS = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50)
_CHANGES = ("shift", "scale", "drift", "after", "tau", "start")  # which the ARL0 leaves out
_FAIR = 0.01  # ARL0s within this share of each other move a delay by well under 1%
_SAME_ARL0 = 1e-9  # a chart that is so near the target needs no design
_STRATA = 50  # of the shifts, for a simulated expected ARL; each has two shifts drawn in it


class Estimate(NamedTuple):
    """A figure, with a standard error of 0 if it was computed."""

    value: float
    stderr: float = 0


@documented(PROCESSES)
def compare(
    charts: Mapping[str, Chart] | Sequence[Chart],
    shifts: Sequence[float] | float | None = None,
    *,
    scales: Sequence[float] | float | None = None,
    measures: Sequence[str] | str = ("arl",),
    arl0: float | None = None,
    over: Any = None,
    taus: Sequence[float] | None = None,
    reps: int = 10_000,
    rng: Seed = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **conditions: Any,
) -> Comparison:
    """Compare several charts over a range of shifts, and return the table as a `Comparison`.

    Figures are computed where they can be, and otherwise simulated. A `DesignWarning` says if the
    charts' in-control ARLs differ by more than 1%, beyond any sampling error.

    Parameters
    ----------
    charts
        A dict from labels to charts, or a list of charts.
    shifts
        The shifts, which go down the table. If they are left out, there are eight, from 0 to 3.
    scales
        Factors of the spread, to go down the table in place of shifts. That is the default if all
        the charts are for spread.
    measures
        The figures to show. They may be "arl", "sdrl", "median", a quantile such as "q0.9", and
        "ats". The ARL from a steady state is "steady" or "cyclical", and that from the worst state
        is "worst". The ARL averaged over shifts is "expected_arl", and that after a late change is
        "delay".
    arl0
        First give each chart the limit that has this in-control ARL, so that the comparison is
        fair.
    over
        The lowest and the highest shift over which "expected_arl" averages. If they are left out,
        they are the least and the largest shift in the table that is not 0. In Python this may also
        be a SciPy distribution.
    taus
        The numbers of points before the change, for the measure "delay". If they are left out, they
        go from 0 to 50.
    reps
        The number of runs for each figure that must be simulated.
    rng
        The seed of the simulated runs.
    **conditions
        Arguments of `run_length` that hold for all the charts, such as `dist`, `process`, `start`
        or `reference`.

    Examples
    --------
    >>> from exactrl import CUSUM, EWMA
    >>> compare([EWMA(0.1, 3), CUSUM(0.5, 5)], [0, 1], measures=["arl", "sdrl"], arl0=370)
    ARL (SDRL), ARL0 = 370
                      EWMA            CUSUM
                 lam = 0.1          k = 0.5
    shift        L = 2.701       h = 4.7738
        0  370.00 (362.25)  370.00 (363.91)
        1      9.74 (4.48)      9.92 (5.29)
    """
    names, listed = _named(charts)
    conditions = _checked_conditions(listed, conditions)
    change, places = _places(listed, shifts, scales, conditions)
    wanted = _measures(measures, conditions)
    rows = _rows(wanted, change, places, over, taus)
    if len(rows) * len(listed) > MAX_ROWS:
        raise ValueError(f"a comparison has at most {MAX_ROWS:,} cells")
    reps = integer("reps", reps, 4 * _STRATA if "expected_arl" in wanted else 2, MAX_REPS)
    target = None if arl0 is None else float(constant("arl0", arl0, above=1, high=1e30))
    in_control = {name: value for name, value in conditions.items() if name not in _CHANGES}
    seeds = iter(seeds_from(rng, len(listed) * (1 + len(rows))))

    with TaskPool(workers, scheduler, progress) as pool:
        cases = [RunCase(chart, in_control, reps, next(seeds)) for chart in listed]
        classes = [type(chart) for chart in listed]
        designed = pool.map(partial(_at_arl0, target), cases, "Designing", classes)
        listed, arl0s = [chart for chart, _ in designed], [found for _, found in designed]
        columns = columns_of(names, [telling_constants(chart) for chart in listed])
        labelled = {column.label: chart for column, chart in zip(columns, listed, strict=True)}
        tasks = [
            (label, row, RunCase(chart, conditions | row.conditions, reps, next(seeds)))
            for label, chart in labelled.items()
            for row in rows
        ]
        entries = [entry for each in pool.map(_entries, tasks, "Computing") for entry in each]
    is_fair = _warn_if_unfair(dict(zip(labelled, arl0s, strict=True)), target)
    entries.sort(key=lambda entry: wanted.index(entry.measure))
    shared = ({"ARL0": target} if target and is_fair else {}) | {
        name: _in_words(value) for name, value in conditions.items()
    }
    return Comparison(columns, entries, change, shared, labelled)


def _named(charts: Any) -> tuple[list[str], list[Chart]]:
    if isinstance(charts, Mapping):
        names, listed = list(map(str, charts)), list(charts.values())
    else:
        listed = list(charts) if isinstance(charts, Sequence) else [charts]
        names = [type(chart).__name__ for chart in listed]
    if not listed or not all(isinstance(chart, Chart) for chart in listed):
        raise TypeError("charts must be a list of charts, or a dict from labels to charts")
    return names, listed


def _checked_conditions(charts: Sequence[Chart], conditions: Record) -> Record:
    """Those that were given, each of which some chart's run length or a simulation must take."""
    families = {type(chart) for chart in charts}
    known = {"dist", "start", *PROCESS_CONDITIONS}
    known |= {name for family in families for name in arguments(family.run_length)}
    known -= {"digits", "exact"}
    unknown = conditions.keys() - known
    if unknown:
        raise TypeError(
            f"unknown argument {min(unknown)}: conditions are {', '.join(sorted(known))}"
        )
    if conditions.get("start") == "worst":
        raise ValueError("for the worst case, give worst among the measures")
    return {name: value for name, value in conditions.items() if value is not None}


def _places(
    charts: Sequence[Chart], shifts: Any, scales: Any, conditions: Record
) -> tuple[str, list[float]]:
    """Whether the shift or the scale goes down the table, and its values."""
    if shifts is not None and scales is not None:
        raise ValueError("give shifts or scales, not both")
    by_scale = scales is not None or (shifts is None and all(map(for_spread, charts)))
    change, given = ("scale", scales) if by_scale else ("shift", shifts)
    if change in conditions:
        raise ValueError(f"the {change} goes down the table, so give it as {change}s")
    values = np.asarray(_USUAL[change] if given is None else given, dtype=object).ravel()
    if not len(values):
        raise ValueError(f"{change}s must not be empty")
    return change, list(dict.fromkeys(float(constant(f"a {change}", each)) for each in values))


def _measures(measures: Sequence[str] | str, conditions: Record) -> list[str]:
    words = measures.split(",") if isinstance(measures, str) else measures
    wanted = list(dict.fromkeys(str(word).strip().lower() for word in words))
    for name in wanted or [""]:
        if name not in MEASURE_TITLES and not re.fullmatch(r"q0\.\d*[1-9]\d*", name):
            raise ValueError(
                f"measures must be among {', '.join(MEASURE_TITLES)} and quantiles such as q0.9, "
                f"not {name!r}"
            )
        if name in (*MEASURE_STARTS, "delay") and conditions.keys() & {"start", "tau"}:
            raise ValueError(f"{name} says when the change comes, so leave out start and tau")
    return wanted


class _RowOfCases(NamedTuple):
    """The measures that one run length gives, its conditions, and its place in the table."""

    measures: list[str]
    conditions: Record
    at: float | str
    tau: int | None = None
    over: Any = None


def _rows(
    measures: list[str], change: str, places: list[float], over: Any, taus: Any
) -> list[_RowOfCases]:
    """What is to be found for each chart."""
    for name, given, measure in (("over", over, "expected_arl"), ("taus", taus, "delay")):
        if given is not None and measure not in measures:
            raise ValueError(f"{name} goes with the measure {measure}")
    plain = [name for name in measures if name not in (*MEASURE_STARTS, "expected_arl", "delay")]
    rows = [_RowOfCases(plain, {change: at}, at) for at in places if plain]
    for name in (name for name in measures if name in MEASURE_STARTS):
        rows += [
            _RowOfCases([name], {change: at, "start": MEASURE_STARTS[name]}, at) for at in places
        ]
    changed = [at for at in places if at != _USUAL[change][0]] or places
    if "delay" in measures:
        times = [integer("a tau", x, 0) for x in np.ravel(_USUAL_TAUS if taus is None else taus)]
        if not times:
            raise ValueError("taus must not be empty")
        for at in changed:
            for tau in times:
                rows.append(
                    _RowOfCases(["delay"], {change: at} | ({"tau": tau} if tau else {}), at, tau)
                )
    if "expected_arl" in measures:
        if change != "shift" or (over is None and len(changed) < 2):
            raise ValueError("expected_arl is over a range of shifts: give over, as in (0.5, 2)")
        over = (min(changed), max(changed)) if over is None else over
        words = (
            _in_words(over) if is_law(over) else "{:g} to {:g}".format(*shift_range("over", over))
        )
        rows.append(_RowOfCases(["expected_arl"], {}, words, over=over))
    return rows


def _in_words(value: Any) -> Any:
    """A condition for a heading, where a frozen SciPy distribution would show only its address."""
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        given = [*map(str, value.args), *(f"{x}={y}" for x, y in value.kwds.items())]
        return f"{value.dist.name}({', '.join(given)})"
    if np.ndim(value):
        return f"{len(value)} given"
    return re.sub(r"^<.*\.(\w+) object at \w+>$", r"\1", str(value)) if is_law(value) else value


@dataclasses.dataclass(frozen=True)
class RunCase:
    """A chart under some conditions, and how to simulate it if that should be needed."""

    chart: Chart
    conditions: Record
    reps: int
    seed: int

    def estimate(self, measure: str, over: Any = None) -> Estimate:
        """A measure, computed if possible."""
        if is_computed_under(self.chart, self.conditions):
            try:
                return Estimate(float(self._computed(measure, over)))
            except (AccuracyError, TypeError, ValueError) as error:
                if measure in ("worst", "cyclical") or not calls_for_simulation(error):
                    raise
        if measure == "expected_arl":
            return self._simulated_mean_over(over)
        sample = self._sample
        if measure == "sdrl":
            return Estimate(sample.std(), sample.std_stderr)
        level = _level(measure)
        if level:
            return Estimate(sample.ppf(level), quantile_stderr(sample, level))
        if measure == "ats" and hasattr(self.chart, "interval"):
            raise AccuracyError("the ATS is not simulated for a chart that varies its interval")
        return Estimate(sample.mean(), sample.stderr)

    def _computed(self, measure: str, over: Any) -> Any:
        if measure == "expected_arl":
            return self.chart.expected_arl(over, **self.conditions)
        if measure == "worst":
            return self.chart.arl(**self.conditions)
        if measure == "ats":
            return self.chart.ats(**self.conditions)
        if measure == "sdrl":
            return self._length.std()
        level = _level(measure)
        return self._length.ppf(level) if level else self._length.mean()

    @cached_property
    def _length(self) -> RunLength:
        return self.chart.run_length(**self.conditions)

    @cached_property
    def _sample(self) -> SimulatedRunLength:
        return simulated(self.chart, self.conditions, self.reps, self.seed)

    def _simulated_mean_over(self, shifts: Any) -> Estimate:
        """By stratified sampling of the shift, whose error is seen in each stratum's two draws."""
        rng, means = np.random.default_rng(self.seed), []
        levels = (np.repeat(np.arange(_STRATA), 2) + rng.random(2 * _STRATA)) / _STRATA
        for level, seed in zip(levels, seeds_from(rng, len(levels)), strict=True):
            conditions = self.conditions | {"shift": shift_quantile(shifts, level)}
            means.append(simulated(self.chart, conditions, self.reps // len(levels), seed).mean())
        gaps = np.subtract(means[::2], means[1::2])
        return Estimate(float(np.mean(means)), float(np.linalg.norm(gaps)) / len(means))


def _level(measure: str) -> float | None:
    """The probability of a measure that is a quantile."""
    if measure == "median":
        return 0.5
    return float(measure.removeprefix("q")) if measure.startswith("q") else None


def _entries(task: tuple[str, _RowOfCases, RunCase]) -> list[TableEntry]:
    """A chart's figures in one row. One that cannot be had is left blank, with a warning."""
    label, row, case = task
    entries = []
    for measure in row.measures:
        try:
            found = case.estimate(measure, row.over)
        except AccuracyError as error:
            warnings.warn(
                f"{measure} of {label} is left blank: {error}", ExactrlWarning, stacklevel=2
            )
            found = Estimate(math.nan)
        entries.append(TableEntry(label, measure, row.at, row.tau, *found))
    return entries


def _at_arl0(target: float | None, case: RunCase) -> tuple[Chart, Estimate]:
    """The chart, with the limit that meets any target, and its ARL0."""
    if target is None:
        return case.chart, case.estimate("arl")
    chart = None
    if is_computed_under(case.chart, case.conditions):
        try:
            if abs(case.chart.arl(**case.conditions) / target - 1) < _SAME_ARL0:
                return case.chart, Estimate(target)
            chart = _designed(case.chart, target, case.conditions)
        except (AccuracyError, TypeError, ValueError) as error:
            if not calls_for_simulation(error):
                raise
    chart = chart or _calibrated(case, target)
    # The runs that found the limit would flatter it, so the ARL0 is taken from others.
    return chart, RunCase(chart, case.conditions, case.reps, case.seed + 1).estimate("arl")


def _designed(chart: Chart, target: float, conditions: Record) -> Chart:
    """The chart that differs from this one only in its limit, and meets the target."""
    family = type(chart)
    accepted = arguments(family.design)
    kept = {x: y for x, y in telling_constants(chart).items() if x not in family._constants}
    if not family._constants or "limits" in kept or kept.keys() - accepted.keys():
        raise ValueError(
            f"this {family.__name__} has no one limit to set: design it for the ARL0 "
            "yourself, and leave out arl0"
        )
    taken = {x: y for x, y in conditions.items() if x in accepted}
    if not takes_size(family.design):
        taken.pop("reference", None)
    # A design need not know of a condition that leaves the ARL0 alone, as for a chart of ranks.
    if len(taken) < len(conditions) and not math.isclose(
        chart.arl(**conditions), chart.arl(**taken)
    ):
        raise AccuracyError("there is no design under these conditions")
    options = kept | taken | {"arl0": target}
    if family._any_constant:
        options[SOLVE_FOR] = family._constants[0]
    return family._from_options(options, design=True)


def _calibrated(case: RunCase, target: float) -> Chart:
    """The chart with the limit that meets the target in a simulation."""
    given = dict(case.conditions)
    process = given.pop("process", None) or given.pop("dist", None)
    extra = given.keys() - {"reference"}
    if extra or not case.chart._constants:
        why = f"with {min(extra)}" if extra else "at all"
        raise ValueError(f"the limit of {case.chart._name} cannot be set {why}: leave out arl0")
    running: Record = {"reps": case.reps, "rng": case.seed, "workers": 1, "progress": False}
    limit = calibrate(case.chart, process, target, **given, **running).limit
    replace: Callable[..., Chart] = dataclasses.replace
    return replace(case.chart, **{case.chart._constants[0]: limit})


def _warn_if_unfair(arl0s: Mapping[str, Estimate], target: float | None) -> bool:
    """Whether the ARL0s agree with each other and with any target. If not, this warns."""
    # A calibrated limit has as much error as the ARL0 that checks it, so 4 is under 3 in all.
    spans = [(x.value - 4 * x.stderr, x.value + 4 * x.stderr) for x in arl0s.values()]
    lows, highs = zip(*spans, *([(target, target)] if target else []), strict=True)
    if max(lows) <= (1 + _FAIR) * min(highs):
        return True
    listing = ", ".join(f"{label} {arl0.value:.5g}" for label, arl0 in arl0s.items())
    remedy = f"not all can attain {target:g}" if target else "give arl0 to bring them to one"
    warnings.warn(
        f"the ARL0s differ, so the comparison is unfair ({listing}): {remedy}",
        DesignWarning,
        stacklevel=3,
    )
    return False
