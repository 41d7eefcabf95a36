"""ARLs at a limit that is itself found by simulation.

A run that goes on to a high limit shows when it would have ended at every lower one. So each round
records its ARLs, in control and after each shift, at a row of limits around the one that is sought.
The pooled in-control ARLs then place that limit, and the other ARLs are read off at the same place.
A pilot only says where to put the row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from _rounds import RESAMPLES, Resampled, Rng

import exactrl as rl
from exactrl.montecarlo._batch import Job, Records
from exactrl.montecarlo._runner import State, runner_of
from exactrl.numerics._types import Array, Floats

ARL0 = 200  # the target in all three papers
LIMITS = 25  # in a row; the ARL0 then rises by a few per cent from one to the next
CAP = 100_000


def limits_around(chart: Any, process: Any, room: float, rng: Rng, **options: Any) -> Floats:
    """A row of limits whose ARL0s, in a pilot, run from ARL0 / room^2 to ARL0 * room.

    The row reaches further down than up, because only its highest limit costs time.
    """
    pilot = rl.calibrate(chart, process, ARL0 * room, rng=rng, **options)
    trials = np.linspace(0, pilot.limit, 10_000)
    lowest = trials[pilot.arl(trials) < ARL0 / room**2][-1]
    return np.linspace(lowest, pilot.limit, LIMITS)


@dataclass(frozen=True)
class _SharedPhase1(Job):
    """Runs that share out some Phase I samples, which cost far more than a short run does."""

    begun: Any = None
    """The memory of the process and the state of the chart after each sample."""

    def start(self, rng: Rng, count: int) -> tuple[Array, State]:
        memory, state = self.begun
        rows = np.arange(count) % len(memory)
        return memory[rows], {name: part[rows] for name, part in state.items()}


def run_lengths(
    chart: Any,
    process: Any,
    limits: Floats,
    runs: Mapping[float, int],
    rng: Rng,
    *,
    reference: int | None = None,
    samples: int = 1,
    unit: Any = 1,
    cap: int = CAP,
) -> list[Floats]:
    """For each shift, the zero-state run lengths: a row for each run, and a column for each limit.

    `runs` has the number of runs at each shift, from each of so many `samples` of Phase I. A shift
    is in multiples of `unit`.
    """
    job = Job.of(runner_of(chart, scored=True).for_calibration(), process, reference, rng, cap)
    shared = _SharedPhase1(**vars(job), begun=job.start(rng, samples))
    shared = replace(shared, ceiling=float(limits[-1]))
    lengths = []
    for number, (shift, each) in enumerate(runs.items()):
        outcome = shared.changed(shift * unit, 1, 0)(number, samples * each)
        assert outcome.records is not None
        lengths.append(_first_passages(outcome.records, samples * each, limits, cap))
    return lengths


def _first_passages(records: Records, runs: int, limits: Floats, cap: int) -> Floats:
    """The time of each run's first record above each limit, or the cap if it has none."""
    first = np.full((runs, len(limits) + 1), float(cap))
    passed = np.searchsorted(limits, records.scores)  # the number of limits below each record
    np.minimum.at(first, (records.runs, passed), records.times)
    return np.minimum.accumulate(first[:, ::-1], axis=1)[:, ::-1][:, 1:]


def arls(*arguments: Any, **options: Any) -> Floats:
    """The means of `run_lengths`: a row for each shift, and a column for each limit."""
    return np.array([each.mean(axis=0) for each in run_lengths(*arguments, **options)])


@dataclass(frozen=True)
class Limit:
    """Where, in a row of limits, the pooled rounds and each resample have the target ARL0.

    Between two limits of the row everything is interpolated. If the ARL0 jumps there, that gives
    the chart which takes one of the two at random, so as to meet the target.
    """

    row: Floats
    in_control: Resampled
    """The ARL0 at each limit of the row."""

    @classmethod
    def known(cls, limit: float) -> "Limit":
        """A limit that was computed, as a row of one."""
        return cls(np.array([limit]), Resampled(np.full((1 + RESAMPLES, 1), ARL0), frozenset()))

    def read(self, results: Resampled) -> Resampled:
        """Results at the limit, from results whose last axis runs along the row."""
        if len(self.row) == 1:
            return results[..., 0]
        arl0 = self.in_control.values
        resamples = np.arange(len(arl0))
        above = np.clip((arl0 < ARL0).sum(axis=1), 1, len(self.row) - 1)
        low, high = arl0[resamples, above - 1], arl0[resamples, above]
        share = np.clip((ARL0 - low) / np.maximum(high - low, 1e-9), 0, 1)
        weights = np.zeros_like(arl0)
        weights[resamples, above - 1], weights[resamples, above] = 1 - share, share
        values = np.einsum("r...l,rl->r...", results.values, weights)
        return Resampled(values, results.parts | self.in_control.parts)

    def value(self) -> Resampled:
        rows = np.broadcast_to(self.row, self.in_control.values.shape)
        return self.read(Resampled(rows, frozenset()))

    def is_inside(self) -> bool:
        """Whether the row holds the limit of nearly every resample, as the standard errors need."""
        arl0 = self.in_control.values
        return bool(np.mean((arl0[:, 0] <= ARL0) & (arl0[:, -1] >= ARL0)) > 0.9)


@dataclass(frozen=True)
class Curve:
    """A chart's ARL at each shift, and its constant, limit and so on as a page prints them."""

    arls: Resampled
    notes: Mapping[str, Any]


def least(curves: Sequence[Curve], at: int | None = None) -> tuple[Resampled, Array]:
    """The ARLs of the best curve, and its number in each resample and at each shift.

    The best is that with the least ARL at the shift numbered `at`, or else at each shift in turn.
    """
    values = np.array([curve.arls.values for curve in curves])
    best = values.argmin(axis=0)
    if at is not None:
        best = np.broadcast_to(best[:, [at]], best.shape)
    parts = frozenset().union(*(curve.arls.parts for curve in curves))
    return Resampled(np.take_along_axis(values, best[None], axis=0)[0], parts), best
