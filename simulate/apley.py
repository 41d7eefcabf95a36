"""Apley (2002), Table 2"""

from _study import Study, estimate
from _verdicts import RULE, beside

import exactrl as rl

TRUE = rl.ARMA([0.87], [0.48])
ESTIMATED = rl.ARMA([0.909], [0.652], 1.007, 75)
CHARTS = {
    "standard EWMA": rl.ResidualEWMA(ESTIMATED, 0.05, 2.616, kind="standard"),
    "widened EWMA": rl.ResidualEWMA(ESTIMATED, 0.05, 2.616),
    "Shewhart": rl.ResidualEWMA(ESTIMATED, 1, 3.09, kind="standard"),
}
PRINTED = {
    "standard EWMA": [237, 132, 56.4, 28.5, 16.4, 10.3, 6.85, 4.94, 3.78, 3.08, 2.61],
    "widened EWMA": [445, 209, 78.9, 37.4, 21.1, 13.2, 8.59, 6.03, 4.54, 3.64, 3.03],
    "Shewhart": [450, 412, 322, 228, 142, 78.4, 36.6, 14.8, 5.32, 2.00, 1.20],
}


def main() -> None:
    study = Study(__file__, __doc__)
    reps = study.size(100_000, 300)
    study.say(
        f"ARLs from {reps:,} runs, with the residual filter warmed up and the EWMA started at 0. "
        "The paper gives no standard errors: those shown for it are our SDRL over the root of its "
        f"10,000 runs. {RULE}"
    )
    rows = []
    for name, chart in CHARTS.items():
        for i, printed in enumerate(PRINTED[name]):
            runs = rl.simulate(chart, TRUE, i / 2, reps=reps, rng=study.rng)
            theirs = printed, float(f"{runs.std() / 100:.2g}")
            rows.append([name, i / 2, *beside(estimate(runs), theirs)])
    study.table(["chart", "shift", "paper", "exactrl", "verdict"], rows)
    study.finish()


if __name__ == "__main__":
    main()
