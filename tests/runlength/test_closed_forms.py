"""Probabilities at a symbolic k, by substitution against the numbers."""

import pytest
import sympy

import exactrl as rl
from exactrl.runlength import _closed

p, k = sympy.symbols("p k")
COIN, FAIR = {"H": p, "T": 1 - p}, {"H": 0.5, "T": 0.5}
half = sympy.S.Half
LENGTHS = {
    "radicals": rl.waiting_time("HH", COIN),
    "a sum over roots": rl.waiting_time("HHH", COIN),
    "two symbols": rl.waiting_time("2-of-2-kl"),
    "a double root": rl.waiting_time("HT", FAIR, exact=True),
    "a steady state": rl.waiting_time("HTH", COIN, start="cyclical"),
    "bounded": rl.waiting_time(["HH", "HT", "TTH", "TTT", "THH"], COIN),
    "may never end": rl.MarkovChain([[half, half / 2], [0, 1]]).run_length(),
    "repeated complex roots": rl.MarkovChain(
        sympy.Matrix(
            6, 6, lambda i, j: half * ((j == (i + 1) % 3 + i // 3 * 3) + (j - 3 == 0 == i - 2))
        )
    ).run_length(),
}


@pytest.mark.parametrize("kind", ["pmf", "cdf", "sf"])
@pytest.mark.parametrize("name", LENGTHS)
def test_by_substitution(name, kind):
    method = getattr(LENGTHS[name], kind)
    formula = method(k)
    symbols = sorted(formula.free_symbols - {k}, key=str)
    at = {symbol: sympy.Rational(2, 7 + i) for i, symbol in enumerate(symbols)}
    formula = formula.subs(at)
    for step in 0, 1, 2, 3, 8:
        assert sympy.expand(sympy.radsimp(formula.subs(k, step)) - method(step).subs(at)) == 0


def test_known_forms():
    step = sympy.Symbol("k", positive=True, integer=True)
    assert rl.waiting_time("H", COIN).sf(k) == (1 - p) ** k
    assert rl.waiting_time("HT", FAIR).pmf(step) == (step - 1) / 2**step
    formula = LENGTHS["a sum over roots"].pmf(k)
    assert formula.has(sympy.RootSum)
    assert sympy.cancel(formula.subs(k, 5) - p**3 * (1 - p)) == 0


def test_what_has_no_closed_form():
    with pytest.raises(TypeError, match="pgf"):
        LENGTHS["radicals"].check("p", of="pmf", at=k)
    with pytest.raises(ValueError, match="roots"):
        rl.waiting_time("H" * 70, FAIR).pmf(k)
    with pytest.raises(rl.AccuracyError, match="not rational"):
        rl.Precedence(20, 1, 3).run_length().pmf(k)


def test_sums_over_roots_are_right_if_sympy_stops_calling_our_method(monkeypatch):
    x = sympy.Symbol("x")

    def power_sum():  # of the roots of x^3 = x + 1: the Perrin number P(7)
        sympy.core.cache.clear_cache()
        return _closed.RootSum(x**3 - x - 1, sympy.Lambda(x, x**7), x)

    assert hasattr(sympy.RootSum, "_rational_case"), "SymPy has moved it: closed forms are slow"
    assert power_sum() == 7
    monkeypatch.delattr(_closed.RootSum, "_rational_case")
    assert power_sum() == 7
