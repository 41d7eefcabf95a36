"""The limit for an in-control ARL, read off one set of runs.

A run ends, under the limit h, at its first record above h. The records of runs that go on to some
ceiling therefore give the ARL at every h below it. The ceiling starts generous, and is lowered to
just above the answer as runs come in. A chart with no such score goes to `_limit_search`.
"""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.montecarlo._batch import Job, Outcome
from exactrl.montecarlo._limit_search import search_limit
from exactrl.montecarlo._runner import Runner, runner_of
from exactrl.montecarlo._simulate import simulate, usual_process
from exactrl.montecarlo._workers import Workers
from exactrl.numerics._checks import integer, real
from exactrl.numerics._errors import AccuracyError, CensoringWarning, DesignWarning
from exactrl.numerics._types import Floats, Seed

MAX_REPS = 2_000_000
_PILOT_RUNS = 64  # they place the first ceiling to within about an eighth of the ARL
_ATTEMPTS, _WIDENING = 5, 1.7  # a ceiling that was too low is tried again with so much more room
_CAP_OVER_TARGET = 200  # with estimated parameters, a few runs are very much longer than the ARL
_SCORE_BITS = 34  # scores that agree to so many bits, about 10 digits, are the same
_OFF_GRID = 0.37  # keeps round scores away from the edges between rounded values


@dataclass(frozen=True, eq=False)
class Calibration:
    """A control limit that was found by simulation, as `calibrate` returns it.

    Attributes
    ----------
    limit
        The lowest limit whose simulated ARL0 reaches the target.
    arl0
        The simulated in-control ARL at that limit.
    stderr
        The standard error of that ARL.
    reps
        The number of runs.
    reached
        False if the ARL0 jumps over the target there, so that no limit gives it.
    """

    limit: float
    arl0: float
    stderr: float
    reps: int
    reached: bool
    _curve: "_ArlCurve | None" = field(repr=False)

    def arl(self, limit: Any) -> Any:
        """The simulated in-control ARL at another limit, from the same runs.

        Parameters
        ----------
        limit
            The limit, or an array of limits. It may be at most a little above the one that was
            found, since the runs stopped there.
        """
        if self._curve is None:
            raise ValueError(
                "there is no curve of ARL0 for limits that vary, or were searched for or loaded"
            )
        if np.max(limit) > self._curve.ceiling:
            raise ValueError(
                f"limit must be at most {self._curve.ceiling:.6g}, where the runs stopped"
            )
        return self._curve.arls[np.searchsorted(self._curve.scores, limit, "right")]


class _ArlCurve:
    """ARL(h) as a step function: `arls[i]` holds from `scores[i - 1]` up to `scores[i]`."""

    def __init__(self, steps: Floats, runs: int, ceiling: float, tau: int = 0) -> None:
        steps = steps[:, steps[0] <= ceiling]
        self.ceiling, self.runs = ceiling, runs
        self.scores, place = np.unique(steps[0], return_inverse=True)
        self.counts, self.unfinished, *gains = (
            np.bincount(place, weights, len(self.scores)) for weights in (None, *steps[1:])
        )
        # Below every score T = 1, which counts only if it is beyond tau.
        number, first, second = (
            np.cumsum(np.append(runs if tau == 0 else 0, gain)) for gain in gains
        )
        arls, squares = first / np.maximum(number, 1), second / np.maximum(number, 1)
        self.errors = np.sqrt(np.maximum(squares - arls**2, 0) / np.maximum(number - 1, 1))
        self.arls = np.minimum.accumulate(arls[::-1])[::-1]  # after tau, noise can make it dip

    def limit(self, index: int) -> float:
        """The middle of a step, clear of the scores that many runs share."""
        edges = [*self.scores[index - 1 : index + 1], self.ceiling]
        return float(edges[0] + edges[1]) / 2 if math.isfinite(edges[1]) else float(edges[0])


def _record_steps(outcome: Outcome, cap: int, tau: int = 0) -> Floats:
    """What happens to the run lengths as the limit rises past each record, one column to a record.

    The run then lasts until its next record. Row 0 is the record's score, and row 1 says whether
    the cap came first. The other rows are what is added to the number of runs that outlast tau, to
    their total delay T - tau, and to the total of its square.
    """
    assert outcome.records is not None
    order = np.argsort(outcome.records.runs, kind="stable")
    runs, times, scores = (part[order] for part in outcome.records)
    last = np.append(runs[1:] != runs[:-1], True)
    later = np.where(last, cap, np.roll(times, -1)).astype(float)
    mantissas, exponents = np.frexp(scores)  # scores that differ by rounding alone are one
    scores = np.ldexp(np.ceil(mantissas * 2**_SCORE_BITS + _OFF_GRID) / 2**_SCORE_BITS, exponents)
    before, after = (np.maximum(t - float(tau), 0) for t in (times, later))
    gains = np.sign(after) - np.sign(before), after - before, after**2 - before**2
    steps = np.array([scores, last, *gains])
    return steps[:, ~last | (outcome.lengths[runs] == 0)]


