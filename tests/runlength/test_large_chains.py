"""Large finite chains in floats, against closed forms, plain recursions and longer arithmetic."""

import itertools
import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse, stats

import exactrl as rl
from tests.support import agrees, close


def walk(size, up):
    """A walk that stays at 0 instead of falling, and signals on rising past its last state."""
    N = sparse.diags_array([up, float(1 - Fraction(str(up)))], offsets=[1, -1], shape=(size, size))
    return (N + sparse.csr_array(([N.diagonal(-1)[0]], ([0], [0])), N.shape)).tocsr()


def walk_arl(size, up):
    """The sum of the mean times to rise from each state."""
    odds = 1 / Fraction(str(up)) - 1
    if odds == 1:
        return size * (size + 1)
    return (odds * (odds**size - 1) / (odds - 1) - size) / (odds - 1) / Fraction(str(up))


def brook_evans(size, shift=0, L=2.7):
    """N of an EWMA with weight 0.1, whose middle state is the start."""
    edges = np.linspace(-1, 1, size + 1) * L * math.sqrt(0.1 / 1.9)
    middles = (edges[1:] + edges[:-1]) / 2
    return np.diff(stats.norm.cdf((edges - 0.9 * middles[:, None]) / 0.1 - shift))


def scan(k, w, p, **options):
    return rl.waiting_time(rl.Scan(k, w, "E"), {"E": p, "N": 1 - Fraction(str(p))}, **options)


def by_ages(k, w, p):
    """N of a scan, whose states are the ages of its recent events. Nothing is merged."""
    states = [ages for count in range(k) for ages in itertools.combinations(range(w - 1), count)]
    numbers = {ages: number for number, ages in enumerate(states)}
    entries = {}
    for ages, number in numbers.items():
        older = tuple(age + 1 for age in ages if age < w - 2)
        entries[number, numbers[older]] = 1 - p
        if len(ages) < k - 1:
            entries[number, numbers[0, *older]] = p
    return sparse.csr_array((list(entries.values()), np.array(list(entries)).T))


def after(N, masses, steps):
    for _ in range(steps):
        masses = masses @ N
    return masses


def test_five_events_in_thirty_days():
    N = by_ages(5, 30, 0.01)
    assert N.shape == (27_841, 27_841)
    length, masses = scan(5, 30, 0.01), after(N, np.eye(1, N.shape[0])[0], 3650)
    assert agrees(length.cdf(3650), "0.00627905")
    assert close(length.sf(3650), masses.sum())
    own = rl.MarkovChain(N).run_length()
    assert close(own.cdf(3650), length.cdf(3650))
    assert close(own.std(), length.std())
    assert own.median() == length.median()
    assert close(length.chain().run_length().mean(), own.mean())
    hazard = length.pmf(3651) / length.sf(3650)
    assert close(scan(5, 30, 0.01, start="conditional").mean(), 1 / hazard)


def test_a_very_rare_scan_has_the_leading_term_of_its_series():
    assert close(scan(5, 30, 1e-20).mean(), 1e100 / math.comb(29, 4))


@pytest.mark.parametrize(("size", "up"), [(200_000, 0.5), (200_000, 0.7), (2000, 0.45), (400, 0.2)])
def test_a_walk_has_its_closed_form(size, up):
    length = rl.MarkovChain(walk(size, up)).run_length()
    # With 0.7, the odds to the power of the size vanish, and fractions would be very long.
    assert close(length.mean(), size / 0.4 - 0.75 / 0.4 if up == 0.7 else walk_arl(size, up))


def test_a_nearly_constant_run_length_has_its_variance():
    size, p = 100_000, 0.3
    stages = sparse.diags_array([0.7, p], offsets=[0, 1], shape=(size, size))
    length = rl.MarkovChain(stages).run_length()
    assert close(length.mean(), size / p)
    assert close(length.var(), size * 0.7 / p**2)


def test_a_walk_on_a_grid_agrees_with_a_sparse_solve():
    line = sparse.diags_array([0.25, 0.25], offsets=[1, -1], shape=(150, 150))
    N, start = sparse.kronsum(line, line).tocsc(), np.eye(1, 150**2, 11_000)[0]
    means = sparse.linalg.spsolve(sparse.eye_array(150**2) - N, np.ones(150**2))
    assert close(rl.MarkovChain(N, start=start).run_length().mean(), means @ start)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.coo_matrix, sparse.csc_array])
