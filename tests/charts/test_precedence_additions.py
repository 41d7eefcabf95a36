"""Precedence charts with outer limits, a head start or a late change, and the m that they need."""

import itertools
import json
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

import exactrl as rl

OUTER = rl.Precedence(125, 5, 20, rule="2-of-2-kl", outer=5)
SYNTHETIC = rl.Precedence(80, 3, 10, rule="2-of-4-dr", head_start=True)


def test_outer_limits_give_the_reference_values():
    assert OUTER.arl([0, 1]) == pytest.approx([344.021758579, 5.49219924831], rel=1e-11)


@pytest.mark.parametrize(("dist", "law"), [("normal", stats.norm), ("gamma(1)", stats.expon)])
def test_one_pair_of_limits_against_a_closed_form(dist, law):
    """With n = 1 the ARL is (1 + p) / (q + p q + p^2), for chances p between and q beyond."""
    m, a, outer, shift = 40, 12, 4, -0.5

    def weighted(u, x):
        q, both = law.cdf(law.ppf([x * u, x]) - shift)
        p = both - q
        density = x ** (a - 1) * (1 - x) ** (m - a) * u ** (outer - 1) * (1 - u) ** (a - outer - 1)
        return np.array([density * (1 + p) / (q + p * q + p * p), density])

    nodes, weights = np.polynomial.legendre.leggauss(150)
    nodes = (nodes + 1) / 2
    total, mass = weighted(*np.meshgrid(nodes, nodes)) @ weights @ weights
    chart = rl.Precedence(m, 1, a, rule="2-of-2-kl", sided="lower", outer=outer)
    assert chart.arl(shift, dist=dist) == pytest.approx(total / mass, rel=1e-10)


def test_outer_limits_across_a_kink():
    """Shifted uniform data pass a limit at the level z from the top with the chance z + shift."""
    m, c, outer, shift = 12, 7, 3, 0.5
    moved = shift / math.sqrt(12)

    def weighted(far, near):
        q, both = min(far + moved, 1), min(near + moved, 1)
        p = both - q
        density = far ** (outer - 1) * (near - far) ** (c - outer - 1) * (1 - near) ** (m - c)
        return density * (1 + p) / (q + p * q + p * p)

    edge = 1 - moved
    parts = [(0, edge, 0, lambda x: x), (edge, 1, 0, edge), (edge, 1, edge, lambda x: x)]
    total = sum(integrate.dblquad(weighted, *part, epsabs=0, epsrel=1e-11)[0] for part in parts)
    total *= math.factorial(m) / math.prod(map(math.factorial, (outer - 1, c - outer - 1, m - c)))
    chart = rl.Precedence(m, 1, c, rule="2-of-2-kl", sided="upper", outer=outer)
    assert chart.arl(shift, dist="uniform") == pytest.approx(total, rel=1e-10)


def test_a_certain_signal_at_an_outer_limit():
    assert OUTER.arl(5, dist="uniform") == OUTER.arl(12) == 1


def orderings(m, points):
    """Each order of m reference values and some single points, all equally likely."""
    for places in itertools.permutations(range(m + points), points):
        yield [x for x in range(m + points) if x not in places], [[x] for x in places]


@pytest.mark.parametrize(
    "options",
    [
        {"rule": "2-of-3-kl", "outer": 1},
        {"rule": "2-of-3-dr", "outer": 1, "head_start": True},
        {"rule": "2-of-3-kl", "outer": 1, "sided": "upper"},
        {"rule": "2-of-2-kl,3-of-3-dr", "head_start": True},
    ],
)
def test_exact_probabilities_count_the_orderings_on_which_monitor_signals(options):
    chart = rl.Precedence(5, 1, 2, **options)
    firsts = [chart.monitor(data, values).first_signal for values, data in orderings(5, 3)]
    length = chart.run_length(exact=True)
    assert [length.pmf(t) for t in (1, 2, 3)] == [
        Fraction(firsts.count(t), len(firsts)) for t in (1, 2, 3)
    ]
    lasting = [first for first in firsts if first != 1]
    late = chart.run_length(exact=True, tau=1)
    assert late.pmf(2) == Fraction(lasting.count(3), len(lasting))


