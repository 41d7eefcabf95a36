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
    above it. arl is the ARL at the changed mean.
    """
    means = 0.1, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 50
    for mean, scale, arl0 in itertools.product(means, (0.5, 1.25, 1.5, 2), (200, 370, 500, 1000)):
        sided, statistic = "upper" if scale > 1 else "lower", f"poisson({mean})"
        chart = rl.CUSUM.design(statistic=statistic, sided=sided, for_scale=scale, arl0=arl0)
        row = {"statistic": statistic, "sided": sided, "scale": scale, "target_arl0": arl0}
        yield row | {"k": chart.k, "h": chart.h, "arl0": chart.arl(), "arl": chart.arl(scale=scale)}


def sign_rank_shewhart() -> Rows:
    """Shewhart charts of signs and of signed ranks

    A sample signals if its statistic is strictly beyond either limit. These are the
    attainable designs on both sides of an ARL0 of 370; an upper chart has twice the ARL0. arl is
    for normal data shifted by half a standard deviation.
    """
    for statistic, n in itertools.product(("sign", "signed-rank"), (*range(5, 16), 20, 25, 30)):
        top, charts = n if statistic == "sign" else n * (n + 1) // 2, []
        for limit in range(top - 2, 0, -2):
            charts.append(rl.Shewhart(statistic=statistic, n=n, limits=(-limit, limit)))
            if charts[-1].arl() < 370:
                break
        for chart in charts[:-3:-1]:
            limits = "{:g}:{:g}".format(*chart.limits)
            row = {"statistic": statistic, "n": n, "rules": "we1", "limits": limits}
            yield row | {"arl0": chart.arl(), "shift": 0.5, "arl": chart.arl(0.5)}


def sign_rank_cusum() -> Rows:
    """CUSUMs of signs and of signed ranks

    Upper sums, with k chosen for a shift of normal data, in standard deviations. h is the least
    whose ARL0 reaches the target, and the chart signals strictly above it. arl is the ARL at that
    shift. A two-sided chart with k = (-k, k) has half the ARL0.
    """
    grid = ("sign", "signed-rank"), (1, 4, 5, 6, 8, 10, 15), (0.25, 0.5, 1), (370, 500, 740, 1000)
    for statistic, n, shift, arl0 in itertools.product(*grid):
        chart = rl.CUSUM.design(statistic=statistic, n=n, sided="upper", for_shift=shift, arl0=arl0)
        row = {
            "statistic": statistic,
            "sided": "upper",
            "n": n,
            "shift": shift,
            "target_arl0": arl0,
        }
        yield row | {"k": chart.k, "h": chart.h, "arl0": chart.arl(), "arl": chart.arl(shift)}
