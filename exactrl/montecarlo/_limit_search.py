"""The limit for an in-control ARL, when each trial limit needs runs of its own.

That is so if a chart's state depends on its limit, or if its update cannot be traced. The limit is
bracketed and then bisected. Each trial begins with few runs, and takes more only while its ARL
might still be the target, so limits that are far off cost little. All trials share one seed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from exactrl.montecarlo._batch import Flag, Job
from exactrl.montecarlo._simulate import replicate
from exactrl.montecarlo._workers import Workers
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._sample import SimulatedRunLength

_FIRST_RUNS, _GROWTH = 64, 4
_CLEAR = 4  # standard errors from the target, at which a trial needs no more runs
_CLOSE = 0.5  # standard errors from the target, within which a limit is taken
_EARLY_CAP = 10  # times the target; e^-10 of the runs of a right limit are longer
_FIRST_STEP = 0.1  # of the chart's own limit
_MAX_STEPS = 40
_NARROWEST = 1e-4  # relative width of a bracket over which the ARL is taken to jump


class LimitTrial(NamedTuple):
    """The runs under one limit."""

    limit: float
    runs: SimulatedRunLength
    side: int
    """-1 if their ARL is below the target, 1 if it is above, and 0 if it is the target."""


def search_limit(job: Job, pool: Workers, target: float, reps: int) -> LimitTrial:
    """The limit that meets the target, or if the ARL jumps over it, the nearest that exceeds it."""
    early_cap = min(job.cap, int(_EARLY_CAP * target))

    def trial(limit: float, early_stop: bool = True) -> LimitTrial:
        """Each simulation has its own flag, since it raises that when it has runs enough."""
        own = replace(job, runner=job.runner.with_limit(limit))
        count = _FIRST_RUNS
        while early_stop and count < reps:
            runs = replicate(replace(own, cap=early_cap, stop=Flag()), pool, count)
            excess = runs.lengths.mean() - target
            # Runs that were cut short can show that the ARL is too long, but not that it is short.
            if abs(excess) > _CLEAR * _stderr(runs) and (excess > 0 or not runs.censored):
                return LimitTrial(limit, runs, 1 if excess > 0 else -1)
            count *= _GROWTH
        runs = replicate(replace(own, stop=Flag()), pool, reps)
        excess = runs.lengths.mean() - target
        is_close = abs(excess) <= _CLOSE * _stderr(runs)
        return LimitTrial(limit, runs, 0 if is_close else 1 if excess > 0 else -1)

    own_limit = job.runner.own_limit
    assert own_limit is not None
    is_whole = isinstance(own_limit, int)
    short, long = _bracket(trial, own_limit if math.isfinite(own_limit) else 1.0, target)
    while short.side and long.side:
        middle = (short.limit + long.limit) / 2
        narrowest = 1 if is_whole else _NARROWEST * max(abs(middle), _NARROWEST)
        if abs(long.limit - short.limit) <= narrowest:
            if not long.runs.censored and long.runs.reps < reps:
                return trial(long.limit, early_stop=False)
            return long
        tried = trial(round(middle) if is_whole else middle)
        short, long = (tried, long) if tried.side < 0 else (short, tried)
    return long if short.side else short


def _stderr(runs: SimulatedRunLength) -> float:
    return float(runs.lengths.std()) / math.sqrt(runs.reps)


def _bracket(
    trial: Callable[[float], LimitTrial], start: float, target: float
) -> tuple[LimitTrial, LimitTrial]:
    """Trials with too short an ARL and with too long a one, by steps that double.

    The ARL usually rises with the limit, so that way is tried first. Where the chart refuses a
    value, the step is halved.
    """
    first = trial(start)
    if not first.side:
        return first, first
    is_whole = isinstance(start, int)
    for direction in (-first.side, first.side):
        last, step = first, _FIRST_STEP * abs(start) or _FIRST_STEP
        for _ in range(_MAX_STEPS):
            move = direction * (math.ceil(step) if is_whole else step)
            try:
                tried = trial(last.limit + move)
            except ValueError:
                step /= 2
                continue
            if tried.side != first.side:
                return (last, tried) if first.side < 0 else (tried, last)
            if _moves_away(first, tried):
                break
            last, step = tried, 2 * step
    raise AccuracyError(f"no limit with an ARL0 of {target:g} was found")


def _moves_away(first: LimitTrial, later: LimitTrial) -> bool:
    """Whether a later trial is clearly further from the target than the first."""
    change = later.runs.lengths.mean() - first.runs.lengths.mean()
    return first.side * change > _CLEAR * math.hypot(_stderr(first.runs), _stderr(later.runs))