@documented(simulate)
def calibrate(
    chart: object,
    process: object = None,
    arl0: float = 370,
    *,
    reference: object = None,
    reps: int = 10_000,
    cap: int | None = None,
    tau: int = 0,
    rng: Seed = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Find by simulation the limit, h or L, that gives a chart an in-control ARL on a process.

    The result is a `Calibration`. The chart's own limit usually plays no part. But if its state
    depends on the limit, or its update cannot be followed, a search by repeated simulation starts
    from that limit.

    Parameters
    ----------
    chart
        The chart, with any value for its limit. An object of your own must be one that `simulate`
        takes, and its stream must have a `statistic`.
    arl0
        The target for the in-control average run length (ARL0).
    reps
        The number of runs from which the limit is found.
    cap
        The most points in a run. If it is left out, it is 200 times `arl0`.
    tau
        Count the in-control ARL from this point on, among the runs that get there without a signal.
    """
    runner = runner_of(chart, scored=True)
    if not runner.scored and runner.own_limit is None:
        raise ValueError(
            f"{type(chart).__name__} has no one statistic to set a limit on: use design"
        )
    process, pool = usual_process(chart, process), Workers(workers, scheduler, progress)
    return calibrated(runner, process, arl0, reference, reps, rng, pool, cap, tau)


def calibrated(
    runner: Runner,
    process: object,
    arl0: float,
    reference: object,
    reps: int,
    rng: Seed,
    workers: Workers,
    cap: int | None = None,
    tau: int = 0,
) -> Calibration:
    """The limit for a runner, with a warning if the ARL0 jumps there or if runs were cut short."""
    runner = runner.for_calibration()
    target = float(real("arl0", arl0, above=1, high=1e6))
    reps = integer("reps", reps, 2 * _PILOT_RUNS, MAX_REPS)
    cap = (
        math.ceil(_CAP_OVER_TARGET * target)
        if cap is None
        else integer("cap", cap, math.ceil(2 * target))
    )
    job = Job.of(runner, process, reference, rng, cap)
    job = job.changed(0, 1, tau)
    with workers as pool:
        if not runner.scored:
            return _searched(job, pool, target, reps)
        for attempt in range(_ATTEMPTS):
            reseeded = replace(job, seed=(*job.seed, attempt))
            curve = _curve_below_ceiling(reseeded, pool, target, reps, _WIDENING**attempt)
            if curve is not None:
                break
        else:
            raise AccuracyError(f"no limit with an ARL0 of {target:g} was found")
    index = int(np.searchsorted(curve.arls, target))
    below, above, error = curve.arls[index - 1], curve.arls[index], curve.errors[index]
    jump = curve.counts[index - 1] > 2 and above - target > max(2 * error, 0.01 * target)
    if jump:
        warnings.warn(
            f"no limit gives an ARL0 of {target:g}: at {curve.scores[index - 1]:.6g} it jumps from "
            f"{below:.4g} to {above:.4g}, which is the one taken",
            DesignWarning,
            stacklevel=3,
        )
    _warn_if_capped(int(curve.unfinished[:index].sum()), curve.runs, job.cap, above)
    return Calibration(curve.limit(index), float(above), float(error), curve.runs, not jump, curve)


def _searched(job: Job, pool: Workers, target: float, reps: int) -> Calibration:
    limit, runs, side = search_limit(job, pool, target, reps)
    arl = float(runs.lengths.mean())
    error = float(runs.lengths.std(ddof=1)) / math.sqrt(runs.reps)
    jump = side != 0 and arl - target > max(3 * error, 0.01 * target)
    if jump:
        warnings.warn(
            f"no limit gives an ARL0 of {target:g}: at {limit:.6g} it jumps to {arl:.4g}, which is "
            "the one taken",
            DesignWarning,
            stacklevel=4,
        )
    _warn_if_capped(runs.censored, runs.reps, runs.cap, arl)
    return Calibration(limit, arl, error, runs.reps, not jump, None)


def _warn_if_capped(capped: int, runs: int, cap: int, arl: float) -> None:
    if capped:
        warnings.warn(
            f"{capped:,} of {runs:,} runs reached the cap of {cap:,} points, so the true ARL0 is "
            f"above {arl:.4g}",
            CensoringWarning,
            stacklevel=4,
        )


def _curve_below_ceiling(
    job: Job, pool: Workers, target: float, reps: int, room: float
) -> _ArlCurve | None:
    """The curve from at least `reps` runs, or None if a ceiling turns out to have been too low."""
    # A few runs of fixed length give a first ceiling, as if run lengths were geometric.
    horizon = math.ceil(2 * room * target) + job.tau
    pilot = replace(job, cap=horizon, tau=0, ceiling=math.inf)
    size = pilot.size(_PILOT_RUNS)
    number = math.ceil(_PILOT_RUNS / size)
    steps = np.hstack(
        [_record_steps(each, horizon) for each in pool.run(pilot, range(number), size)]
    )
    curve = _ArlCurve(steps, number * size, math.inf)
    ended = np.maximum(1 - np.cumsum(np.append(0, curve.unfinished)) / curve.runs, 1e-9)
    place = int(np.searchsorted(curve.arls / ended, 1.5 * room * target + job.tau))
    ceiling = curve.limit(min(place, len(curve.scores)))
    steps, runs = np.empty((5, 0)), 0
    while runs < reps:
        more = min(max(2 * _PILOT_RUNS, 3 * runs), reps - runs)
        size = job.size(more)
        numbers = range(number, number + math.ceil(more / size))
        parts, number = [steps[:, steps[0] <= ceiling]], numbers.stop
        for outcome in pool.run(replace(job, ceiling=ceiling), numbers, size):
            parts.append(_record_steps(outcome, job.tau + job.cap, job.tau))
            runs += size
            pool.report(runs, reps)
        steps = np.hstack(parts)
        curve = _ArlCurve(steps, runs, ceiling, job.tau)
        benefit_of_doubt = 2 * curve.errors[-1] if runs < reps else 0
        if curve.arls[-1] + benefit_of_doubt < target:
            return None
        enough = np.flatnonzero(curve.arls - 3 * room * curve.errors >= target)
        ceiling = curve.limit(int(enough[0])) if len(enough) else ceiling
    return curve
