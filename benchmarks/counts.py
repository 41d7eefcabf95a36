"""Poisson CUSUM ARLs beside spc, and the bounds for an EWMA.

Each timed call finds the ARL at a changed mean, from its chances on. The chart is made once; making
a new one and finding its first ARL is timed apart.
"""

import itertools
import math
import statistics
from fractions import Fraction
from functools import partial

from _spc import in_turn, spc
from _timing import best, report

import exactrl as rl
from exactrl.charts.classical._cusum import _discrete_cusum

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
    """The first ARL of a new chart, with nothing kept from an earlier one."""
    _discrete_cusum.cache_clear()
    return make().arl(scale=1.1)


def survey() -> None:
    """The ratios over a grid of upper charts of the mean 4, without and with a head start."""
    for share in 0, 0.5:
        ratios = []
        for k, h in itertools.product((5, 5.5, 5.25, 5.2, 5.1, 5.35), (3, 6, 10, 15, 30)):
            chart = rl.CUSUM(k, h, sided="upper", head_start=share * h, statistic="poisson(4)")
            theirs, (other,) = spc(in_spc(4.4, "upper", k, h, share * h))
            mine, value = best(partial(chart.arl, scale=1.1), 0.3)
            assert abs(value / other - 1) < 1e-14 * other + 1e-10  # spc's error grows with the ARL
            ratios.append(theirs / mine)
        print(
            f"{len(ratios)} charts, head start {share} h: ratios from {min(ratios):.2g} to "
            f"{max(ratios):.2g}, median {statistics.median(ratios):.2g}; "
            f"{sum(ratio < 1 for ratio in ratios)} are below 1"
        )


def main() -> None:
    """Print the timings that docs/benchmarks.md gives."""
    for mean, sided, k, h, head in CHARTS:
        make = partial(rl.CUSUM, k, h, sided=sided, head_start=head, statistic=f"poisson({mean})")
        code = in_spc(1.1 * mean, sided, k, h, head)
        mine, value, theirs, other = in_turn(partial(make().arl, scale=1.1), code)
        assert abs(value / other - 1) < 1e-10
        task = f"Poisson CUSUM ARL, mean {mean}, {sided}, k {k}, h {h}, head start {head}"
        report(task, mine, "spc", theirs)
        report("  with making the chart", best(partial(first, make))[0], "spc", theirs)
    survey()

    seconds, (low, high) = best(
        lambda: rl.EWMA(0.1, 2.8, statistic="poisson(4)").run_length().bounds(), 3
    )
    print(f"Poisson EWMA ARL: from {low} to {high}, {high / low - 1:.1e} apart, in {seconds:.2g} s")
    seconds, _ = best(partial(rl.EWMA.design, 0.02, statistic="poisson(1)", arl0=1000), 1)
    print(f"Poisson EWMA design, lam 0.02: {seconds:.2g} s")


if __name__ == "__main__":
    main()
