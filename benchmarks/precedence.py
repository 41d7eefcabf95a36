"""The chart 2-of-2-dr (m 125, n 5, a 19), beside general-purpose quadrature.

The peers integrate equation (16) of Chakraborti, Eryilmaz and Human (2009) for the in-control ARL.
Before each timed call exactrl forgets the grids that it keeps, so the call does all the work.
"""

import math
from typing import Any
from unittest import mock

import mpmath
import numpy as np
from _timing import best, report
from scipy import integrate, special

import exactrl as rl
from exactrl.solvers.fast._precedence import fixed_grid
from exactrl.solvers.phase1.order_statistics._normal_grid import grid_weights

M, N, J, A, B = 125, 5, 3, 19, 107
CONSTANT = math.factorial(M) // math.prod(map(math.factorial, (A - 1, B - A - 1, M - B)))


def chart() -> rl.Precedence:
    grid_weights.cache_clear()
    fixed_grid.cache_clear()
    return rl.Precedence(m=M, n=N, a=A, rule="2-of-2-dr")


def plotted() -> Any:
    """What `plot` computes of the conditional ARL."""
    with mock.patch("exactrl.solvers.phase1._conditional.draw_distribution"):
        return chart().conditional_arl().plot()


def with_scipy() -> float:
    constant = float(CONSTANT)

    def integrand(x: float, y: float) -> float:
        p = 1 - (special.betainc(J, N - J + 1, y) - special.betainc(J, N - J + 1, x))
        return (
            (1 + p) / p**2 * constant * x ** (A - 1) * (y - x) ** (B - A - 1) * (1 - y) ** (M - B)
        )

    return integrate.dblquad(integrand, 0, 1, 0, lambda y: y, epsabs=0, epsrel=1e-10)[0]


def with_mpmath() -> Any:
    def below(x: Any) -> Any:  # I(x; 3, 3), as a polynomial: far quicker than mpmath.betainc
        return x**3 * (10 - 15 * x + 6 * x * x)

    def integrand(share: Any, y: Any) -> Any:
        x = share * y
        p = below(x) + below(1 - y)
        return (
            (1 + p)
            / p**2
            * CONSTANT
            * x ** (A - 1)
            * (y - x) ** (B - A - 1)
            * (1 - y) ** (M - B)
            * y
        )

    with mpmath.workdps(20):
        return mpmath.quad(integrand, [0, 1], [0, 1])


def main() -> None:
    (theirs, other), levels = best(with_scipy, 2), [0.05, 0.25, 0.5, 0.75, 0.95]
    assert abs(chart().arl() / other - 1) < 1e-10
    for task, call, target in (
        ("ARL, in control", lambda: chart().arl(), 1000),
        ("ARL, shift 0.5", lambda: chart().arl(0.5), 1000),
        ("five quantiles, in control", lambda: chart().run_length().ppf(levels), 4),
        ("five quantiles, shift 0.5", lambda: chart().run_length(0.5).ppf(levels), 4),
        ("ARL to 50 digits, shift 0.5", lambda: chart().arl(0.5, digits=50), 0.5),
        ("curve of 100 ARLs", lambda: chart().arl(np.linspace(0, 2, 100)), None),
    ):
        report(task, best(call)[0], "scipy dblquad at 1e-10", theirs, target)
    report("plot of the conditional ARL, drawing aside", best(plotted)[0], "allowed", 1.0, 1)
    (mine, value), (theirs, other) = best(lambda: chart().arl(digits=50), 3), best(with_mpmath)
    assert abs(value - other) < 1e-16
    report("ARL to 50 digits, in control", mine, "mpmath.quad at 20 digits", theirs, 10)


if __name__ == "__main__":
    main()