@pytest.mark.parametrize("kind", ["dr", "kl"])
def test_the_far_with_outer_limits_counts_orderings(kind):
    alarms = []
    for values, data in orderings(6, 3):
        points = np.ravel(data)
        low, high = (points < values[2]).sum(), (points > values[4]).sum()
        count = low + high if kind == "dr" else max(low, high)
        alarms.append(bool(count >= 2 or not values[0] < points[-1] < values[-1]))
    chart = rl.Precedence(6, 1, 3, 5, rule=f"2-of-3-{kind}", outer=1, head_start=True)
    assert chart.far() == Fraction(sum(alarms), len(alarms))


@pytest.mark.parametrize(
    ("chart", "tau"),
    [(rl.Precedence(60, 4, 9, 45, j=2, rule="2-of-2-dr", outer=3), 0), (SYNTHETIC, 9)],
)
def test_floats_agree_with_exact_probabilities(chart, tau):
    exact = chart.run_length(exact=True, tau=tau).cdf(5)
    assert chart.run_length(tau=tau).cdf(5) == pytest.approx(float(exact), rel=1e-10)


@pytest.mark.parametrize(
    ("chart", "tau"),
    [
        (OUTER, 0),
        (rl.Precedence(60, 4, 9, 45, j=2, rule="2-of-2-dr", outer=3), 5),
        (SYNTHETIC, 0),
        (SYNTHETIC, 40),
        (rl.Precedence(80, 3, 14, rule="2-of-3-kl", head_start=True), 0),
        (rl.Precedence(80, 3, 14, rule="2-of-3-kl", sided="upper", outer=3, head_start=True), 2),
    ],
)
def test_simulation_agrees(chart, tau):
    found = rl.simulate(chart, shift=1, tau=tau, reps=20_000, rng=0)
    assert abs(found.mean() - chart.arl(1, tau=tau)) < 4 * found.stderr


def test_outer_limits_under_another_law_agree_with_simulation():
    chart = rl.Precedence(80, 3, 14, rule="2-of-3-kl", sided="upper", outer=3)
    laws = {"shift": 1, "after": "laplace"}
    found = rl.simulate(chart, reps=20_000, rng=0, **laws)
    assert abs(found.mean() - chart.arl(**laws)) < 4 * found.stderr


def test_a_head_start_gives_the_synthetic_chart():
    """Wu and Spedding (2000): the ARL is 1 / (p (1 - (1 - p)^L)), and L is the window less 1."""
    chart = rl.Precedence(50, 1, 8, rule="2-of-4-dr", head_start=True)

    def arl(p):
        return 1 / (p * (1 - (1 - p) ** 3))

    given = chart.run_length(levels=(Fraction(1, 10), Fraction(4, 5)), exact=True)
    assert given.mean() == arl(Fraction(3, 10))
    outside = stats.beta(16, 35)
    assert chart.arl() == pytest.approx(outside.expect(arl, epsabs=0, epsrel=1e-12), rel=1e-10)
    assert chart.conditional_arl().sf(arl(0.3)) == pytest.approx(outside.cdf(0.3), rel=1e-10)
    plain = rl.Precedence(50, 1, 8, rule="2-of-4-dr")
    assert chart.arl(1, start="conditional") == pytest.approx(plain.arl(1, start="conditional"))


@pytest.mark.parametrize("tau", [1, 7, 300])
def test_a_late_change_in_control_is_the_rest_of_the_run(tau):
    length = SYNTHETIC.run_length()
    late = SYNTHETIC.run_length(tau=tau)
    assert late.sf(6) == pytest.approx(length.sf(tau + 6) / length.sf(tau), rel=1e-10)
    if tau < 10:
        rest = length.mean() - 1 - sum(length.sf(range(1, tau)))
        assert late.mean() == pytest.approx(rest / length.sf(tau), rel=1e-10)


def test_a_run_that_outlasts_its_head_start_needs_a_whole_pattern():
    late = rl.Precedence(50, 3, 8, rule="2-of-2-dr", head_start=True).run_length(1, tau=1)
    assert late.pmf(1) == 0 < late.pmf(2)


