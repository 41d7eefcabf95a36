"""Design tables for counts, signs and ranks. `build.py` writes them."""

import itertools
from collections.abc import Iterator
from typing import Any

import exactrl as rl

Rows = Iterator[dict[str, Any]]


def poisson_cusum() -> Rows:
    """Poisson CUSUMs

    k is chosen for a mean that is scale times the in-control one: an upper sum for a rise, a lower
    one for a fall. h is the least whose ARL0 reaches the target, and the chart signals strictly
    above it. arl1 is the ARL at the changed mean.
    """
    means = 0.1, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 50
    for mean, scale, arl0 in itertools.product(means, (0.5, 1.25, 1.5, 2), (200, 370, 500, 1000)):
        sided, statistic = "upper" if scale > 1 else "lower", f"poisson({mean})"
        chart = rl.CUSUM.design(statistic=statistic, sided=sided, for_scale=scale, arl0=arl0)
        row = {"mean": mean, "scale": scale, "target_arl0": arl0, "k": chart.k, "h": chart.h}
        yield row | {"arl0": chart.arl(), "arl1": chart.arl(scale=scale)}


def sign_rank_shewhart() -> Rows:
    """Shewhart charts of signs and of signed ranks

    A sample signals if its statistic is strictly beyond the limit, on either side. These are the
    attainable designs on both sides of an ARL0 of 370; an upper chart has twice the ARL0. arl1 is
    for normal data shifted by half a standard deviation.
    """
    for statistic, n in itertools.product(("sign", "signed-rank"), (*range(5, 16), 20, 25, 30)):
        designs = rl.table(
            "shewhart", statistic=statistic, n=n, between=(370, 370), neighbours=True
        )
        for L in sorted(designs.L[designs.arl < float("inf")]):
            chart = rl.Shewhart(statistic=statistic, n=n, L=L)
            top = n if statistic == "sign" else n * (n + 1) // 2
            reach = chart.monitor([list(range(1, n + 1))]).limits[1]
            row = {"statistic": statistic, "n": n, "limit": top + 2 * int((reach - top) // 2)}
            yield row | {"arl0": chart.arl(), "arl1": chart.arl(0.5)}


def sign_rank_cusum() -> Rows:
    """CUSUMs of signs and of signed ranks

    Upper sums, with k chosen for a shift of normal data, in standard deviations. h is the least
    whose ARL0 reaches the target, and the chart signals strictly above it. arl1 is the ARL at that
    shift. A two-sided chart with k = (-k, k) has half the ARL0.
    """
    grid = ("sign", "signed-rank"), (1, 4, 5, 6, 8, 10, 15), (0.25, 0.5, 1), (370, 500, 740, 1000)
    for statistic, n, shift, arl0 in itertools.product(*grid):
        chart = rl.CUSUM.design(statistic=statistic, n=n, sided="upper", for_shift=shift, arl0=arl0)
        row = {"statistic": statistic, "n": n, "shift": shift, "target_arl0": arl0}
        yield row | {"k": chart.k, "h": chart.h, "arl0": chart.arl(), "arl1": chart.arl(shift)}
