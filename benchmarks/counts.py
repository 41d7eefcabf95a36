"""Poisson CUSUM ARLs beside spc, and the bounds for an EWMA.

Each timed call finds the ARL at a changed mean, from its chances on. The chart is made once; the
first ARL of a new one, which also lays out its lattice, is timed apart.
"""

from functools import partial

from _spc import in_turn
from _timing import best, report

import exactrl as rl
from exactrl.charts.classical._whole import _sums
from exactrl.solvers.lattice._cycle import _layout

CHARTS = (
    (4, 5, 10, 1),
    (4, 5.25, 10, 4),
    (4, 5.35, 10.2, 20),
    (4, 4.93, 10.07, 100),
    (100, 105, 50, 1),
)
"""The mean, k, h, and the steps of the lattice to a count."""


def first(statistic: str, k: float, h: float) -> float:
    _sums.cache_clear()
    _layout.cache_clear()
    return rl.CUSUM(k, h, sided="upper", statistic=statistic).arl(scale=1.1)


def main() -> None:
    for mean, k, h, steps in CHARTS:
        code = f"pois.cusum.arl({1.1 * mean}, {round(k * steps)}, {round(h * steps)}, {steps})"
        chart = rl.CUSUM(k, h, sided="upper", statistic=f"poisson({mean})")
        mine, value, theirs, other = in_turn(partial(chart.arl, scale=1.1), code)
        assert abs(value / other - 1) < 1e-10
        report(f"Poisson CUSUM ARL, mean {mean}, k {k}, h {h}", mine, "spc", theirs, 1)
        report(
            "  the first of a new chart",
            best(partial(first, chart.statistic, k, h))[0],
            "spc",
            theirs,
        )

    seconds, (low, high) = best(
        lambda: rl.EWMA(0.1, 2.8, statistic="poisson(4)").run_length().bounds(), 3
    )
    print(f"Poisson EWMA ARL: from {low} to {high}, {high / low - 1:.1e} apart, in {seconds:.2g} s")


if __name__ == "__main__":
    main()
