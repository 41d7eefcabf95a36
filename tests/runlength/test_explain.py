"""`explain`: the equations that it prints are read back as text, and solved by SymPy or numpy."""

import math
import pickle
import re
from fractions import Fraction
from typing import NamedTuple

import mpmath
import numpy as np
import pytest
import sympy

import exactrl as rl

p = sympy.Symbol("p")
COIN = {"H": p, "T": 1 - p}
POISSON = {"sided": "upper", "statistic": "poisson(2)"}


class TwoWarnings(rl.RecursiveChart):
    """Signals at the second point in a row above the line."""

    line: float

    def start(self):
        return 0

    def update(self, count, x):
        count = count + 1 if x > self.line else 0
        return count, count == 2


def section(explanation, number):
    return re.split(r"^\d\. .*$", str(explanation), flags=re.M)[number]


def expression(words, names):
    """A formula as it is printed, in which a space before m[i] is a product."""
    words = re.sub(r"(?<=[\w)\]]) (?=m\[)", "*", words)
    return sympy.sympify(re.sub(r"(\w)\[(\d+)\]", r"\1_\2", words), rational=True).subs(names)


def named(explanation):
    pairs = re.findall(r"^  q\[(\d+)\] = (.*)$", str(explanation), re.M)
    return {sympy.Symbol(f"q_{i}"): expression(words, {}) for i, words in pairs}


def right_sides(explanation, number):
    pairs = re.findall(r"^  m\[(\d+)\] = (.*)$", section(explanation, number), re.M)
    return {sympy.Symbol(f"m_{i}"): expression(words, named(explanation)) for i, words in pairs}


def matrix(explanation, number):
    """The rows of a printed matrix, with the chance of a signal last."""
    rows = re.findall(r"^  \d+  +(.*)$", section(explanation, number), re.M)
    names = named(explanation)
    return sympy.Matrix([[expression(x, names) for x in re.split("  +", row)] for row in rows])


def solved(explanation, at=()):
    """The solution of the printed equations, and the ARL by the printed formula."""
    equations = right_sides(explanation, 3)
    system = [(m - right).subs(at) for m, right in equations.items()]
    A, b = sympy.linear_eq_to_matrix(system, list(equations))
    A, b = (x.applyfunc(lambda v: v if v.is_Rational else v.evalf(60)) for x in (A, b))
    solution = dict(zip(equations, A.LUsolve(b), strict=True))
    arl = re.search(r"^  ARL = ([^=\n]*?)( = |$)", section(explanation, 5), re.M)[1]
    return solution, expression(arl, named(explanation)).subs(at).subs(solution)


CHAINS = {
    "own": lambda **how: rl.MarkovChain([[0.5, 0.5], [0.5, 0]], start=[0.25, 0.75]).run_length(
        **how
    ),
    "pattern": lambda **how: rl.waiting_time("HTH", {"H": 0.3, "T": 0.7}, head_start="H", **how),
    "dependent": lambda **how: rl.waiting_time(
        "HH",
        {"H": 0.5, "T": 0.5},
        transitions={"H": {"H": 0.7, "T": 0.3}, "T": {"H": 0.2, "T": 0.8}},
        **how,
    ),
    "one state": lambda **how: rl.Shewhart().run_length(**how),
    "rules": lambda **how: rl.Shewhart("2-of-2-kl", L=2).run_length(1, **how),
    "cyclical": lambda **how: rl.Shewhart("2-of-2-kl", L=2).run_length(1, start="cyclical", **how),
    "tau": lambda **how: rl.Shewhart("2-of-2-kl", L=2).run_length(1, tau=2, **how),
    "count cusum": lambda **how: rl.CUSUM(3, 3, **POISSON).run_length(**how),
    "count rules": lambda **how: rl.Shewhart(
        "2-of-2-kl", L=1, statistic="binomial(10,0.5)"
    ).run_length(**how),
    "user's chart": lambda **how: TwoWarnings(1).run_length(**how),
    "synthetic": lambda **how: rl.Synthetic(2, 2).run_length(**how),
    "westgard": lambda **how: rl.Westgard("2-2s", n=2).run_length(1, **how),
}


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize(
    ("how", "from_equations", "printed"),
    [({}, 1e-3, 1e-9), ({"digits": 30}, 1e-25, 1e-28), ({"exact": True}, 1e-50, 1e-50)],
    ids=["floats", "digits", "exact"],
)
def test_the_printed_equations_have_the_printed_solution(name, how, from_equations, printed):
    T = CHAINS[name](**how)
    explanation = T.explain()
    solution, arl = solved(explanation)
    shown = right_sides(explanation, 4)
    assert shown.keys() == solution.keys()
    for m, value in shown.items():
        assert abs(sympy.N(solution[m], 70) / sympy.N(value, 70) - 1) < from_equations
    mean = sympy.N(mpmath.nstr(T.mean(), 40) if "digits" in how else T.mean(), 70)
    assert abs(sympy.N(arl, 70) / mean - 1) < from_equations
    last = re.findall(r"^  ARL = (?:.* = )?(.*)$", str(explanation), re.M)[-1]
    assert abs(sympy.N(expression(last, {}), 70) / mean - 1) < printed
    assert explanation.arl == T.mean()
    assert list(explanation.arls) == list(T.chain().states)


