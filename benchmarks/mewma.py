"""Out-of-control MEWMA ARLs beside spc with 40 nodes each way, and the digits that each has."""

import math

from _spc import spc
from _timing import best, report

import exactrl as rl

CASES = [(0.1, 8.64, 2, 1), (0.2, 11.9, 3, 2), (0.1, 22.67, 10, 0.5)]


def main() -> None:
    for lam, L, p, shift in CASES:
        chart = rl.MEWMA(lam, L, p)
        mine, value = best(lambda chart=chart, shift=shift: chart.arl(shift))
        theirs, (other,) = spc(f"mewma.arl({lam}, {L}, {p}, delta = {shift**2}, r = 40)")
        report(f"MEWMA ARL, lam {lam}, p {p}, shift {shift}", mine, "spc, r = 40", theirs, 10)
        try:
            exact = chart.arl(shift, digits=15)
        except rl.AccuracyError:
            print(f"    the two differ by {abs(other / value - 1):.0e}")
            continue
        ours, its = (-math.log10(max(abs(x / exact - 1), 1e-15)) for x in (value, other))
        print(f"    right digits: {ours:.1f}; spc: {its:.1f}")


if __name__ == "__main__":
    main()
