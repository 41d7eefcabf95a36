"""The ARL0 that the default design of the G-MCUSUM attains"""

from _study import Study, over_references, shown

import exactrl as rl


def main() -> None:
    study = Study(__file__, __doc__)
    study.say(
        "Each Phase I sample gets its own limit from `GMCUSUM.design(reference, arl0=200)`, and "
        "the chart is then run from that sample on the true process. The ARL0 is the mean over "
        "samples, with its standard error. Each limit comes from 256 runs (400 in Case IV*), "
        "fewer than by default, which adds to the spread among samples."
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
        ours = over_references(
            study,
            f"xue-qiu-{name}",
            m,
            lambda x: rl.GMCUSUM.design(x, arl0=200, reps=256, rng=study.rng),
            samples,
            400 if m > 500 else 200,
        )
        rows.append([case, m, samples, shown(ours), "yes" if abs(ours[0] - 200) <= 20 else "no"])
        print(*rows[-1], flush=True)
    study.table(["case", "m0", "Phase I samples", "ARL0", "within 10%"], rows)
    study.finish()


if __name__ == "__main__":
    main()