def test_with_symbols_the_solution_satisfies_the_equations_identically():
    T = rl.waiting_time(["HTH", "HHT"], COIN)
    explanation = T.explain()
    solution = right_sides(explanation, 4)
    for m, right in right_sides(explanation, 3).items():
        assert sympy.cancel((m - right).subs(solution)) == 0
    assert sympy.cancel(solution[sympy.Symbol("m_0")] - T.mean()) == 0
    chain = T.chain()
    assert (matrix(explanation, 2) - chain.N.row_join(chain.C)).expand().is_zero_matrix


@pytest.mark.parametrize(
    "T",
    [
        lambda: rl.Shewhart("we1,we2").run_length(1, start="conditional"),
        lambda: rl.Shewhart("we1,we2").run_length(1, start="cyclical"),
        lambda: rl.Shewhart("we1,we2").run_length(1, tau=1),
        lambda: rl.CUSUM(3, 3, **POISSON).run_length(scale=2, tau=4),
        lambda: rl.Westgard("2-2s", n=2).run_length(1, start="cyclical"),
        lambda: rl.EWMA(0.2, 2).run_length(1, states=5, start="conditional"),
        lambda: rl.MarkovChain([[0.5, 0.5], [0.5, 0]], states="ab").run_length(
            start="cyclical", before=rl.MarkovChain([[0.9, 0.1], [0.9, 0]])
        ),
    ],
)
def test_the_printed_in_control_matrix_leads_to_the_arl(T):
    T = T()
    explanation = T.explain()
    words = " ".join(section(explanation, 5).split())
    M = np.array(matrix(explanation, 5), dtype=float)[:, :-1]
    e = np.eye(len(M))[int(re.search(r"from state (\d+)", words)[1])]
    if "(I - M)^-1" in words:
        s = e @ np.linalg.inv(np.eye(len(M)) - M)
    else:
        steps = re.search(r"e M\^(\d+|t)", words)[1]
        s = e @ np.linalg.matrix_power(M, 300 if steps == "t" else int(steps))
    arls = np.array(list(right_sides(explanation, 4).values()), dtype=float)
    assert s @ arls / s.sum() == pytest.approx(T.mean(), rel=1e-4)


@pytest.mark.parametrize(
    ("T", "words"),
    [
        (lambda: rl.waiting_time("HHT", COIN), "after 2 trials giving H"),
        (lambda: rl.waiting_time("2-of-2-kl"), "after 1 point below the lower limit"),
        (
            lambda: rl.Shewhart("we1,we2").run_length(),
            "after 1 point between 2 and 3, then 1 point between -3 and -2",
        ),
        (lambda: rl.CUSUM(2.5, 2, **POISSON).run_length(), "the upper sum is 1/2"),
        (
            lambda: rl.CUSUM((1, 3), (1, 2), statistic="poisson(2)").run_length(),
            "the lower sum is 0 and the upper sum is 2",
        ),
        (
            lambda: rl.Precedence(125, 5, 19, rule="2-of-2-kl").run_length(levels=(0.1, 0.9)),
            "after 1 point above the upper limit",
        ),
        (lambda: TwoWarnings(1).run_length(), "the chart's state is 1"),
        (
            lambda: rl.Shewhart("trend-3", statistic="binomial(2,0.5)").run_length(),
            "after 1 point equal to 0, then 1 point equal to 1",
        ),
        (lambda: rl.Westgard("2-2s", n=2, per_level=True).run_length(), "1 trial giving [<-2 >2]"),
    ],
)
def test_states_are_described_in_words(T, words):
    assert words in section(T().explain(), 1)


def test_a_large_chain_is_solved_whole_and_shown_abridged():
    T = rl.waiting_time(rl.Scan(4, 16, "E"), {"E": 0.1, "-": 0.9})
    explanation, N = T.explain(), T.chain().N
    assert "Only 12 of the states are shown" in str(explanation) and len(N) == 560
    assert len(str(explanation)) < 6000
    arls = np.linalg.solve(np.eye(len(N)) - N, np.ones(len(N)))
    assert list(explanation.arls.values()) == pytest.approx(arls[:12], rel=1e-10)
    assert len(T.explain(limit=40).arls) == 40
    with pytest.raises(ValueError, match="limit must be"):
        T.explain(limit=301)


