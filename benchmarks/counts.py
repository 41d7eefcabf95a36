"""Poisson CUSUM ARLs beside spc, and the bounds for an EWMA. Each timed call makes its chart."""

from functools import partial

from _timing import best, report
from ewma_cusum import in_turn

import exactrl as rl

CHARTS = (
    (4, 5, 10, 1),
    (4, 5.25, 10, 4),
    (4, 5.35, 10.2, 20),
    (4, 4.93, 10.07, 100),
    (100, 105, 50, 1),
)
"""The mean, k, h, and the steps of the lattice to a count."""


def arl(statistic: str, k: float, h: float) -> float:
    return rl.CUSUM(k, h, sided="upper", statistic=statistic).run_length().mean()


def main() -> None:
    for mean, k, h, steps in CHARTS:
        code = f"pois.cusum.arl({mean}, {round(k * steps)}, {round(h * steps)}, {steps})"
        mine, value, theirs, other = in_turn(partial(arl, f"poisson({mean})", k, h), code)
        assert abs(value / other - 1) < 1e-10
        report(f"Poisson CUSUM ARL, mean {mean}, k {k}, h {h}", mine, "spc", theirs, 1)

    seconds, (low, high) = best(
        lambda: rl.EWMA(0.1, 2.8, statistic="poisson(4)").run_length().bounds(), 3
    )
    print(f"Poisson EWMA ARL: from {low} to {high}, {high / low - 1:.1e} apart, in {seconds:.2g} s")


if __name__ == "__main__":
    main()
