"""Simulation in place of a run length that cannot be computed, under the same conditions."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from exactrl.charts._base import Chart, arguments
from exactrl.montecarlo._simulate import simulate
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._sample import SimulatedRunLength

SETTLING_POINTS = 100
"""A change after so many points stands for the conditional steady state. An EWMA with lam = 0.05
then keeps 0.6% of its start."""
PROCESS_CONDITIONS = (
    *("shift", "scale", "drift", "tau", "process", "after"),
    *("reference", "estimate", "estimator"),
)
"""The conditions that `simulate` takes under the names that `run_length` has for them."""


def is_computed_under(chart: Chart, conditions: Mapping[str, Any]) -> bool:
    """Whether the chart has a computed run length that takes all these conditions."""
    return chart._computed and conditions.keys() <= _conditions_of(chart.__class__)


@lru_cache(maxsize=64)  # reading a signature takes longer than computing an ARL
def _conditions_of(family: type[Chart]) -> frozenset[str]:
    return frozenset(arguments(family.run_length))


def calls_for_simulation(error: Exception) -> bool:
    """Whether an error says that a run length is beyond computing, and not that input is bad."""
    return isinstance(error, AccuracyError) or "simulate" in str(error)


def simulated(
    chart: Chart, conditions: Mapping[str, Any], reps: int, seed: int
) -> SimulatedRunLength:
    """So many runs, under arguments of `run_length`. The caller spreads the work, if it wishes."""
    given = dict(conditions)
    start, dist = given.pop("start", "zero"), given.pop("dist", "normal")
    if start == "conditional":
        given["tau"] = SETTLING_POINTS
    elif start != "zero":
        raise AccuracyError(f"start={start!r} is neither computed nor simulated for this chart")
    extra = given.keys() - set(PROCESS_CONDITIONS)
    if extra:
        raise ValueError(f"{chart._name} must be simulated here, and that takes no {min(extra)}")
    if not (isinstance(dist, str) and dist == "normal"):
        is_of_means = getattr(chart, "statistic", None) == "mean" and getattr(chart, "n", 1) > 1
        if is_of_means or "process" in given:
            raise ValueError("a simulation draws single values: give their law as process alone")
        given["process"] = dist
    return simulate(chart, **given, reps=reps, rng=seed, workers=1, progress=False)


def seeds_from(rng: Any, count: int) -> list[int]:
    """A seed for each task, so that no result depends on which worker finds it."""
    return np.random.default_rng(rng).integers(2**63, size=count).tolist()


def quantile_stderr(length: SimulatedRunLength, level: float) -> float:
    """A quarter of the gap between the order statistics two binomial deviations to each side."""
    reach = 2 * math.sqrt(level * (1 - level) / length.reps)
    low, high = np.quantile(length.lengths, np.clip([level - reach, level + reach], 0, 1))
    return float(high - low) / 4
