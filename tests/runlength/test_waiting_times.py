"""Patterns and rules against enumeration, classical formulas and the precedence paper."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close
from sympy import Matrix, Rational

import exactrl as rl

p, z, pL, pU = sympy.symbols("p z pL pU")
COIN = {"H": p, "T": 1 - p}
FAIR = {"H": 0.5, "T": 0.5}


def same(left, right):
    return sympy.cancel(sympy.together(left - right)) == 0


def fires(rule, text):
    """Whether a pattern, or a scan given as (k, w, letters), is complete at the end of a text."""
    if isinstance(rule, str):
        return text.endswith(rule)
    k, w, letters = rule
    return sum(letter in letters for letter in text[-w:]) >= k


ROWS = st.lists(st.integers(0, 3), min_size=3, max_size=3).filter(any)
ROWS = ROWS.map(lambda row: {x: Fraction(n, sum(row)) for x, n in zip("abc", row, strict=True)})
SCANS = st.tuples(st.integers(1, 4), st.integers(0, 3), st.sampled_from(["a", "b", "bc"]))
RULES = st.text("abc", min_size=1, max_size=4) | SCANS.map(lambda s: (s[0], s[0] + s[1], s[2]))


@settings(max_examples=150)
@given(
    st.lists(RULES, min_size=1, max_size=3, unique=True),
    ROWS,
    st.none() | st.fixed_dictionaries(dict.fromkeys("abc", ROWS)),
    st.text("abc", max_size=2),
)
def test_the_chain_equals_enumeration(rules, first, transitions, head):
    objects = [r if isinstance(r, str) else rl.Scan(r[0], r[1], set(r[2])) for r in rules]
    options = {"transitions": transitions, "head_start": head, "exact": True}
    if any(fires(rule, head[: i + 1]) for rule in rules for i in range(len(head))):
        with pytest.raises(ValueError, match="head_start"):
            rl.waiting_time(objects, first, **options)
        return
    length = rl.waiting_time(objects, first, **options)
    alive, credit = {head: Fraction(1)}, [0] * len(rules)
    for t in range(1, 7):
        longer = {
            text + x: chance * (transitions[text[-1]] if transitions and text else first)[x]
            for (text, chance), x in itertools.product(alive.items(), "abc")
        }
        alive = {s: c for s, c in longer.items() if not any(fires(rule, s) for rule in rules)}
        assert length.sf(t) == sum(alive.values())
        assert length.pmf(t) == sum(longer.values()) - sum(alive.values())
        for i, rule in enumerate(rules):
            credit[i] += sum(chance for text, chance in longer.items() if fires(rule, text))
    for chance, so_far in zip(length.causes().values(), credit, strict=True):
        assert so_far <= chance <= so_far + sum(alive.values())
    assert sum(length.causes(joint=True).values()) == length.cdf(math.inf)
    double = rl.waiting_time(objects, first, **options | {"exact": False})
    if length.cdf(math.inf) < 1:
        assert double.mean() == math.inf
    else:
        chain = length.chain()
        visits = (sympy.eye(len(chain)) - chain.N).to_DM().to_field().inv().to_Matrix()
        assert length.mean() == sum(chain.start * visits)
        assert close(double.mean(), length.mean())
        assert close(double.var(), length.var())


@pytest.mark.parametrize("k", [1, 2, 5, 12])
def test_k_in_a_row(k):
    length = rl.waiting_time("H" * k, COIN)
    assert same(length.mean(), (1 - p**k) / (p**k * (1 - p)))
    assert same(length.pgf(z), (p * z) ** k * (1 - p * z) / (1 - z + (1 - p) * p**k * z ** (k + 1)))
    assert sympy.gcd(*sympy.fraction(length.var())) == 1


def test_equation_12():
    inside = 1 - pL - pU
    N = Matrix([[0, inside, pU, pL], [0, inside, pU, pL], [0, inside, 0, pL], [0, inside, pU, 0]])
    length, rest = rl.waiting_time("2-of-2-kl"), (sympy.eye(4) - N) * sympy.ones(4, 1)
    for x in range(2, 7):
        assert same(length.pmf(x), (N ** (x - 1) * rest)[0])
    inverse = (sympy.eye(4) - z * N).to_DM().to_field().inv().to_Matrix()
    assert same(length.pgf(z), z * (inverse * rest)[0])  # and so for every x


def test_equations_15_and_18():
    dr, q = rl.waiting_time("2-of-2-dr"), pL + pU
    assert same(dr.mean(), (1 + q) / q**2)
    assert same(dr.var(), (1 - 5 * (1 - q) * q**2 - q**5) / ((1 - q) ** 2 * q**4))
    assert same(rl.waiting_time("2-of-2-kl").mean(), 1 / (pU**2 / (1 + pU) + pL**2 / (1 + pL)))


def test_moments_are_derivatives_of_the_generating_function():
    length = rl.waiting_time(["HTH", "TTT"], COIN)
    series = length.pgf(z)
    for order in 1, 2, 3:
        series = sympy.cancel(z * series.diff(z))
        assert same(length.moment(order), series.subs(z, 1))
    number = rl.waiting_time(["HTH", "TTT"], {"H": 0.3, "T": 0.7}).pgf(0.9)
    assert close(number, length.pgf(z).subs({p: Rational(3, 10), z: Rational(9, 10)}))


def test_penneys_game_and_simultaneous_endings():
    assert rl.waiting_time(["HHH", "THH"], FAIR, exact=True).causes()["THH"] == Rational(7, 8)
    length = rl.waiting_time(["HH", "THH"], FAIR)
    assert length.causes() == {"HH": 1, "THH": 0.75}
    assert length.causes(joint=True) == {("HH",): 0.25, ("HH", "THH"): 0.75}


def test_other_alphabets():
    die = dict.fromkeys(range(1, 7), Rational(1, 6))
    assert rl.waiting_time([(6, 6)], die).mean() == rl.waiting_time("66", die).mean() == 42
    assert rl.waiting_time(rl.Pattern([{5, 6}, {5, 6}]), die).mean() == 12
    assert rl.waiting_time("up up", {"up": 0.5, "down": 0.5}).mean() == 6
    assert rl.waiting_time("2-of-2@1", {-2: 0.25, 0: 0.5, 2: 0.25}).mean() == 10
    root = sympy.sqrt(2) / 2
    assert sympy.simplify(rl.waiting_time("HH", {"H": root, "T": 1 - root}).mean()) == 2 + 2 * root


@pytest.mark.parametrize("k", [15, 40, 250])
def test_a_huge_arl_keeps_ten_digits(k):
    length = rl.waiting_time("H" * k, {"H": 0.1, "T": 0.9})
    arl = Fraction(10**k - 1) / Fraction(9, 10)
    assert close(length.mean(), arl)
    if k < 100:
        assert close(length.std(), arl)
        assert close(length.sf(3 * 10**k), math.exp(-2.7))
        assert close(length.median(), float(arl) * math.log(2))


def test_steady_states():
    before, now = {"H": 0.3, "T": 0.7}, {"H": 0.6, "T": 0.4}
    lead = rl.waiting_time("HTHH", before).chain()
    arls = np.linalg.solve(np.eye(4) - rl.waiting_time("HTHH", now).chain().N, np.ones(4))
    restarted = lead.N + np.outer(lead.C.sum(axis=1), lead.start)
    for start, matrix in ("conditional", lead.N), ("cyclical", restarted):
        vector = np.linalg.matrix_power(matrix, 500)[0]
        for digits in None, 30:
            length = rl.waiting_time("HTHH", now, start=start, before=before, digits=digits)
            assert close(length.mean(), vector @ arls / vector.sum())
    zero = rl.waiting_time("HH", COIN)
    renewal = (zero.moment(2) / zero.mean() + 1) / 2  # the mean residual life
    assert same(rl.waiting_time("HH", COIN, start="cyclical").mean(), renewal)
    assert close(rl.waiting_time("HT", FAIR, start="conditional").mean(), 2)  # a double eigenvalue


class TestCheck:
    length = rl.waiting_time("2-of-2-kl")

    def test_a_proof(self):
        verdict = self.length.check("1/(pL + pU - pU/(1+pU) - pL/(1+pL))")
        assert verdict
        assert verdict.difference == 0
        assert self.length.check(sympy.Symbol("pL", positive=True) ** 2 + pU**2, "pmf", 2)

    def test_a_counterexample_is_a_valid_point(self):
        wrong = self.length.mean() + (pL - pU) * (4 * pL - 1) / 10**30
        verdict = self.length.check(wrong)
        assert not verdict
        assert 0 < min(verdict.point.values()) < sum(verdict.point.values()) < 1
        assert verdict.values == tuple(x.subs(verdict.point) for x in (self.length.mean(), wrong))
        assert verdict.values[0] != verdict.values[1]

    @pytest.mark.parametrize("text", ["__import__('os')", "pL.real", "9^9^9^9", "1/0", "q", "(("])
    def test_text_is_never_run(self, text):
        with pytest.raises(ValueError, match="formula"):
            self.length.check(text)


class TestMarkovChain:
    def test_the_embedding(self):
        chain = rl.waiting_time("2-of-2-kl").chain()
        inside = 1 - pL - pU
        assert chain.states == ("start", "L", "U")
        assert Matrix([[inside, pL, pU], [inside, 0, pU], [inside, pL, 0]]) == chain.N
        assert (list(chain.C), list(chain.start)) == ([0, pL, pU], [1, 0, 0])
        assert r"\text{start}" in chain._repr_latex_()
        assert {"start", "signal", "pU"} <= {text.get_text() for text in chain.plot().texts}
        assert chain.run_length().mean() == rl.waiting_time("2-of-2-kl").mean()

    def test_gamblers_ruin(self):
        N = [[0, p, 0], [1 - p, 0, p], [0, 1 - p, 0]]
        C = [[1 - p, 0], [0, 0], [0, p]]
        length = rl.MarkovChain(N, C, [0, 1, 0], outcomes=["ruin", "win"]).run_length()
        assert same(length.causes()["win"], p**2 / (p**2 + (1 - p) ** 2))
        assert length.mean().subs(p, Rational(1, 2)) == 4

    def test_floats(self):
        assert rl.MarkovChain(np.full((3, 3), 1 / 3)).run_length().mean() == math.inf
        assert close(rl.MarkovChain([[0.999999999999999]]).run_length().mean(), 1e15)
        assert close(rl.MarkovChain([[1.0]], [[1e-20]]).run_length().mean(), 1e20)
        trap = rl.MarkovChain([[0.5, 0.125], [0, 1]]).run_length()
        assert (trap.mean(), trap.sf(math.inf), trap.ppf(0.8)) == (math.inf, 0.25, math.inf)
        fixed = rl.MarkovChain([[0, 1], [0, 0]]).run_length()
        assert (fixed.mean(), fixed.var(), fixed.ppf(1)) == (2, 0, 2)

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            (([[0.5, 0.2]],), "square"),
            (([[0.7, 0.7], [0, 0]],), "row 0 of N must add up to at most 1"),
            (([[-0.1]],), "at least 0"),
            (([[0.5]], [[0.4]]), "add up to 1"),
            (([[0.5]], None, [0.5]), "start must add up to 1"),
        ],
    )
    def test_bad_chains(self, arguments, message):
        with pytest.raises(ValueError, match=message):
            rl.MarkovChain(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("HX", FAIR), "no pattern of H, T"),
        (([("H", "X")], FAIR), "not in the alphabet"),
        (("HH", {"H": 0.5, "T": 0.6}), "add up to 1"),
        (("HH", {"H": p, "T": z}), "1 minus the others"),
        (("HH", [0.5, 0.5]), "must be a dict"),
        (([], FAIR), "patterns must be"),
        (("trend-6",), "no finite chain"),
        (("50-of-100-kl",), "200,000 states"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.waiting_time(*arguments)


def test_an_exploding_formula_is_refused():
    with pytest.raises(ValueError, match="50,000 terms"):
        rl.waiting_time("we").mean()


def test_the_formula_command(command):
    names = {"pL": Fraction(1, 10), "pU": Fraction(1, 5)}
    exec(command("formula 2-of-2-kl --format python")[1], names)
    length = rl.waiting_time("2-of-2-kl", {"L": 0.1, "U": 0.2, "0": 0.7}, exact=True)
    assert (names["arl"], names["variance"]) == (length.mean(), length.var())
    assert r"\frac" in command("formula 2-of-2-kl --format latex")[1]
    assert command("formula HH --probabilities H=p,T=1-p --of arl")[1].startswith(
        "ARL = (p + 1)/p^2"
    )
    assert command("formula HH --probabilities H=p,T=1-p --check 1/p+1/p^2")[0] == 0
    status, out, _ = command("formula HH --probabilities H=p,T=1-p --check 1/p^2")
    assert status == 1
    assert "different at p =" in out
    status, _, errors = command("formula 50-of-100-kl")
    assert (status, "200,000 states" in errors) == (2, True)


@pytest.mark.parametrize("chance", [p, sympy.sqrt(2) * p / 4])
def test_formulas_are_in_the_form_that_sympy_itself_gives(chance):
    def evaluated(part):
        return part.func(*map(evaluated, part.args)) if part.args else part

    formula = rl.waiting_time("ABCAB", {"A": chance, "B": z, "C": 1 - chance - z}).var()
    assert evaluated(formula) == formula