def test_an_abridged_chain_keeps_its_start_and_counts_the_terms_left_out():
    T = rl.EWMA(0.1, 2.7).run_length(states=51)
    words = str(T.explain(limit=3))
    assert f"ARL = m[25] = {T.mean():.10g}" in words
    assert "+ ... (48 more)" in words and "only approximates" in words


@pytest.mark.parametrize("how", [{}, {"digits": 20}, {"exact": True}])
def test_the_arl_is_infinite_from_just_those_states_where_a_run_may_get_stuck(how):
    N = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 0.75]]
    explanation = rl.MarkovChain(N).run_length(**how).explain()
    assert list(map(float, explanation.arls.values())) == [math.inf, math.inf, 4]
    assert "ARL = m[0] = infinity" in str(explanation)
    assert float(rl.MarkovChain([[1]]).run_length(**how).explain().arl) == math.inf


def test_a_rare_signal_is_not_passed_off_as_solvable_by_hand():
    T = rl.Shewhart(L=9).run_length()
    assert "too coarse" in str(T.explain()) and T.explain().arl == T.mean()
    assert "too coarse" not in str(rl.Shewhart().run_length().explain())


def test_a_fraction_of_thousands_of_digits_is_left_to_the_attribute():
    T = rl.waiting_time(
        "H" * 60, {"H": Fraction(1, 10**80), "T": 1 - Fraction(1, 10**80)}, exact=True
    )
    assert "too long to show" in str(T.explain(limit=1))


def test_labels_and_symbols_stay_text():
    x = sympy.Symbol("<i>x")
    chain = rl.MarkovChain([[x, 0.5], [0.5, 0]], states=["<script>$a$", "b\n&"])
    explanation = chain.run_length().explain()
    html = explanation._repr_html_()
    assert "&lt;script&gt;$a$" in html and "&lt;i&gt;x" in html and "b &amp;" in html
    assert "<script" not in html and "<i>x" not in html and "mathjax_ignore" in html
    assert repr(pickle.loads(pickle.dumps(explanation))) == str(explanation)


@pytest.mark.parametrize(
    ("T", "words"),
    [
        (lambda: rl.EWMA(0.1, 2.7).run_length(), "integral equation"),
        (lambda: rl.Shewhart("we", n=5).run_length(reference=25), "averaged over the Phase I"),
        (lambda: rl.Precedence(125, 5, 19).run_length(), "averaged over the Phase I"),
        (lambda: rl.Shewhart("trend-6").run_length(), "the last point's value"),
        (lambda: rl.Shewhart("we1,we2").run_length(drift=0.1), "changes at each point"),
        (lambda: rl.EWMA(0.2, 3, statistic="poisson(4)").run_length(), "Odoni"),
        (lambda: rl.SimulatedRunLength(np.arange(1, 9), 0, 100), "sampling error"),
    ],
)
def test_other_run_lengths_describe_their_method_and_solve_nothing(T, words):
    T = T()
    explanation = T.explain()
    assert words in " ".join(str(explanation).split())
    assert explanation.arl is None and not T._known


class Streak(NamedTuple):
    side: str
    length: int


class NamedStreak(rl.RecursiveChart):
    """Signals at the third point in a row on one side."""

    def start(self):
        return Streak("none", 0)

    def update(self, state, x):
        side = "above" if x > 0 else "below"
        state = Streak(side, state.length + 1 if side == state.side else 1)
        return state, state.length == 3


@pytest.mark.parametrize(
    ("chart", "words"),
    [
        (NamedStreak(), "side is below, length is 2"),
        (rl.Synthetic(2, 3, side_sensitive=True), "2 points since the last one above the limits"),
        (rl.Synthetic(5, 3, statistic="poisson(2)"), "beyond the limits for 3 points or more"),
        (rl.RunSum((0, 1, 2, 4), 4), "the scores add up to 3, below the centre"),
        (rl.RunSum((0, 1, 2, 4), 4, statistic="poisson(1)"), "add up to 2, above the centre"),
        (rl.AdaptiveShewhart(3, 1, (2, 0.1)), "the last point was beyond a warning line"),
    ],
)
def test_an_update_rule_says_what_its_states_mean(chart, words):
    T = pickle.loads(pickle.dumps(chart.run_length()))
    assert words in section(T.explain(), 1)
