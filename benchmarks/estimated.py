"""Run lengths and designs with estimated parameters. Each timed call makes its chart afresh."""

import numpy as np
from _spc import in_turn, spc
from _timing import best, report

import exactrl as rl
from exactrl.reports._records import _as_estimated

# spc's estimate of sigma has no c4, so the limit takes it instead.
PRERUN = (
    'xewma.arl.prerun(0.1, 2.7 / %r, 0, sided = "two", size = 25, df = 100, estimated = "both", '
    "qm.mu = %d, qm.sigma = %d, truncate = 1e-14)"
)
MONITORED = (
    ("Shewhart", rl.Shewhart(n=5), 5, {}),
    ("EWMA", rl.EWMA(0.1, 2.7, n=5), 5, {}),
    ("CUSUM", rl.CUSUM(0.5, 4.77, n=5), 5, {}),
    ("we", rl.Shewhart("we"), 1, {}),
    ("nelson", rl.Shewhart("nelson"), 1, {}),
    ("xbar-r", "xbar-r", 5, {}),
    ("i-mr", "i-mr", 1, {}),
    ("i-mr with nelson", "i-mr", 1, {"rules": "nelson"}),
)


def main() -> None:
    exact, c4 = rl.EWMA(0.1, 2.7, n=5).arl(reference=25), rl.c4(101)
    for nodes in range(100, 200, 10):
        theirs, (other,) = spc(PRERUN % (c4, nodes, 30))
        if abs(other / exact - 1) < 1e-8:
            break
    else:
        raise AssertionError(f"spc gives {other}, not {exact}")
    code = PRERUN % (c4, nodes, 30)
    mine, _, theirs, _ = in_turn(lambda: rl.EWMA(0.1, 2.7, n=5).arl(reference=25), code)
    report("averaged EWMA ARL", mine, f"spc with {nodes} by 30 nodes, for 8 digits", theirs, 5)
    mine, _, theirs, _ = in_turn(lambda: rl.CUSUM(0.5, 4.77, n=5).arl(reference=25), code)
    report("averaged CUSUM ARL", mine, "spc's EWMA, as it has no such CUSUM", theirs, 5)
    target = {"n": 5, "reference": 25, "guarantee": 0.9}
    for name, design in {
        "Shewhart": lambda: rl.Shewhart.design(**target),
        "EWMA": lambda: rl.EWMA.design(0.1, **target),
        "CUSUM": lambda: rl.CUSUM.design(0.5, **target),
    }.items():
        report(f"guaranteed {name} design", best(design)[0], "that one ARL of spc's", theirs)
    x = np.random.default_rng(0).normal(size=(26, 5))
    for name, chart, n, options in MONITORED:
        run = rl.monitor(chart, x[:, :n], 25, **options)
        seconds = best(lambda run=run: _as_estimated(run), 0.01)[0]
        report(f"monitor's percentiles, {name}", seconds, "that one ARL of spc's", theirs)


if __name__ == "__main__":
    main()
