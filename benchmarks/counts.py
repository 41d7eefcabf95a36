"""Poisson CUSUM ARLs beside spc, and the bounds for an EWMA.

Each timed call finds the ARL at a changed mean, from its chances on. The chart is made once; making
a new one and finding its first ARL is timed apart.
"""

import math
from fractions import Fraction
from functools import partial

from _spc import in_turn
from _timing import best, report

import exactrl as rl
from exactrl.charts.classical._whole import _sums

CHARTS = (
    (4, "upper", 5, 10, 0),
    (4, "upper", 5, 10, 5),
    (4, "lower", 3, 6, 0),
    (4, "two", (3, 5), (6, 10), 0),
    (4, "upper", 5.25, 10, 0),
    (4, "upper", 5.25, 10, 5),
    (4, "upper", 5.35, 10.2, 0),
    (4, "upper", 4.93, 10.07, 0),
    (100, "upper", 105, 50, 0),
)
"""The mean, the side, k, h and the head start."""


def in_spc(mean: float, sided: str, k: float | tuple, h: float | tuple, head: float) -> str:
    """The call, on the coarsest lattice. Of two sides, spc takes the upper first."""
    if sided == "two":
        return f"pois.cusum.arl({mean}, {k[1]}, {h[1]}, 1, 0, 'two', km2={k[0]}, hm2={h[0]}, m2=1)"
    steps = math.lcm(*(Fraction(str(x)).denominator for x in (k, head)))
    k, h, head = (round(x * steps) for x in (k, h, head))
    return f"pois.cusum.arl({mean}, {k}, {h}, {steps}, {head}, '{sided}')"


def first(make: partial) -> float:
    _sums.cache_clear()
    return make().arl(scale=1.1)


def main() -> None:
    for mean, sided, k, h, head in CHARTS:
        make = partial(rl.CUSUM, k, h, sided=sided, head_start=head, statistic=f"poisson({mean})")
        code = in_spc(1.1 * mean, sided, k, h, head)
        mine, value, theirs, other = in_turn(partial(make().arl, scale=1.1), code)
        assert abs(value / other - 1) < 1e-10
        task = f"Poisson CUSUM ARL, mean {mean}, {sided}, k {k}, h {h}, head start {head}"
        report(task, mine, "spc", theirs, 1)
        report("  with making the chart", best(partial(first, make))[0], "spc", theirs)

    seconds, (low, high) = best(
        lambda: rl.EWMA(0.1, 2.8, statistic="poisson(4)").run_length().bounds(), 3
    )
    print(f"Poisson EWMA ARL: from {low} to {high}, {high / low - 1:.1e} apart, in {seconds:.2g} s")


if __name__ == "__main__":
    main()
