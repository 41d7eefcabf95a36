"""One batch of replications: the only simulation loop.

A batch has a random stream of its own, fixed by the seed and its number, so results do not depend
on where or in what order batches run.
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from exactrl.files._samples import as_reference
from exactrl.montecarlo._counts import Counts, OtherCounts, Times
from exactrl.montecarlo._runner import Runner, State, limits_from
from exactrl.numerics._checks import integer, real
from exactrl.numerics._types import Array, ArrayLike, Bools, Floats, Ints, Seed
from exactrl.processes._cases import as_process
from exactrl.processes._process import Process

MAX_REFERENCE = 1_000_000
_PHASE1_VALUES = 2_000_000  # the most that a batch holds at once
_LEAST_BATCHES = 8  # so that there are some to share out among the workers
# A block's points after a run's signal are wasted, and each block has a fixed cost. So blocks start
# at so many points, and grow with the age of the runs. A runner that draws for itself wastes none.
_SHORTEST_BLOCK, _SHORTEST_DRAWN_BLOCK = 16, 128
_BLOCK_OF_FULL_BATCH = 64  # further points, at most; with fewer runs alive, so many times more


@dataclass
class Flag:
    """Raised to make a job's threads give up. Unlike a threading.Event, it can go to a cluster."""

    raised: bool = False


class Records(NamedTuple):
    """Each time a run's score passed its maximum so far: the run, the point and the score."""

    runs: Ints
    times: Ints
    scores: Array


class Outcome(NamedTuple):
    """The point at which each run signalled, or 0 if it did not; any records; any diagnoses."""

    lengths: Ints
    records: Records | None
    diagnoses: Ints | None


