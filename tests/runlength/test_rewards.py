"""Totals of intervals, sizes and other rewards, against values worked by hand and by numpy."""

import math

import numpy as np
import pytest
import sympy
from scipy import sparse

import exactrl as rl
from tests.support import close

N = [[0.5, 0.5], [0.5, 0]]  # from the first state, the visits are 4 and 2
IN_CONTROL = [[0.9, 0.1], [0.9, 0]]
PRECISIONS = [{}, {"digits": 30}, {"exact": True}]


@pytest.mark.parametrize("precision", PRECISIONS)
def test_totals_from_the_start(precision):
    length = rl.MarkovChain(N, intervals=[1.9, 0.1], sizes=[3, 10]).run_length(**precision)
    digits = 29 if precision else 10
    assert close(length.ats(), sympy.Rational(78, 10), digits)
    assert close(length.ats(adjusted=True), sympy.Rational(685, 100), digits)
    assert close(length.anos(), 32, digits)
    assert close(length.total([1, -5]), -6, digits)
    assert close(length.total({"1": 1}), 2, digits)


@pytest.mark.parametrize("precision", PRECISIONS[:2])
@pytest.mark.parametrize("start", ["conditional", "cyclical"])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_totals_from_a_steady_state(form, start, precision):
    intervals = np.array([1.9, 0.1])
    masses = np.array([10, 1]) if start == "cyclical" else np.linalg.matrix_power(IN_CONTROL, 99)[0]
    totals = np.linalg.solve(np.eye(2) - N, intervals)
    chain = rl.MarkovChain(form(N), intervals=intervals)
    length = chain.run_length(start=start, before=form(IN_CONTROL), **precision)
    assert close(length.ats(), masses @ totals / masses.sum())
    assert close(length.total(intervals), length.ats())
    weights = masses * intervals
    assert close(length.ats(adjusted=True), weights @ (totals - intervals / 2) / weights.sum())
    assert close(length.anos(), length.mean())


def test_rewards_may_be_symbols():
    a, b, p = sympy.symbols("a b p")
    assert sympy.expand(rl.MarkovChain(N, intervals=[a, b]).run_length().ats()) == 4 * a + 2 * b
    assert sympy.expand(rl.MarkovChain(N).run_length().total([a, 1])) == 4 * a + 2
    assert rl.MarkovChain([[1 - p]]).run_length().total([a]) == a / p
    assert close(
        rl.MarkovChain(N).run_length(digits=30).total([0, sympy.pi]), 2 * sympy.pi.n(40), 29
    )


def test_gains_and_losses_that_nearly_cancel():
    assert close(rl.MarkovChain(N).run_length().total([0.1, -0.199999999999]), 2e-12)


def test_states_that_are_never_reached_still_take_their_rewards():
    chain = rl.MarkovChain(
        [[0.5, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0]], start=[0, 1, 0], sizes=[7, 3, 10]
    )
    assert chain.run_length().total([100, 3, 10]) == chain.run_length().anos() == 32
    assert list(chain.run_length().chain().sizes) == [3, 10]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_run_that_may_never_end(form):
    length = rl.MarkovChain(form([[0.5, 0.25], [0, 1]]), intervals=[1, 2]).run_length()
    assert length.ats() == length.total([0, 1]) == math.inf
    assert length.total([3, 0]) == 6
    with pytest.raises(ValueError, match="for ever"):
        length.total([1, -1])


@pytest.mark.parametrize("start", ["zero", "conditional", "cyclical"])
def test_a_charts_chain_carries_its_intervals_and_sizes(start):
    chart = rl.AdaptiveShewhart(L=3, warning=0.67, intervals=(1.9, 0.1), sizes=(2, 8))
    own, chain = chart.run_length(0.5, start=start), chart.run_length(0.5).chain()
    assert (set(chain.intervals), set(chain.sizes)) == ({1.9, 0.1}, {2, 8})
    again = chain.run_length(start=start)
    assert close(again.ats(), own.ats())
    assert close(again.ats(adjusted=True), own.ats(adjusted=True))
    assert close(again.anos(), own.anos())
    assert close(own.total(own.chain().sizes), own.anos())


def test_bad_rewards():
    for options, words in [
        ({"intervals": [1]}, "each of the 2 states"),
        ({"intervals": 1}, "each of the 2 states"),
        ({"sizes": [1, 0]}, "above 0"),
        ({"sizes": [1, math.nan]}, "sizes"),
    ]:
        with pytest.raises(ValueError, match=words):
            rl.MarkovChain(N, **options)
    with pytest.raises(ValueError, match="not in the chain"):
        rl.MarkovChain(N).run_length().total({"x": 1})
    with pytest.raises(TypeError, match="does not record"):
        rl.Shewhart("we", n=5).run_length().chain().run_length().anos()
    with pytest.raises(TypeError, match="one finite chain"):
        rl.EWMA(0.1, 2.7).run_length().total([1])
