"""flint's precision belongs to the whole process, and yet each thread gets its own digits."""

import sys
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import sympy
from support import close

import exactrl as rl
from exactrl.numerics._arithmetic import turn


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


def test_sympy_sets_mpmaths_precision_only_in_its_turn(monkeypatch):
    """It saves and restores the precision, so two threads at once could leave it changed."""
    precision, in_turn = type(mpmath.mp).prec, []

    def watched(context, bits):
        if context is mpmath.mp:
            in_turn.append(turn()._is_owned())
        precision.fset(context, bits)

    p = sympy.log(2)
    chances = {"H": p, "T": 1 - p}
    sympy.core.cache.clear_cache()
    monkeypatch.setattr(type(mpmath.mp), "prec", property(precision.fget, watched))
    length = rl.waiting_time("H", chances, exact=True)
    std, verdict = length.std(), length.check(5)
    monkeypatch.undo()
    assert set(in_turn) == {True}
    assert close(float(std), (1 - float(p)) ** 0.5 / float(p), 12)
    assert not verdict
