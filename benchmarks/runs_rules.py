"""Formulas beside SymPy's fraction-free solver, and an ARL curve beside spc."""

from typing import Any

import numpy as np
import sympy
from _spc import spc
from _timing import best, report
from sympy.core.cache import clear_cache
from sympy.polys.matrices import DomainMatrix

import exactrl as rl
from exactrl.rules._automaton import automaton, situate
from exactrl.solvers.order._graph import state_graph


def cold(call: Any) -> Any:
    """The call, with no automaton or expression kept from the time before."""

    def again() -> Any:
        for cached in (automaton, situate, state_graph):
            cached.cache_clear()
        clear_cache()
        return call()

    return again


def main() -> None:
    chain = rl.waiting_time("4-of-5-kl").chain()
    left = DomainMatrix.from_Matrix(sympy.eye(len(chain)) - chain.N).to_dense()
    ones = DomainMatrix.ones((len(chain), 1), left.domain)
    mine, formula = best(cold(lambda: rl.waiting_time("4-of-5-kl").mean()), 3)
    theirs, (top, bottom) = best(lambda: left.solve_den(ones), 3)
    point = dict(
        zip(left.domain.symbols, (sympy.Rational(1, 7), sympy.Rational(1, 5)), strict=True)
    )
    other = left.domain.to_sympy(top[0, 0].element) / left.domain.to_sympy(bottom)
    assert formula.xreplace(point) == other.xreplace(point)
    report("ARL formula of 4-of-5-kl", mine, "DomainMatrix.solve_den", theirs, 10)

    for task, call in {
        "ARL formula of 3-of-5-kl": lambda: rl.waiting_time("3-of-5-kl").mean(),
        "ARL of we": lambda: rl.Shewhart("we").arl(),
        "ARL of nelson": lambda: rl.Shewhart("nelson").arl(),
        "ARL of nelson, 30 digits": lambda: rl.Shewhart("nelson").arl(digits=30),
    }.items():
        print(f"{task}: {best(cold(call))[0] * 1e3:.4g} ms")

    shifts = np.linspace(0, 3, 100)
    mine, curve = best(lambda: rl.Shewhart("we1,we3").arl(shifts))
    theirs, other = spc('sapply(seq(0, 3, length = 100), xshewhartrunsrules.arl, type = "13")')
    np.testing.assert_allclose(curve, other, rtol=1e-10)
    report("100 ARLs of we1,we3", mine, "spc", theirs, 1)


if __name__ == "__main__":
    main()