def test_a_dense_chain_agrees_with_numpy(form):
    N, start = brook_evans(501), np.eye(501)[250]
    length = rl.MarkovChain(form(N), start=start).run_length()
    means = np.linalg.solve(np.eye(501) - N, np.ones(501))
    squares = np.linalg.solve(np.eye(501) - N, 2 * means - 1)
    assert close(length.mean(), means[250])
    assert close(length.var(), squares[250] - means[250] ** 2)
    assert close(length.sf(700), after(N, start, 700).sum())
    assert close(
        length.pgf(0.99), 1 - 0.01 * np.linalg.solve(np.eye(501) - 0.99 * N, 1 + 0 * start)[250]
    )


@pytest.mark.parametrize("start", ["conditional", "cyclical"])
def test_steady_states_of_a_dense_chain(start):
    before, N, first = brook_evans(401), brook_evans(401, 1), np.eye(401)[200]
    if start == "cyclical":
        masses = np.linalg.solve(np.eye(401) - before.T, first)
    else:
        masses = after(before, first, 1000)
    expected = masses @ np.linalg.solve(np.eye(401) - N, np.ones(401)) / masses.sum()
    assert close(
        rl.MarkovChain(N, start=first).run_length(start=start, before=before).mean(), expected
    )


def test_a_slow_chain_is_squared():
    N = walk(400, 0.5)
    expected = np.linalg.matrix_power(N.toarray(), 100_000)[0].sum()
    assert close(rl.MarkovChain(N).run_length().sf(100_000), expected)


def test_causes_and_runs_that_never_end():
    size = 50_000
    N = sparse.diags_array([0.5, 0.5], offsets=[1, -1], shape=(size, size))
    C = sparse.csr_array(([0.5, 0.5], ([0, size - 1], [0, 1])))
    causes = rl.MarkovChain(N, C, outcomes=["ruin", "win"]).run_length().causes()
    assert close(causes["win"], 1 / (size + 1))
    trap = N.tolil()
    trap[0, :2] = 1, 0
    length = rl.MarkovChain(trap, start=np.eye(1, size, 1)).run_length()
    assert length.mean() == math.inf
    assert close(length.cdf(math.inf), 1 / size)


@pytest.mark.parametrize("change", [{}, {"tau": 7}, {"tau": 10**9}, {"start": "cyclical"}])
def test_large_runs_rules_agree_with_balls(change):
    chart = rl.Shewhart("we1,3-of-8@1.5")
    length, longer = chart.run_length(0.5, **change), chart.run_length(0.5, digits=12, **change)
    assert len(length.chain()) > 300
    assert close(length.mean(), longer.mean())
    assert close(length.pmf(9), longer.pmf(9))
    for name, chance in length.causes().items():
        assert close(chance, longer.causes()[name])


def test_a_large_chart_takes_many_shifts():
    chart = rl.Shewhart("we1,4-of-10@1.5")
    assert len(chart.run_length().chain()) > 2000
    assert list(chart.arl([0, 1])) == [chart.arl(0), chart.arl(1)]


def test_fractions_may_go_with_a_large_matrix_of_floats():
    C, start = [0] * 399 + [Fraction(1, 2)], [Fraction(1, 3), Fraction(2, 3)] + [0] * 398
    chain = rl.MarkovChain(walk(400, 0.5), C, start)
    expected = walk_arl(400, 0.5) - Fraction(2, 3) * walk_arl(1, 0.5)
    assert close(chain.run_length().mean(), expected)
    assert chain.run_length(exact=True).mean() == expected


def test_a_slow_chain_that_is_too_large_to_square_is_refused(monkeypatch):
    monkeypatch.setattr("exactrl.runlength._sparse_chain.MAX_FOLLOWED", 10**7)
    length = rl.MarkovChain(walk(2500, 0.5), start=np.eye(1, 2500, 2499)).run_length()
    with pytest.raises(rl.AccuracyError, match="has not forgotten its start"):
        length.sf(10**6)
    assert close(length.pmf(3), 1 / 8)


def test_a_users_chart_may_have_many_states():
    class Window(rl.RecursiveChart):
        L: float

        def start(self):
            return 0

        def update(self, bits, x):
            bits = bits << 1 | (1 if x > self.L else 0)
            return bits % 2**19, bits.bit_count() >= 4

    length = Window(stats.norm.isf(0.01)).run_length()
    assert close(length.mean(), scan(4, 20, 0.01).mean())


