"""A chain's steady state is that of the chain before the change."""

import pickle
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import sympy

import exactrl as rl
from tests.support import close

STEADY = ["conditional", "cyclical"]
SHIFTED, IN_CONTROL = [[0.5, 0.5], [0.5, 0]], [[0.9, 0.1], [0.9, 0]]
COUNTS = rl.CUSUM(2, 3, sided="upper", statistic="poisson(1)", head_start=1)
CHANGES = {
    "rules": partial(rl.Shewhart("we1,we2,we3").run_length, 1),
    "head start": partial(rl.Shewhart("we1,we2", head_start=(2.5,)).run_length, 1),
    # The shifted points are never below the centre line, so their chain lacks in-control states.
    "bounded": partial(rl.Shewhart("3-of-3@1").run_length, 2, dist="uniform"),
    "counts": partial(COUNTS.run_length, scale=2),
    "rules on counts": partial(rl.Shewhart("we1,we2", statistic="poisson(9)").run_length, 1),
    "Westgard": partial(rl.Westgard("1-3s,2-2s,4-1s", n=2).run_length, 1),
    "Brook-Evans EWMA": partial(rl.EWMA(0.2, 2.8).run_length, 1, states=15),
    "Brook-Evans CUSUM": partial(rl.CUSUM(0.5, 3).run_length, 1, states=5),
}


def by_numpy(before, after, start):
    before, after = np.array(before), np.array(after)
    eye = np.eye(len(before))
    values, vectors = np.linalg.eig(before.T)
    masses = vectors[:, values.real.argmax()].real
    if start == "cyclical":
        masses = np.linalg.inv(eye - before)[0]
    return masses @ np.linalg.inv(eye - after).sum(axis=1) / masses.sum()


def test_the_western_electric_chain_has_the_charts_steady_state():
    shifted, in_control = (rl.Shewhart("we").run_length(shift).chain() for shift in (1, 0))
    arl = shifted.run_length(start="conditional").mean()
    assert round(arl, 3) == 8.539
    assert close(arl, by_numpy(in_control.N, shifted.N, "conditional"))


@pytest.mark.parametrize("start", STEADY)
@pytest.mark.parametrize("name", CHANGES)
def test_a_charts_chain_remembers_the_chart_in_control(name, start):
    length = CHANGES[name]
    right = length(start=start).mean()
    chain = length().chain()
    others = [
        length().chain(apart=True),
        length(start="cyclical").chain(),
        chain.run_length().chain(),
        chain.run_length(start="conditional").chain(),
        pickle.loads(pickle.dumps(chain)),
    ]
    for each in chain, *others:
        assert close(each.run_length(start=start).mean(), right)


def test_exact_and_long_chains_remember_too():
    length = CHANGES["counts"]
    right = length(start="conditional", digits=25).mean()
    for chain in length(exact=True).chain(), length(digits=30).chain():
        assert close(chain.run_length(start="conditional", digits=25).mean(), right, 24)
    d, chart = sympy.Symbol("d"), rl.Shewhart("2-of-2@1")
    formula = chart.run_length(d).chain().run_length(start="cyclical").mean()
    assert close(float(formula.subs(d, 1)), chart.arl(1, start="cyclical"))


@pytest.mark.parametrize("start", STEADY)
def test_before_may_be_a_matrix_or_a_chain(start):
    chain = rl.MarkovChain(SHIFTED, states=["a", "b"])
    turned = rl.MarkovChain([[0, 0.9], [0.1, 0.9]], start=[0, 1], states=["b", "a"])
    for before in IN_CONTROL, np.array(IN_CONTROL), rl.MarkovChain(IN_CONTROL), turned:
        arl = chain.run_length(start=start, before=before).mean()
        assert close(arl, by_numpy(IN_CONTROL, SHIFTED, start))


def test_before_is_exact_and_overrides_the_chart():
    length = rl.MarkovChain(SHIFTED).run_length(start="cyclical", before=IN_CONTROL, exact=True)
    assert length.mean() == Fraction(10 * 6 + 4, 11)  # visits are 10 to 1, and the ARLs 6 and 4
    chain = CHANGES["rules"]().chain()
    arl = chain.run_length(start="conditional", before=chain.N).mean()
    assert close(arl, by_numpy(chain.N, chain.N, "conditional"))


@pytest.mark.parametrize("start", STEADY)
def test_with_no_chain_before_nothing_changes(start):
    length = rl.MarkovChain(SHIFTED).run_length(start=start)
    assert close(length.mean(), by_numpy(SHIFTED, SHIFTED, start))
    assert f"its own {start} steady state" in length.method


def test_a_wrong_before_is_refused():
    chain = rl.MarkovChain(SHIFTED, states=["a", "b"])
    for start, before, words in [
        ("zero", IN_CONTROL, "before goes with"),
        ("cyclical", [[0.5]], "2 by 2"),
        ("cyclical", rl.MarkovChain(IN_CONTROL, states=["a", "c"]), "same states"),
        ("cyclical", [[1, 0], [0, 1]], "a signal to be certain"),
    ]:
        with pytest.raises(ValueError, match=words):
            chain.run_length(start=start, before=before)
