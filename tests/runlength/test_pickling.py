"""What users hold goes through the standard pickle, before and after it has been used."""

import pickle
from functools import partial

import numpy as np
import pytest
import sympy
from scipy import stats

import exactrl as rl

p = sympy.Symbol("p")
COIN = {"H": 0.4, "T": 0.6}
PRECEDENCE = rl.Precedence(60, 3, 12, rule="2-of-2-kl")
LENGTHS = {
    "pattern": partial(rl.waiting_time, ["HTH", "HHT"], COIN),
    "pattern, exact": partial(rl.waiting_time, "HH", COIN, exact=True, start="cyclical"),
    "pattern, digits": partial(rl.waiting_time, "HH", COIN, digits=40, start="conditional"),
    "pattern, formulas": partial(rl.waiting_time, "HH", {"H": p, "T": 1 - p}),
    "own chain": rl.MarkovChain([[0.5, 0.5], [0.5, 0]]).run_length,
    "own chain, formulas": rl.MarkovChain([[1 - p, p], [1 - p, 0]]).run_length,
    "zones": partial(rl.Shewhart("we1,we2").run_length, 1, dist=stats.gumbel_r()),
    "zones, digits": partial(rl.Shewhart("we1,we2").run_length, 1, digits=30),
    "order": partial(rl.Shewhart("nelson1,nelson3").run_length, 1),
    "EWMA": partial(rl.EWMA(0.2, 2.8).run_length, 1, start="conditional"),
    "CUSUM, digits": partial(rl.CUSUM(0.5, 2, sided="upper").run_length, 1, digits=15),
    "precedence": partial(PRECEDENCE.run_length, 1),
    "precedence, digits": partial(rl.Precedence(60, 1, 12, sided="lower").run_length, digits=20),
    "given levels": partial(PRECEDENCE.run_length, levels=(0.2, 0.8), exact=True),
    "simulated": partial(rl.simulate, rl.Shewhart(), shift=2, reps=200, rng=1),
}


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("name", LENGTHS)
def test_run_lengths(name):
    length = LENGTHS[name]()
    unused = copied(length)
    expected = length.mean(), length.sf(9)
    for each in unused, copied(copied(length)):
        assert type(each) is type(length)
        assert (each.mean(), each.sf(9)) == expected


def test_caches_are_left_behind():
    length = rl.Shewhart("we").run_length()
    size = len(pickle.dumps(length))
    length.sf(10**6)
    assert len(pickle.dumps(length)) < 1.1 * size


@pytest.mark.parametrize("name", [name for name in LENGTHS if name.startswith("pattern")])
def test_chains(name):
    length = LENGTHS[name]()
    chain = length.chain(apart=True)
    for each in copied(chain), copied(length).chain(apart=True):
        assert (each.states, each.outcomes) == (chain.states, chain.outcomes)
        assert np.array_equal(each.N, chain.N)
        assert each.run_length().mean() == chain.run_length().mean()


def test_verdicts_and_conditional_arls():
    verdict = LENGTHS["pattern, formulas"]().check("2/p^2")
    assert copied(verdict) == verdict
    spread = PRECEDENCE.conditional_arl(0.5, dist="t(4)")
    assert copied(spread).cdf(20) == spread.cdf(20) == copied(spread).cdf(20)
