"""Sending a job to another process, and checking that the same job arrives.

Pickling can change an object without a word: SciPy's `Normal(mu, sigma)` comes back as a standard
normal. We mend the cases that we know of, but a user's process or chart may hold anything. So the
sender draws from the process with a fixed seed and runs the chart on such draws. The worker does
the same with what it has received, and refuses the job unless it gets the same numbers.
"""

import functools
import pickle
from dataclasses import dataclass

import numpy as np

from exactrl.montecarlo._batch import Job, Outcome
from exactrl.montecarlo._runner import limits_from
from exactrl.numerics._types import Floats
from exactrl.runlength._portable import pickled

# 1,024 draws meet a component that has 1% of a mixture's weight in all but 1 check in 29,000.
_SERIES, _LENGTH = 16, 64
# A chart's score shows its constants from the first points on, and a Phase I can be costly.
_POINTS = 16
# Machines differ in the last bits of exp and log. No simulation could see a change of this size.
_TOLERANCE = 1e-7
_REMEDY = "Simulate on threads, which is the default, or"


@dataclass(frozen=True, eq=False)
class Shipment:
    """A pickled job, and the numbers that it gave before it was pickled. It is called as a job."""

    payload: bytes
    draws: Floats
    scores: Floats | None
    """None for a chart that uses random numbers of its own, and so never repeats its scores."""

    @classmethod
    def of(cls, job: Job) -> "Shipment":
        """Pickle a job, or say why it cannot be sent."""
        draws, scores = _draws(job), _scores(job)
        if not _same(draws, _draws(job)):
            raise ValueError(
                "process gives other values each time from the same seed, so it cannot be checked "
                f"on a worker. {_REMEDY} draw only from the rng that it is given"
            )
        repeats = _same(scores, _scores(job))
        try:
            return cls(pickled(job), draws, scores if repeats else None)
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(
                f"the chart or the process cannot be sent to a worker: {error}. "
                f"{_REMEDY} leave out what cannot be pickled"
            ) from None

    def __call__(self, number: int, count: int) -> Outcome:
        scores = None if self.scores is None else self.scores.tobytes()
        return _received(self.payload, self.draws.tobytes(), scores)(number, count)


@functools.lru_cache(maxsize=2)
def _received(payload: bytes, draws: bytes, scores: bytes | None) -> Job:
    """The job, once it is checked. A worker keeps it for the batches that follow."""
    job = pickle.loads(payload)
    if not _same(np.frombuffer(draws), _draws(job)):
        raise ValueError(_changed("process"))
    if scores is not None and not _same(np.frombuffer(scores), _scores(job)):
        raise ValueError(_changed("chart"))
    return job


def _changed(part: str) -> str:
    return (
        f"the {part} is not the same on a worker: from the same seed it gives other values there. "
        "Pickling has changed it, or the worker has other versions of the libraries. "
        f"{_REMEDY} install the same versions everywhere"
    )


def _draws(job: Job) -> Floats:
    rng = np.random.default_rng(job.seed)
    values = job.process._draw(rng, job.process._start(rng, _SERIES), _LENGTH)
    return np.array(values, dtype=float).ravel()


def _scores(job: Job) -> Floats:
    """Those of one run of the chart in control, after its Phase I."""
    rng, runner = np.random.default_rng(job.seed), job.runner
    memory, state = job.start(rng, 1)
    data = job.process._draw(rng, memory, _POINTS * runner.n)
    scores = runner.advance(state, data, limits_from(runner.limits, 0, _POINTS), False)
    return np.array(scores, dtype=float).ravel()


def _same(sent: Floats, found: Floats) -> bool:
    """Whether they agree to the tolerance, relative to the typical distance from the median."""
    if sent.shape != found.shape:
        return False
    finite = sent[np.isfinite(sent)]
    spread = np.median(np.abs(finite - np.median(finite))) if finite.size else 0
    last_digits = 1e-12  # for values that are far out in a tail, or far from 0 beside their spread
    return np.allclose(found, sent, last_digits, _TOLERANCE * spread, equal_nan=True)