@dataclass(frozen=True)
class Job:
    """Runs of a chart on a process. `reference` is the size of a fresh Phase I, or a fixed one."""

    runner: Runner
    process: Process
    reference: Any
    seed: tuple[int, ...]
    cap: int
    shift: Floats | float = 0.0
    scale: float = 1.0
    tau: int = 0
    drift: Floats | float = 0.0
    after: Process | None = None
    """If given, it takes the place of `process` at the change."""
    ceiling: float | None = None
    """If given, it replaces the limit, and records are kept."""
    stop: Flag = field(default_factory=Flag)

    @classmethod
    def of(
        cls,
        runner: Runner,
        process: object,
        reference: Any,
        rng: Seed,
        cap: int,
        after: object = None,
    ) -> "Job":
        """From the public arguments of these names."""
        if np.ndim(reference):
            reference = as_reference(reference, "error").values
        by_column = np.ndim(reference) and (runner.n == 1 or runner.p is None)
        columns = runner.p or (reference.shape[1] if by_column else 1)

        def source(given: object, p: int) -> Process:
            return runner.source(as_process(given, p), isinstance(given, str) and given == "normal")

        # The in-control process comes last, since a runner keeps what it learns from its source.
        later = None if after is None else source(after, as_process(process, columns).p)
        process = source(process, columns)
        if later and later.p != process.p:
            raise ValueError(f"after has {later.p} variables, but process has {process.p}")
        if runner.p not in (None, process.p):
            raise ValueError(f"process has {process.p} variables, but the chart takes {runner.p}")
        if np.ndim(reference):
            if process.p > 1 and reference.shape[1] != process.p:
                raise ValueError(f"reference must have {process.p} columns, as process has")
            reference = reference.reshape(-1, process.p)
            runner.reference_size(len(reference) // runner.n)
        else:
            asked = None if reference is None else integer("reference", reference, 1, MAX_REFERENCE)
            reference = runner.reference_size(asked)
        try:
            seed = tuple(np.random.default_rng(rng).integers(2**63, size=2).tolist())
        except (TypeError, ValueError):
            raise ValueError(
                f"rng must be a seed of at least 0 or a Generator, not {rng!r}"
            ) from None
        return cls(runner, process, reference, seed, integer("cap", cap, 1, 10**9), after=later)

    def changed(self, shift: ArrayLike, scale: float, tau: int, drift: ArrayLike = 0) -> "Job":
        """The same job with a change after `tau` points, from the public arguments."""

        def moves(name: str, given: ArrayLike) -> Floats:
            found = [float(real(name, each)) for each in np.asarray(given, dtype=object).ravel()]
            if len(found) not in (1, self.process.p):
                raise ValueError(f"{name} must be one number or {self.process.p}, not {len(found)}")
            return np.array(found)

        shift, drift = moves("shift", shift), moves("drift", drift)
        scale, tau = float(real("scale", scale, above=0)), integer("tau", tau, 0, 10**7)
        moved = self.after or self.process
        if isinstance(moved, Counts | Times):
            moved.statistic.moved(shift[0], scale)
        if isinstance(moved, OtherCounts) and (shift.any() or drift.any() or scale != 1):
            raise ValueError(
                "on a chart of counts, shift, scale and drift need a Poisson or binomial process: "
                "for another law, give the changed law as process or after"
            )
        return dataclasses.replace(self, shift=shift, scale=scale, tau=tau, drift=drift)

    def size(self, reps: int) -> int:
        """Runs to a batch: fewer if Phase I is large, or if there would be too few to share out."""
        each = (len(self.reference) if np.ndim(self.reference) else self.reference) * self.process.p
        with_room = _PHASE1_VALUES // max(each, 1)
        return max(1, min(self.runner.batch, with_room, math.ceil(reps / _LEAST_BATCHES)))

    def start(self, rng: np.random.Generator, count: int) -> tuple[Array, State]:
        """The memory of the process and the state of the chart, after Phase I."""
        runner, process = self.runner, self.process
        memory = process._start(rng, count)
        if np.ndim(self.reference):
            state = runner.start(self.reference[None])
            state = {name: np.repeat(part, count, axis=0) for name, part in state.items()}
        else:
            size, empty = self.reference, np.empty((count, 0, process.p))
            state = runner.start(process._draw(rng, memory, size) if size else empty)
        return memory, state

    def __call__(self, number: int, count: int) -> Outcome:
        """Run the batch with this number, a block of points at a time, until its runs end."""
        rng = np.random.default_rng([*self.seed, number])
        memory, state = self.start(rng, count)
        limits = self.runner.limits if self.ceiling is None else np.array([self.ceiling])
        alive, lengths = np.arange(count), np.zeros(count, np.int64)
        keeper = None if self.ceiling is None else _RecordKeeper(count)
        job, diagnoses, now = self, None, 0
        while len(alive) and now < self.tau + self.cap and not self.stop.raised:
            if self.after and now == self.tau:
                job = dataclasses.replace(self, process=self.after)
                memory = self.after._start(rng, len(alive))
            bounds = limits_from(limits, now, job._block_length(state, len(alive), now))
            scores = job._scores(rng, memory, state, now, bounds)
            is_beyond = scores > bounds
            first = is_beyond.argmax(axis=1)
            ended = is_beyond[np.arange(len(alive)), first]
            if keeper:
                keeper.add(alive, now, scores, np.where(ended, first, len(bounds)))
            if ended.any():
                lengths[alive[ended]] = now + 1 + first[ended]
                blamed = self.runner.diagnoses(state, ended, first[ended])
                if blamed is not None:
                    diagnoses = np.full(count, -1) if diagnoses is None else diagnoses
                    diagnoses[alive[ended]] = blamed
                alive, memory, state = _going_on(~ended, alive, memory, state)
            now += len(bounds)
        return Outcome(lengths, keeper.records() if keeper else None, diagnoses)

    def _drifts(self, now: int) -> bool:
        return now >= self.tau and bool(np.any(self.drift))

    def _runner_draws(self, state: State, now: int) -> bool:
        return self.runner.draws(self.process, state) and not self._drifts(now)

    def _block_length(self, state: State, runs: int, now: int) -> int:
        """How many points to take next. A block ends at the change, and at the cap."""
        runner = self.runner
        if self._runner_draws(state, now):
            room = runner.values_at_once // runs
            wanted = max(_SHORTEST_DRAWN_BLOCK, now)
        else:
            room = runner.values_at_once // (runs * runner.n * self.process.p)
            longest = _SHORTEST_BLOCK + _BLOCK_OF_FULL_BATCH * runner.batch // runs
            wanted = min(max(_SHORTEST_BLOCK, now // 2), longest)
        end = self.tau if now < self.tau else self.tau + self.cap
        return min(max(room, 1), wanted, end - now)

    def _scores(
        self, rng: np.random.Generator, memory: Array, state: State, now: int, bounds: Floats
    ) -> Floats:
        """Draw the block of points that follows point `now`, and advance the runs over it."""
        runner, process = self.runner, self.process
        shift, scale = (self.shift, self.scale) if now >= self.tau else (0.0, 1.0)
        if self._runner_draws(state, now):
            return runner.draw_and_advance(state, process, rng, shift, scale, bounds)
        since_change = now - self.tau + 1 + np.arange(len(bounds))
        if isinstance(process, Counts | Times):
            drift = self.drift if self._drifts(now) else 0.0
            data = process.changed(rng, len(memory), shift + drift * since_change, scale)
            return runner.advance(state, data, bounds, True)
        data = process._draw(rng, memory, len(bounds) * runner.n)
        if scale != 1:
            data = process.mean + scale * (data - process.mean)
        if np.any(shift):
            data += shift
        if self._drifts(now):
            data += since_change.repeat(runner.n)[:, None] * self.drift
        return runner.advance(state, data, bounds, True)


def _going_on(kept: Bools, alive: Ints, memory: Array, state: State) -> tuple[Ints, Array, State]:
    """The numbers, the process's memory and the chart's state of the runs that are kept."""
    rows = np.flatnonzero(kept)
    return alive[rows], memory[rows], {name: part[rows] for name, part in state.items()}


class _RecordKeeper:
    """Notes each time that a run's score passes its maximum so far."""

    def __init__(self, runs: int) -> None:
        self._highest = np.full(runs, -np.inf)
        self._blocks: list[Records] = []

    def add(self, runs: Ints, now: int, scores: Floats, last: Ints) -> None:
        """Take the scores of a block after point `now`, each run's up to its position `last`."""
        scores[np.arange(scores.shape[1]) > last[:, None]] = -np.inf
        peaks = np.maximum.accumulate(np.column_stack([self._highest[runs], scores]), axis=1)
        rows, columns = np.nonzero(peaks[:, 1:] > peaks[:, :-1])
        self._blocks.append(Records(runs[rows], now + 1 + columns, scores[rows, columns]))
        self._highest[runs] = peaks[:, -1]

    def records(self) -> Records | None:
        if not self._blocks:
            return None
        return Records(*map(np.concatenate, zip(*self._blocks, strict=True)))
