"""Judging published figures that came from a simulation.

Such a figure is the true value plus an error that is nearly normal. Its score z is its distance
from our value, less half a unit of its last digit, in standard errors. Where ours is simulated too,
the two variances add. Among many cells some large scores are expected, so a cell is wrong only past
Bonferroni's limit, which a table that is all correct passes with a chance of at least 99%.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import ndtri

from exactrl.reports._claim import AGREES, Claim
from exactrl.reports._formats import Record
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._sample import SimulatedRunLength

FALSE_ACCUSATION = 0.01
"""The most chance that any cell of a correct table is called wrong."""


class Sampling(NamedTuple):
    """What a row says of its simulation: its runs, and the standard errors of its ARL and SDRL."""

    reps: int | None = None
    stderr: float | None = None
    sdrl_stderr: float | None = None

    def score(self, claim: Claim, measure: str | float, value: float, length: RunLength) -> Record:
        """The standard error and z of a claimed "mean", "std", or quantile at a given level.

        A total such as the ATS counts as a mean, with the run length's relative spread.
        """
        if claim.value is None or not math.isfinite(value):
            return {}
        printed = float(claim.value)
        own_share = 1 / length.reps if isinstance(length, SimulatedRunLength) else 0
        stated = {"mean": self.stderr, "std": self.sdrl_stderr}.get(str(measure))
        if stated is not None and not own_share:
            return _scored(claim, value, stated)
        share = 1 / self.reps if self.reps else ((self.stderr or 0) / float(length.std())) ** 2
        if isinstance(measure, float):
            short = measure - length.cdf(math.ceil(printed))
            long = length.cdf(math.floor(printed) - 1) - measure
            stderr = math.sqrt(measure * (1 - measure) * (share + own_share))
            return {"z": round(max(short, long, 0) / stderr, 2)} if stderr else {}
        variance = _variance_per_run(measure, value, length)
        theirs = variance * share if stated is None else stated**2
        return _scored(claim, value, math.sqrt(theirs + (variance * own_share if own_share else 0)))


def _variance_per_run(measure: str, value: float, length: RunLength) -> float:
    """The number of runs times the large-sample variance of their mean or standard deviation."""
    variance = float(length.var())
    if measure == "mean":
        return variance * (value / float(length.mean())) ** 2
    m1, m2, m3, m4 = (float(length.moment(order)) for order in range(1, 5))
    if not math.isfinite(m4):
        return math.inf
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return max(fourth - variance**2, 0) / (4 * variance) if variance else 0


def _scored(claim: Claim, value: float, stderr: float) -> Record:
    if not stderr:
        return {}
    gap = max(abs(value - float(claim.value or 0)) - float(claim.unit) / 2, 0)
    return {"stderr": float(f"{stderr:.3g}"), "z": round(gap / stderr, 2)}


def judge_by_scores(records: Sequence[Record]) -> str | None:
    """Give each record that has a score its verdict, and say what limit was used.

    One with an infinite standard error, as for a run length with no variance, is left unsure.
    """
    scored = [record for record in records if "z" in record]
    if not scored:
        return None
    limit = -ndtri(FALSE_ACCUSATION / 2 / len(scored))
    for record in scored:
        if record.get("stderr") == math.inf:
            record["verdict"] = AGREES if record["verdict"] == AGREES else "unsure"
        elif record["z"] <= limit:
            record["verdict"] = AGREES
        elif record["verdict"] != "unsure":
            record["verdict"] = "wrong"
    return f"{len(scored)} simulated cell(s), each allowed {limit:.2f} standard errors"
