"""Proved digits, beside the same digits unproved and beside general-purpose quadrature.

Each call makes its run length anew. Both sides keep their Gauss-Legendre rules between calls.
"""

from functools import partial
from typing import Any

import mpmath
from _timing import best, report
from precedence import with_mpmath

import exactrl as rl

CHARTS = {"EWMA (lam 0.1, L 2.7)": rl.EWMA(0.1, 2.7), "CUSUM (k 0.5, h 4)": rl.CUSUM(0.5, 4)}


def proved(chart: Any, shift: float, digits: int) -> tuple[Any, Any]:
    return chart.run_length(shift).bounds(digits)


def main() -> None:
    """Time each proof and its peer, and check that they agree."""
    mpmath.mp.dps = 120
    for name, chart in CHARTS.items():
        for shift, digits in ((0, 30), (1, 30), (0, 100)):
            ours, (low, _) = best(partial(proved, chart, shift, digits))
            theirs, estimate = best(partial(chart.arl, shift, digits=digits))
            assert abs(estimate / low - 1) < 2 * mpmath.mpf(10) ** -digits
            task = f"{name} at shift {shift}, {digits} digits proved"
            report(task, ours, "unproved", theirs, 0.2)
    chart = rl.Precedence(125, 5, 19, rule="2-of-2-dr")
    ours, (low, _) = best(partial(proved, chart, 0, 30))
    theirs, estimate = best(with_mpmath)
    assert abs(estimate / low - 1) < 1e-15
    report("precedence ARL0, 30 digits proved", ours, "mpmath.quad at 20 digits", theirs, 1)


if __name__ == "__main__":
    main()
