"""Simulation in independent rounds, which are saved, pooled and resampled.

A study is made of parts, and a part is simulated several times over. Each of these rounds draws
everything afresh, its Phase I samples included, from a random stream fixed by its label and number.
So no part moves another, and more rounds can be added later.

Standard errors come from the bootstrap of whole rounds (Efron 1979). Whatever a study does with the
pooled rounds, such as finding a limit or choosing a constant, it does with every resample too. The
spread of the results then counts the noise of those steps along with that of the runs.
"""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from _verdicts import Estimate
from joblib import parallel_config

from exactrl.numerics._types import Floats

Rng = np.random.Generator
SEED = 2026
RESAMPLES = 1000  # so that the bootstrap's own noise is 2% of a standard error


@dataclass(frozen=True)
class Resampled:
    """An array of results: `values[0]` from the rounds as they are, and the rest from resamples."""

    values: Floats
    parts: frozenset[str]

    def __getitem__(self, index: Any) -> "Resampled":
        return Resampled(self.values[(slice(None), *np.index_exp[index])], self.parts)

    def estimate(self) -> Estimate:
        """The value and standard error of a single result."""
        return Estimate(float(self.values[0]), float(self.values[1:].std()), self.parts)

    def estimates(self) -> list[Estimate]:
        """Those of a row of results."""
        return [self[i].estimate() for i in range(self.values.shape[1])]


class Rounds:
    """Computes the parts of one study, or takes them from the file `keep` if they are there.

    A part has `usual` rounds, unless `counts` gives another number for its label.
    """

    def __init__(
        self, name: str, usual: int, counts: Mapping[str, int], keep: Path | None = None
    ) -> None:
        self._name, self._usual, self._keep = name, usual, keep
        self.counts = dict(counts)
        lines = keep.read_text().splitlines() if keep and keep.exists() else []
        # A line that an interruption cut short has no closing brace, and is computed again.
        saved = [json.loads(line) for line in lines if line.endswith("}")]
        self._results = {each["part"]: each["result"] for each in saved}

    def count(self, label: str) -> int:
        return self.counts.get(label, self._usual)

    def once(self, label: str, compute: Callable[[Rng], Any]) -> Floats:
        """An array that is computed only once, with a random stream of its own."""
        key = f"{self._name}, {label}"
        if key not in self._results:
            began = time.process_time()
            with parallel_config(backend="sequential"):  # a round is too short to gain by threads
                result = compute(np.random.default_rng([SEED, *key.encode()]))
            self._results[key] = np.asarray(result, dtype=float).tolist()
            self._save(key, time.process_time() - began)
        return np.array(self._results[key])

    def _save(self, key: str, seconds: float) -> None:
        if self._keep:
            entry = {"part": key, "seconds": round(seconds, 3), "result": self._results[key]}
            with self._keep.open("a") as file:
                file.write("\n" + json.dumps(entry))

    def each(self, label: str, compute: Callable[[Rng], Any]) -> Floats:
        """The results of a part, with a row for each round."""
        numbers = range(1, self.count(label) + 1)
        return np.array([self.once(f"{label}, round {number}", compute) for number in numbers])

    def pooled(self, label: str, compute: Callable[[Rng], Any]) -> Resampled:
        """The mean over a part's rounds, and over each resample of them."""
        results = self.each(label, compute)
        count = len(results)
        rng = np.random.default_rng([SEED, *f"{self._name}, {label}, resamples".encode()])
        # Resamples of one round fewer make the variance of a mean unbiased.
        weights = rng.multinomial(count - 1, np.full(count, 1 / count), RESAMPLES) / (count - 1)
        means = np.tensordot(np.vstack([np.full(count, 1 / count), weights]), results, 1)
        return Resampled(means, frozenset([label]))
