"""One batch of replications: the only simulation loop.

A batch has a random stream of its own, fixed by the seed and its number, so results do not depend
on where or in what order batches run.
"""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from exactrl.files._samples import as_reference
from exactrl.montecarlo._counts import Counts, OtherCounts
from exactrl.montecarlo._runner import Runner, State, limits_from
from exactrl.numerics._checks import integer, real
from exactrl.numerics._types import Array, ArrayLike, Floats, Ints, Seed
from exactrl.processes._cases import as_process
from exactrl.processes._process import Process

MAX_REFERENCE = 1_000_000
_PHASE1_VALUES = 2_000_000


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
    ceiling: float | None = None
    """If given, it replaces the limit, and records are kept."""
    stop: Flag = field(default_factory=Flag)

    @classmethod
    def of(cls, runner: Runner, process: object, reference: Any, rng: Seed, cap: int) -> "Job":
        """From the public arguments of these names."""
        if np.ndim(reference):
            reference = as_reference(reference, "error").values
        by_column = np.ndim(reference) and (runner.n == 1 or runner.p is None)
        usual = isinstance(process, str) and process == "normal"
        process = as_process(process, runner.p or (reference.shape[1] if by_column else 1))
        process = runner.source(process, usual)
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
        return cls(runner, process, reference, seed, integer("cap", cap, 1, 10**9))

    def changed(self, shift: ArrayLike, scale: float, tau: int, drift: ArrayLike = 0) -> "Job":
        def moves(name: str, given: ArrayLike) -> Floats:
            found = [float(real(name, each)) for each in np.asarray(given, dtype=object).ravel()]
            if len(found) not in (1, self.process.p):
                raise ValueError(f"{name} must be one number or {self.process.p}, not {len(found)}")
            return np.array(found)

        shift, drift = moves("shift", shift), moves("drift", drift)
        scale, tau = float(real("scale", scale, above=0)), integer("tau", tau, 0, 10**7)
        if isinstance(self.process, Counts):
            self.process.statistic.moved(shift[0], scale)
        if isinstance(self.process, OtherCounts) and (shift.any() or drift.any() or scale != 1):
            raise ValueError(
                "on a chart of counts, shift, scale and drift need a Poisson or binomial process: "
                "for another law, give the changed law as process"
            )
        return dataclasses.replace(self, shift=shift, scale=scale, tau=tau, drift=drift)

    def size(self, reps: int) -> int:
        """Runs to a batch: fewer if Phase I is large, or if there would be too few to share out."""
        each = (len(self.reference) if np.ndim(self.reference) else self.reference) * self.process.p
        return max(1, min(self.runner.batch, _PHASE1_VALUES // max(each, 1), -(-reps // 8)))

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
        rng = np.random.default_rng([*self.seed, number])
        runner, process = self.runner, self.process
        memory, state = self.start(rng, count)
        limits = runner.limits if self.ceiling is None else np.array([self.ceiling])
        alive, lengths = np.arange(count), np.zeros(count, np.int64)
        highest, diagnoses = np.full(count, -np.inf), None
        records, now, end = [], 0, self.tau + self.cap
        while len(alive) and now < end and not self.stop.raised:
            drifts = now >= self.tau and np.any(self.drift)
            draws = runner.draws(process, state) and not drifts
            room = runner.values_at_once // (len(alive) * (1 if draws else runner.n * process.p))
            block = min(max(room, 1), 64 * runner.batch // len(alive) + 16)
            block = min(max(room, 1), max(128, now)) if draws else min(block, max(16, now // 2))
            block = min(block, (self.tau if now < self.tau else end) - now)
            shift, scale = (self.shift, self.scale) if now >= self.tau else (0.0, 1.0)
            bounds = limits_from(limits, now, block)
            if draws:
                scores = runner.draw_and_advance(state, process, rng, shift, scale, bounds)
            elif isinstance(process, Counts):
                moves = shift + drifts * self.drift * (now - self.tau + 1 + np.arange(block))
                data = process.changed(rng, len(alive), moves, scale)
                scores = runner.advance(state, data, bounds, True)
            else:
                data = process._draw(rng, memory, block * runner.n)
                if scale != 1:
                    data = process.mean + scale * (data - process.mean)
                if np.any(shift):
                    data += shift
                if drifts:
                    points = now - self.tau + 1 + np.arange(block * runner.n) // runner.n
                    data += points[:, None] * self.drift
                scores = runner.advance(state, data, bounds, True)
            out = scores > bounds
            first, ended = out.argmax(axis=1), np.asarray(out.any(axis=1))
            if self.ceiling is not None:
                scores[np.arange(block) > np.where(ended, first, block)[:, None]] = -np.inf
                peaks = np.maximum.accumulate(np.column_stack([highest[alive], scores]), axis=1)
                rows, columns = np.nonzero(peaks[:, 1:] > peaks[:, :-1])
                records.append((alive[rows], now + 1 + columns, scores[rows, columns]))
                highest[alive] = peaks[:, -1]
            if ended.any():
                lengths[alive[ended]] = now + 1 + first[ended]
                if (blamed := runner.diagnoses(state, ended, first[ended])) is not None:
                    diagnoses = np.full(count, -1) if diagnoses is None else diagnoses
                    diagnoses[alive[ended]] = blamed
                alive, memory = alive[~ended], memory[~ended]
                state = {name: part[~ended] for name, part in state.items()}
            now += block
        kept = Records(*map(np.concatenate, zip(*records, strict=True))) if records else None
        return Outcome(lengths, kept, diagnoses)
