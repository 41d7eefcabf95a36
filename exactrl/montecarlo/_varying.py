"""A limit for each point, such that false alarms come at a constant rate.

A population of runs goes forward together. At each point the limit is set so that a share 1 / arl0
of them exceed it, and those are replaced by copies of survivors. Where the statistic has too few
values for that share, fewer signal, and the points that follow make up for it.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from exactrl.montecarlo._batch import Job
from exactrl.montecarlo._calibration import Calibration
from exactrl.montecarlo._runner import Runner
from exactrl.montecarlo._simulate import replicate
from exactrl.montecarlo._workers import Workers
from exactrl.numerics._checks import integer, real
from exactrl.numerics._types import Bools, Floats, Seed

MAX_ARL0 = 5000
_MAX_BYTES = 4 * 10**9
_GROUPS = 8  # a fixed number, so that the limits do not depend on the number of cores
_TIED = 1e-9  # the relative difference below which two scores are the same but for rounding
_HORIZON = 3  # limits are found for so many times arl0 points, which 95% of runs do not outlast


class _Group:
    """Some of the runs, with a random stream of their own, to be advanced by one thread."""

    def __init__(self, job: Job, number: int, size: int) -> None:
        self._job, self._rng = job, np.random.default_rng([*job.seed, number])
        self._memory, self._state = job.start(self._rng, size)

    def bytes(self) -> int:
        return sum(part.nbytes for part in self._state.values())

    def step(self) -> Floats:
        data = self._job.process._draw(self._rng, self._memory, self._job.runner.n)
        return self._job.runner.advance(self._state, data, np.array([np.inf]), True)[:, 0]

    def replace(self, out: Bools) -> None:
        """Put copies of surviving runs in place of those that have signalled."""
        if out.any() and not out.all():
            copies = self._rng.choice(np.flatnonzero(~out), out.sum())
            for part in (self._memory, *self._state.values()):
                part[out] = part[copies]


def varying_limits(
    runner: Runner, process: object, arl0: float, reference: object, reps: int, rng: Seed
) -> tuple[list[float], Calibration]:
    """The limits, and the ARL0 that fresh runs attain with them."""
    target = float(real("arl0", arl0, low=2, high=MAX_ARL0))
    reps, generator = integer("reps", reps, 128, 10**6), np.random.default_rng(rng)
    job = Job.of(runner, process, reference, generator, 1)
    each = math.ceil(max(reps, 2 * target) / _GROUPS)
    if 2 * _Group(job, 0, 1).bytes() * each * _GROUPS > _MAX_BYTES:
        raise ValueError(f"varying limits may take {_MAX_BYTES // 10**9} GB: lower reps or arl0")
    rate, owed, limits = each * _GROUPS / target, 0.0, []
    with ThreadPoolExecutor() as threads, Workers() as pool:
        groups = list(threads.map(lambda number: _Group(job, number, each), range(_GROUPS)))
        steps = math.ceil(_HORIZON * target)
        for point in range(steps):
            scores = np.array(list(threads.map(_Group.step, groups)))
            owed += rate
            count = min(math.floor(owed), math.ceil(2 * rate), scores.size - 1)
            below, lowest = np.partition(scores.ravel(), [-count - 1, -count])[[-count - 1, -count]]
            tied = lowest - below <= _TIED * lowest
            limits.append(max(float(lowest) * (1 + (_TIED if tied else -_TIED)), _TIED))
            for group, out in zip(groups, scores > limits[-1], strict=True):
                group.replace(out)
                owed -= out.sum()
            pool.report(point, steps)
        limits.append(float(np.median(limits[-steps // 4 :])))
        runner.limits = np.array(limits)
        check = Job.of(runner, process, reference, generator, math.ceil(200 * target))
        runs = replicate(check, pool, reps)
    return limits, Calibration(limits[-1], runs.mean(), runs.stderr, runs.reps, True, None)