def test_typed_decimals_leave_their_exact_deficit():
    N = sparse.eye_array(400) * 0.299999999999 + sparse.eye_array(400, k=1) * 0.7
    N = (N + sparse.csr_array(([0.7], ([399], [0])), N.shape)).tocsr()
    chain = rl.MarkovChain(N)
    assert close(chain.run_length().mean(), 1e12)
    assert chain.run_length(exact=True).mean() == 10**12
    assert rl.MarkovChain(np.full((333, 333), 1 / 333)).run_length().mean() == math.inf


def test_a_large_chain_keeps_its_own_copy_and_pickles():
    N = walk(3000, 0.6)
    chain = rl.MarkovChain(N)
    length = chain.run_length()
    median = length.median()
    N.data[:] = 0
    assert sparse.issparse(chain.N)
    assert pickle.loads(pickle.dumps(length)).median() == median
    assert close(chain.run_length(digits=20).mean(), walk_arl(3000, 0.6), 19)


@pytest.mark.parametrize(
    ("N", "words"),
    [
        (sparse.eye_array(200_001), "200,000 states"),
        (np.broadcast_to(0.0, (5001, 5001)), "25,000,000 entries"),
        (sparse.eye_array(3, 4), "must be square"),
        (sparse.diags_array([0.5, -0.5]), "row 1 of N must be at least 0"),
        (sparse.diags_array([0.5, math.nan]), "row 1 of N"),
        (sparse.csr_array([[0.5, 0.5], [0.75, 0.5]]), "row 1 of N must add up to at most 1"),
        (sparse.eye_array(2, dtype=complex), "real numbers"),
    ],
)
def test_bad_matrices(N, words):
    with pytest.raises((ValueError, TypeError), match=words):
        rl.MarkovChain(N)


def test_limits_beyond_floats():
    with pytest.raises(rl.AccuracyError, match="needs more than double precision"):
        rl.waiting_time("5-of-10-kl").mean()
    with pytest.raises(ValueError, match="row 0 of N and C must add up to 1"):
        rl.MarkovChain(sparse.eye_array(2) / 2, [0.25, 0.5])


def test_a_large_chain_loads_no_heavy_library():
    code = (
        "import sys, exactrl as rl; rl.Shewhart('4-of-12@2').arl();"
        "assert not {'numba', 'sympy', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def random_chain(random, size):
    """Few steps from each state, so that many chains are periodic, reducible or have traps."""
    whole = np.zeros((size, size + 2))
    for row in whole:
        steps = random.choice([1, 2, 4])
        np.add.at(row, random.integers(size + 2, size=steps), 1 / steps)
    return whole[:, :size], whole[:, size:]


@pytest.mark.parametrize("seed", range(4))
def test_arrays_agree_with_exact_arithmetic_on_awkward_chains(seed, monkeypatch):
    """The thresholds are lowered, so that these small chains are treated as large ones are."""
    monkeypatch.setattr("exactrl.runlength._sparse_chain.QUICKLY_SQUARED", 0)
    monkeypatch.setattr("exactrl.runlength._sparse_chain.SparseChain.most_steps", 2000)
    monkeypatch.setattr("exactrl.numerics._sparse_elimination._SMALL_CORE", 3 if seed % 2 else 9)
    monkeypatch.setattr("exactrl.numerics._sparse_elimination._QUICK_DENSE", 0)
    monkeypatch.setattr("exactrl.numerics._sparse_elimination._DENSE_SHARE", 2)
    random = np.random.default_rng(seed)
    for _ in range(15):
        N, C = random_chain(random, 12)
        ours = rl.MarkovChain(sparse.csr_array(N), C).run_length()
        exact = rl.MarkovChain(N, C).run_length(exact=True)
        for name, *arguments in [
            ("mean",),
            ("var",),
            ("pgf", 0.5),
            ("cdf", math.inf),
            ("cdf", 7),
            ("pmf", 40),
            ("sf", 200),
            ("ppf", 1),
        ]:
            expected = float(getattr(exact, name)(*arguments))
            assert close(getattr(ours, name)(*arguments), expected), name
        assert all(map(close, ours.causes().values(), exact.causes().values()))
