"""State diagrams show every chance, with few arrows that cross."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import exactrl as rl
from exactrl.plots._diagram_layout import layout

TWO_RULES = rl.Shewhart("we1,we2").run_length().chain()


def texts(chain):
    return [text.get_text() for text in chain.plot(Figure().subplots()).texts]


def crossings(chain):
    """By matplotlib's geometry, among the straight arrows that share no state."""
    pairs = {frozenset(edge) for edge in zip(*chain.N.nonzero(), strict=True) if len(set(edge)) > 1}
    places = layout(len(chain), map(tuple, pairs))
    lines = {pair: Path([(places[i].real, places[i].imag) for i in pair]) for pair in pairs}
    apart = [(a, b) for a, b in itertools.combinations(pairs, 2) if not a & b]
    return sum(lines[a].intersects_path(lines[b], filled=False) for a, b in apart)


def test_no_arrows_cross_for_the_first_two_western_electric_rules():
    assert crossings(TWO_RULES) == 0


def test_a_shuffled_cycle_is_untangled():
    order = np.array([0, 3, 6, 1, 4, 7, 2, 5])
    N = np.zeros((8, 8))
    N[order, np.roll(order, 1)] = 0.5
    assert crossings(rl.MarkovChain(N)) == 0


def test_many_ways_to_signal_are_written_in_the_states():
    shown = texts(TWO_RULES)
    signals = TWO_RULES.C.ravel()
    boxes = [
        f"{state}\nsignal: {p:.3g}" for state, p in zip(TWO_RULES.states, signals, strict=True)
    ]
    moves = [f"{p:.3g}" for p in TWO_RULES.N.ravel() if p]
    assert sorted(shown) == sorted(boxes + moves)


def test_few_ways_to_signal_are_arrows_to_a_box():
    shown = texts(rl.waiting_time("HH", {"H": 0.25, "T": 0.75}).chain())
    assert sorted(shown) == ["0.25", "0.25", "0.75", "0.75", "H", "signal", "start"]


@pytest.mark.parametrize("count", [1, 2, 3, 9, 30])
def test_each_state_has_a_place_of_its_own(count):
    for edges in ([], [(0, 0)], [(0, state) for state in range(count)]):
        assert len(set(layout(count, edges).round(6))) == count
