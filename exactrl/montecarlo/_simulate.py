"""The run length of any chart on any process, by Monte Carlo."""

import math
from collections.abc import Generator, Sequence
from contextlib import closing

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ESTIMATION, PROCESSES
from exactrl.montecarlo._batch import Job, Outcome
from exactrl.montecarlo._runner import runner_of
from exactrl.montecarlo._workers import Workers
from exactrl.numerics._checks import integer, real
from exactrl.numerics._types import Ints, Seed
from exactrl.runlength._sample import SimulatedRunLength

MAX_REPS = 100_000_000
CAP = 100_000
_FEWEST = 1000  # runs before a standard error is trusted to stop on


@documented(ESTIMATION, PROCESSES)
def simulate(
    chart: object,
    process: object = None,
    shift: Sequence[float] | float = 0,
    *,
    scale: float = 1,
    drift: Sequence[float] | float = 0,
    after: object = None,
    tau: int = 0,
    reference: object = None,
    estimate: str = "both",
    estimator: str | None = None,
    reps: int | None = None,
    rtol: float | None = None,
    cap: int = CAP,
    rng: Seed = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> SimulatedRunLength:
    """Estimate a chart's run length from independent runs on simulated observations.

    The result is a `SimulatedRunLength`, which has standard errors.

    Parameters
    ----------
    chart
        Any `Chart`. It may also be any object with a method `stream(reference)`, whose result has a
        method `update(x)` that is true at a signal.
    process
        The in-control process that gives the observations. It may be a distribution such as "t(4)",
        or an ARMA process such as "arma(0.9;0.5)". The cases of the papers are "li-qiu-1" to
        "li-qiu-4", "xue-qiu-1" to "xue-qiu-4-star", "zi-normal(p)", "zi-t(p,df)",
        "zi-gamma(p,shape)", "zi-mixed(p,df)" and "multistage(p,A,C)". If it is left out, the data
        are normal, or follow the chart's own model or counts. In Python it may be anything that
        `as_process` takes, such as a continuous or a discrete SciPy distribution.
    shift
        The amount that is added to every observation after the change: one number, or one for each
        variable.
    scale
        The factor that multiplies the spread of the observations about the process mean, after the
        change.
    drift
        A further shift that grows with time. The t-th point after the change, counting from 1, is
        shifted by shift + t * drift.
    after
        Another process, which replaces the first from the change on. Any `shift`, `scale` and
        `drift` then act on it.
    tau
        The number of in-control points before the change. Runs that signal by then are discarded,
        and the others are counted from the change.
    reference
        The number of Phase I samples, which are drawn afresh for each run. In Python it may also be
        Phase I data, which then serve every run.
    estimate
        Which parameters a Shewhart, EWMA or CUSUM chart estimates from Phase I: "both", "center" or
        "sigma".
    reps
        The number of runs. It is 10,000 if neither it nor `rtol` is given.
    rtol
        In place of `reps`, go on until the standard error of the ARL is at most this fraction of
        the ARL.
    cap
        The most points in a run. A run that gets so far without a signal is stopped, and counts as
        that long.
    rng
        The seed. The same seed gives the same result, on any number of workers. In Python it may
        also be a numpy `Generator`.
    workers
        The number of threads; one for each core if left out.
    progress
        Whether to show a progress bar on standard error. If it is left out, there is one in a
        terminal.

    Examples
    --------
    >>> from exactrl import CUSUM
    >>> S = simulate(CUSUM(k=0.5, h=4), "normal", shift=1, rng=1)
    >>> abs(S.mean() - CUSUM(k=0.5, h=4).arl(1)) < 4 * S.stderr
    True
    """
    if reps is not None and rtol is not None:
        raise ValueError("give reps or rtol, not both")
    runner = runner_of(chart)
    if (estimate, estimator) != ("both", None):
        if reference is None:
            raise ValueError("estimate and estimator need a reference: the size of Phase I")
        runner.estimating(estimate, estimator)
    job = Job.of(runner, usual_process(chart, process), reference, rng, cap, after)
    share = None if rtol is None else float(real("rtol", rtol, low=1e-4, below=1))
    wanted = _FEWEST if share else integer("reps", 10_000 if reps is None else reps, 2, MAX_REPS)
    with Workers(workers, scheduler, progress) as pool:
        result = replicate(job.changed(shift, scale, tau, drift), pool, wanted, share)
    result._warn()
    return result


def usual_process(chart: object, process: object) -> object:
    return (getattr(chart, "model", None) or "normal") if process is None else process


def replicate(
    job: Job, pool: Workers, wanted: int, rtol: float | None = None
) -> SimulatedRunLength:
    """So many runs that outlast `job.tau`; with `rtol`, at least so many."""
    size = job.size(10 * wanted if rtol else wanted)
    parts: list[Ints] = []
    diagnoses: dict[int, Ints] = {}
    count = started = censored = 0
    total = squares = 0.0

    def batches() -> Generator[Outcome, None, None]:
        while True:  # in waves that the results so far say will do
            first, rate = started // size, (count + 1) / (started + 1)
            numbers = range(first, first + math.ceil((wanted - count) / rate / size))
            with closing(pool.run(job, numbers, size)) as outcomes:  # type: ignore[type-var]
                yield from outcomes

    with closing(batches()) as outcomes:
        for lengths, _, blamed in outcomes:
            kept = np.flatnonzero((lengths == 0) | (lengths > job.tau))
            kept = kept if rtol else kept[: wanted - count]
            if blamed is not None:
                diagnoses[count] = blamed[kept]
            count += len(kept)
            started += size if rtol or count < wanted else int(kept[-1]) + 1
            censored += int((lengths[kept] == 0).sum())
            parts.append(np.where(lengths[kept] == 0, job.cap, lengths[kept] - job.tau))
            total += parts[-1].sum()
            squares += np.square(parts[-1], dtype=float).sum()
            if started >= 20_000 and count < started / 1000:
                raise ValueError(
                    f"tau = {job.tau:,} is too late: only {count} of {started:,} runs reach it"
                )
            if rtol and count >= _FEWEST:
                wanted = math.ceil((squares * count / total**2 - 1) / rtol**2) + 1
                if wanted > MAX_REPS:
                    raise ValueError(f"rtol = {rtol:g} needs more than {MAX_REPS:,} runs")
            pool.report(count, wanted)
            if count >= wanted:
                break
    result = SimulatedRunLength(np.concatenate(parts), censored, job.cap, started - count)
    if diagnoses:
        result.diagnoses = np.full(count, -1)
        for first, part in diagnoses.items():
            result.diagnoses[first : first + len(part)] = part
    return result
