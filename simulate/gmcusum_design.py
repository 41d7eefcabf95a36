"""The ARL0 that the default design of the G-MCUSUM attains"""

from functools import partial

import numpy as np
from _limits import ARL0
from _rounds import Rng
from _study import Study
from _verdicts import RULE, Estimate

import exactrl as rl

# Each case's process, its size of Phase I, and its Phase I samples to a round.
CASES = {
    "I": ("xue-qiu-1", 500, 2),
    "II": ("xue-qiu-2", 500, 2),
    "III": ("xue-qiu-3", 500, 2),
    "IV": ("xue-qiu-4", 500, 2),
    "IV*": ("xue-qiu-4-star", 2000, 1),
}
DESIGN_RUNS, RUNS = 256, 200


def attained(process: str, m: int, samples: int, rng: Rng) -> float:
    """The mean ARL0 of charts that are each designed on a Phase I sample, and run from it."""
    means = []
    for _ in range(samples):
        x = rl.as_process(process).sample(m, rng=rng)
        chart = rl.GMCUSUM.design(x, arl0=ARL0, reps=DESIGN_RUNS, rng=rng)
        means.append(rl.simulate(chart, process, reference=x, reps=RUNS, rng=rng).lengths.mean())
    return float(np.mean(means))


def main() -> None:
    study = Study(__file__, __doc__)
    study.say(
        "Each Phase I sample gets its own limit from `GMCUSUM.design(reference, arl0=200)`, and "
        f"the chart is then run {RUNS} times from that sample on the true process. The in-control "
        "average run length (ARL0) is the mean over independent samples. So its standard error, in "
        "brackets, counts the noise of the samples, of the limits and of the runs. Each limit "
        f"comes from {DESIGN_RUNS} runs (400 in Case IV*), fewer than by default, which adds to "
        "the spread among samples. Case IV* has few samples, so its standard error is rough."
    )
    study.say(RULE.replace("the published value", "the target"))
    rows = []
    for case, (process, m, samples) in list(CASES.items())[: study.size(None, 1)]:
        label, samples = f"ARL0, {case}", study.size(samples, 1)
        ours = study.rounds.pooled(label, partial(attained, process, m, samples)).estimate()
        _, *judged = study.judged("The five cases", ours, Estimate(ARL0))
        rows.append([case, m, samples * study.rounds.count(label), *judged])
    study.table(["case", "m0", "Phase I samples", "ARL0", "verdict against 200"], rows)
    study.finish()


if __name__ == "__main__":
    main()
