"""The ARL0 that the default design of the G-MCUSUM attains"""

from _study import Study
from _verdicts import RULE, judged

import exactrl as rl


def main() -> None:
    study = Study(__file__, __doc__)
    study.say(
        "Each Phase I sample gets its own limit from `GMCUSUM.design(reference, arl0=200)`, and "
        "the chart is then run from that sample on the true process. The ARL0 is the mean over "
        "samples, with its standard error. Each limit comes from 256 runs (400 in Case IV*), "
        f"fewer than by default, which adds to the spread among samples. {RULE}"
    )
    rows = []
    for case, name, m, samples in [
        ("I", "1", 500, 50),
        ("II", "2", 500, 50),
        ("III", "3", 500, 50),
        ("IV", "4", 500, 50),
        ("IV*", "4-star", 2000, 8),
    ][: study.size(5, 1)]:
        samples = study.size(samples, 2)
        ours = study.over_references(
            f"xue-qiu-{name}",
            m,
            lambda x, rng: rl.GMCUSUM.design(x, arl0=200, reps=256, rng=rng),
            samples,
            400 if m > 500 else 200,
        )
        rows.append([case, m, samples, *judged(ours, (200, 0))])
        print(*rows[-1], flush=True)
    study.table(["case", "m0", "Phase I samples", "ARL0", "verdict against 200"], rows)
    study.finish()


if __name__ == "__main__":
    main()
