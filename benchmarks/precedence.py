"""The in-control ARL of 2-of-2-dr (m 125, n 5, a 19), beside general-purpose quadrature.

The peers integrate equation (16) of Chakraborti, Eryilmaz and Human (2009). exactrl keeps nothing
about a chart between calls, so each timed call does all the work.
"""

import math
from typing import Any

import mpmath
from _timing import best, report
from scipy import integrate, special

import exactrl as rl

M, N, J, A, B = 125, 5, 3, 19, 107
CONSTANT = math.factorial(M) // math.prod(map(math.factorial, (A - 1, B - A - 1, M - B)))


def ours(digits: int | None = None) -> Any:
    return rl.Precedence(m=M, n=N, a=A, rule="2-of-2-dr").run_length(digits=digits).mean()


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
    (mine, value), (theirs, other) = best(ours), best(with_scipy)
    assert abs(value / other - 1) < 1e-10
    report("ARL, double", mine, "scipy dblquad at 1e-10", theirs, 200)
    (mine, value), (theirs, other) = best(lambda: ours(50), 3), best(with_mpmath)
    assert abs(value - other) < 1e-16
    report("ARL, 50 digits", mine, "mpmath.quad at 20 digits", theirs, 10)


if __name__ == "__main__":
    main()
