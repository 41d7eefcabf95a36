"""flint's precision belongs to the whole process, and yet each thread gets its own digits."""

import sys
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import sympy
from support import close

import exactrl as rl


def test_threads_each_get_their_digits():
    def arls(digits):
        return (
            rl.Shewhart().run_length(digits=digits).mean(),
            rl.Shewhart("we").run_length(1, dist="weibull(2)", digits=digits).mean(),
            rl.Precedence(20, 1, 3).run_length(digits=min(digits, 30)).mean(),
        )

    asked = [12, 300, 25, 100] * 3
    before, interval = (flint.ctx.prec, mpmath.mp.prec), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            found = list(threads.map(arls, asked, timeout=100))
    finally:
        sys.setswitchinterval(interval)
    assert (flint.ctx.prec, mpmath.mp.prec) == before
    alone = arls(320)[1]
    with mpmath.workdps(330):
        for digits, (plain, ruled, precedence) in zip(asked, found, strict=True):
            assert close(plain, 1 / mpmath.erfc(3 / mpmath.sqrt(2)), digits)
            assert close(ruled, alone, digits)
            assert close(precedence, 4, min(digits, 30))  # m / (2a - 1)


def test_formulas_in_threads_leave_mpmaths_precision_alone():
    """SymPy evaluates a surd, at a precision of its own, to learn its sign."""

    def mean(k):
        p = 1 / sympy.sqrt(k)
        return rl.waiting_time("HH", {"H": p, "T": 1 - p}, exact=True).mean()

    primes = [2, 3, 5, 7, 11, 13, 17, 19]
    before, interval = mpmath.mp.prec, sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            found = list(threads.map(mean, primes, timeout=100))
    finally:
        sys.setswitchinterval(interval)
    assert mpmath.mp.prec == before
    for k, value in zip(primes, found, strict=True):
        assert close(float(value), k + k**0.5, 12)  # 1 / p^2 + 1 / p