def test_given_four_levels():
    chart = rl.Precedence(50, 1, 8, rule="2-of-2-dr", outer=2)
    levels = [Fraction(x, 100) for x in (1, 10, 80, 97)]
    p, q = Fraction(26, 100), Fraction(4, 100)
    assert chart.run_length(levels=levels, exact=True).mean() == (1 + p) / (q + p * q + p * p)
    with pytest.raises(ValueError, match="four rising"):
        chart.run_length(levels=levels[1:3])


def test_outer_limits_count_k_times_towards_a_finite_moment():
    def chart(a, outer):
        return rl.Precedence(30, 3, a, rule="2-of-2-kl", sided="lower", outer=outer)

    assert chart(3, 1).arl() == chart(4, None).arl() == math.inf  # 4 / 2 is not above 2
    assert chart(4, 3).arl() < math.inf
    assert chart(6, 2).run_length().std() == math.inf
    assert chart(6, 5).run_length().std() < math.inf


def test_monitoring_saving_and_resuming(tmp_path):
    chart = rl.Precedence(20, 1, 5, rule="2-of-3-kl", outer=2, head_start=True)
    run = chart.monitor([10.5, 4.5, 10.5, 10.5, 19.5], reference=range(1, 21))
    assert run.signals == ((2, "2-of-3-kl", (0, 2)), (5, "outer", (5,)))
    run.save(tmp_path / "run.json")
    resumed = rl.load(tmp_path / "run.json").resume([16.5])
    assert (resumed.chart, resumed.signals[-1]) == (chart, (6, "2-of-3-kl", (5, 6)))
    again = rl.monitor(chart, [4.5, 16.5, 10.5, 10.5, 4.5], reference=range(1, 21), reset=True)
    assert [signal.sample for signal in again.signals] == [1, 2]


def test_design_table_and_verify():
    options = {"m": 100, "n": 5, "rule": "2-of-2-kl", "sided": "upper"}
    options |= {"outer": 4, "head_start": True}
    designs = rl.table("precedence", between=(200, 400), neighbours=True, **options)
    assert designs["arl"].iloc[0] > 400 > 200 > designs["arl"].iloc[-1]
    assert rl.Precedence.design(arl0=300, **options).b == designs.query("arl >= 300")["b"].min()
    printed = designs.drop(columns="a").round(4).head(2)
    assert set(rl.verify(printed)["verdict"]) == {"agrees"}


def test_the_command(command):
    line = "arl precedence --m 80 --n 3 --a 10 --rule 2-of-4-dr --head-start --shift 1 --tau 5"
    shown = json.loads(command(f"{line} --format json")[1])
    assert shown["arl"] == pytest.approx(SYNTHETIC.arl(1, tau=5), rel=1e-10)
    line = "arl precedence --m 80 --n 3 --a 10 --rule 2-of-4-dr --head-start --needed 500,0.9"
    shown = json.loads(command(f"{line} --format json")[1])
    assert shown["reference_needed"] == SYNTHETIC.reference_needed(500, 0.9)


@pytest.mark.parametrize(("m", "sided"), [(30, "two"), (5000, "two"), (30, "upper")])
def test_reference_needed_against_the_beta_law(m, sided):
    """With n = 1, the ARL is 1 over the share outside, and that share is a beta variable."""
    needed = rl.Precedence(m, 1, 2, sided=sided).reference_needed(100, 0.9)
    outside = 4 if sided == "two" else 2
    short, enough = (stats.beta(outside, x + 1 - outside).cdf(0.01) for x in (needed - 1, needed))
    assert short < 0.9 <= enough


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: rl.Precedence(50, 5, 5, rule="2-of-2-kl", outer=5), ValueError, "less than 5"),
        (lambda: rl.Precedence(50, 5, 5, outer=2), ValueError, "already signals"),
        (lambda: rl.Precedence(50, 5, 5, head_start=True), ValueError, "already signals"),
        (lambda: rl.Precedence(50, 5, 5, head_start=0.5), TypeError, "True or False"),
        (lambda: SYNTHETIC.arl(tau=3, start="cyclical"), ValueError, "not both"),
        (lambda: OUTER.arl(digits=20), rl.AccuracyError, "only in floats"),
        (OUTER.conditional_arl, rl.AccuracyError, "not computed with outer"),
        (OUTER.integral, ValueError, "outer limits"),
        (lambda: SYNTHETIC.reference_needed(1e90), ValueError, "no m up to"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
