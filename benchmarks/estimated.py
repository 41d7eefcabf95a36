"""Run lengths and designs with estimated parameters. Each timed call makes its chart afresh."""

from _spc import spc
from _timing import best, report

import exactrl as rl

# spc's estimate of sigma has no c4, so the limit takes it instead.
PRERUN = (
    'xewma.arl.prerun(0.1, 2.7 / %r, 0, sided = "two", size = 25, df = 100, estimated = "both", '
    "qm.mu = %d, qm.sigma = %d, truncate = 1e-14)"
)


def main() -> None:
    exact, c4 = rl.EWMA(0.1, 2.7, n=5).arl(reference=25), rl.c4(101)
    for nodes in range(100, 200, 10):
        theirs, (other,) = spc(PRERUN % (c4, nodes, 30))
        if abs(other / exact - 1) < 1e-8:
            break
    else:
        raise AssertionError(f"spc gives {other}, not {exact}")
    mine = best(lambda: rl.EWMA(0.1, 2.7, n=5).arl(reference=25), 2)[0]
    report("averaged EWMA ARL", mine, f"spc with {nodes} by 30 nodes, for 8 digits", theirs, 5)
    mine = best(lambda: rl.CUSUM(0.5, 4.77, n=5).arl(reference=25), 2)[0]
    report("averaged CUSUM ARL", mine, "spc's EWMA, as it has no such CUSUM", theirs, 5)
    target = {"n": 5, "reference": 25, "guarantee": 0.9}
    for name, design in {
        "Shewhart": lambda: rl.Shewhart.design(**target),
        "EWMA": lambda: rl.EWMA.design(0.1, **target),
        "CUSUM": lambda: rl.CUSUM.design(0.5, **target),
    }.items():
        report(f"guaranteed {name} design", best(design)[0], "that one ARL of spc's", theirs)


if __name__ == "__main__":
    main()
