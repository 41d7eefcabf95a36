"""Computed run lengths against simulation of raw observations"""

import math
import warnings
from typing import Any

import numpy as np
from _rounds import SEED
from _study import Study
from _verdicts import EXCLUDED, SHARE, Estimate, shown

import exactrl as rl

MODEL = rl.ARMA([0.909], [0.652], 1.007, 75)
TRIALS: list[tuple[Any, dict[str, Any]]] = [
    (rl.Precedence(125, 5, 7), {"dist": "gamma(1)"}),
    (rl.Precedence(125, 5, 19, rule="2-of-2-dr"), {"dist": "t(4)"}),
    (rl.Precedence(500, 5, 72, rule="2-of-2-dr"), {"shift": 0.25, "dist": "gamma(1)"}),
    (rl.Precedence(100, 7, 6, 62, j=2, rule="2-of-2-kl"), {"scale": 1.5, "dist": "laplace"}),
    (rl.Precedence(150, 5, 22, rule="2-of-3-kl", sided="upper"), {"shift": 0.5}),
    (rl.Precedence(50, 9, 10, rule="2-of-2-dr"), {"cap": 2000}),
    (rl.Shewhart("we"), {}),
    (rl.Shewhart("we1,we3", n=4, head_start=[1.5, 1.5]), {"shift": 0.25}),
    (rl.Shewhart("nelson"), {}),
    (rl.Shewhart("nelson"), {"shift": 1, "tau": 40}),
    (rl.Shewhart("2-of-3-kl,trend-5,alternate-9", L=2, n=2), {"shift": 0.2, "dist": "gamma(2)"}),
    (rl.EWMA(0.1, 2.814), {}),
    (rl.EWMA(0.001, 1), {"shift": 0.02}),
    (rl.EWMA(0.2, 2.5, sided="lower", barrier=None), {"shift": -0.5, "tau": 50}),
    (rl.CUSUM(0.5, 4, sided="upper", head_start=2), {"scale": 1.2}),
    (rl.CUSUM(0.1, 8, head_start=6.5), {}),
    (rl.CUSUM(0.5, 5), {"shift": 1, "tau": 60}),
    (rl.ResidualEWMA(MODEL, 0.05, 2.616), {"shift": 1}),
    (rl.ResidualEWMA(MODEL, 0.05, 2.616), {"shift": 3, "tau": 150}),
    (rl.ResidualEWMA(rl.ARMA([0.5, 0.3], [-0.6], 4, 100), 0.2, 2.5), {"scale": 1.1}),
]
ALPHA = 0.001 / len(TRIALS)


def verdict(check: rl.CrossValidation) -> str:
    """A check that passes agrees only if it also excludes a gap of 10%."""
    if not check:
        return "differs"
    # A geometric distribution function moves by SHARE / e when its mean moves by that share.
    excluded = check.distance + check.allowed <= SHARE / math.e
    if check.z is not None:
        largest_gap = (abs(check.z) + EXCLUDED) * check.simulated.stderr
        excluded = excluded and largest_gap <= SHARE * check.computed.mean()
    return "agrees" if excluded else "inconclusive"


def main() -> None:
    study = Study(__file__, __doc__)
    reps = study.size(200_000, 3000)
    study.say(
        f"Each row is `rl.cross_validate` with {reps:,} runs. z is the difference of the means in "
        "standard errors, and is left out where the variance is infinite or a run was capped. The "
        "distance is between the distribution functions. If every computed result is right, some "
        'row "differs" with a chance of about 0.001. A row that passes "agrees" if a gap of 10% '
        "is excluded, both by the 99% confidence interval for the mean and by the band around the "
        'distribution function. Otherwise it is "inconclusive". Every limit is given, and a run '
        "draws its own Phase I, so the runs are the only source of noise."
    )
    warnings.simplefilter("ignore", rl.DistWarning)  # a trial means dist as the law of its mean
    rows, rng = [], np.random.default_rng(SEED)
    for chart, options in TRIALS:
        check = rl.cross_validate(chart, reps=reps, alpha=ALPHA, rng=rng, **options)
        runs = check.simulated
        rows.append(
            [
                f"`{chart}`",
                ", ".join(f"{name} {value}" for name, value in options.items()),
                f"{check.computed.mean():.2f}",
                shown(Estimate(runs.mean(), runs.stderr)) + " capped" * bool(runs.censored),
                "" if check.z is None else f"{check.z:+.2f}",
                f"{check.distance:.4f} of {check.allowed:.4f}",
                verdict(check),
            ]
        )
    study.table(["chart", "conditions", "ARL", "simulated", "z", "distance", "verdict"], rows)
    study.finish()
    if any(row[-1] == "differs" for row in rows):
        raise SystemExit("a computed run length disagrees with simulation")


if __name__ == "__main__":
    main()
