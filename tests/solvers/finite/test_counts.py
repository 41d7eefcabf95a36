"""Charts of counts, signs and ranks, against enumeration, plain chains, R's spc and simulation."""

import itertools
import json
import math
import pickle
import shutil
import subprocess
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from scipy import integrate, stats
from support import agrees, close

import exactrl as rl

C4, NP50 = "poisson(4)", "binomial(50,0.2)"


def upper(k, h, statistic, **options):
    return rl.CUSUM(k, h, sided="upper", statistic=statistic, **options)


def plain_cusum(pmf, k, h, start=(0, 0)):
    """The ARL of the joint chain, with the lower sum first; a k of None is a side left out."""
    states, entries = [tuple(map(Fraction, start))], []
    numbers = {states[0]: 0}
    for i, (low, high) in enumerate(states):
        for x, p in pmf.items():
            after = (
                0 if k[0] is None else max(0, low + Fraction(k[0]) - x),
                0 if k[1] is None else max(0, high + x - Fraction(k[1])),
            )
            if after[0] <= Fraction(h[0]) and after[1] <= Fraction(h[1]):
                if numbers.setdefault(after, len(states)) == len(states):
                    states.append(after)
                entries.append((i, numbers[after], p))
    matrix = np.eye(len(states))
    for i, j, p in entries:
        matrix[i, j] -= p
    return np.linalg.solve(matrix, np.ones(len(states)))[0]


def poisson(mean):
    return dict(enumerate(stats.poisson.pmf(range(60), mean)))


@pytest.mark.parametrize(
    ("chart", "scale", "arl"),
    [
        (rl.Shewhart(statistic=C4), 1, "352.141675604"),
        (rl.Shewhart(statistic=NP50), 1, "369.838655933"),
        (upper(5, 10, C4), 1, "655.475180705"),
        (upper(5, 10, C4), 1.5, "10.7176370119"),
        (upper(5, 9, C4), 1, "421.650098486"),
        (rl.CUSUM((3, 5), (6, 10), statistic=C4), 1, "200.385946132"),
        (upper(3, 5, "binomial(100,0.02)"), 1, "459.356917581"),
        (upper("1/23", "59/23", "binomial(1,0.02)"), 1, "1851.57237307"),
        (upper(1 / 23, 59 / 23, "binomial(1,0.02)"), 1, "1851.57237307"),
        (upper(2, 8, "sign", n=10), 1, "216.285112952"),
        (upper(3, 40, "signed-rank", n=6), 1, "135.506132545"),
        (upper(3, 3, "exceedance(101,51)", n=5), 1, "294.353189882"),
    ],
)
def test_reference_values(chart, scale, arl):
    value = chart.arl(scale=scale)
    assert agrees(value, arl)
    assert close(chart.arl(scale=scale, digits=20), value)
    if "exceedance" not in chart.statistic:
        assert close(chart.arl(scale=scale, exact=True).evalf(30), value)


@pytest.mark.parametrize(
    ("k", "h", "start"),
    [
        ((None, "5.35"), (0, "10.2"), (0, "5.125")),
        (("3.25", None), ("7.1", 0), ("3", 0)),
        (("3", "5"), ("6", "7"), (0, 0)),
        (("3.5", "4.75"), ("3", "8"), ("2.5", "7")),
        (("4", "4"), ("6", "6"), (0, 0)),
        ((None, "0"), (0, "9"), (0, 0)),
    ],
)
def test_cusum_against_a_plain_chain(k, h, start):
    sided = "upper" if k[0] is None else "lower" if k[1] is None else "two"
    given = [
        tuple(map(float, x)) if sided == "two" else float(x[k[0] is None]) for x in (k, h, start)
    ]
    chart = rl.CUSUM(*given[:2], head_start=given[2], sided=sided, statistic=C4)
    for shift, mean in ((0, 4), (0.5, 5), (-0.25, 3.5)):
        expected = plain_cusum(poisson(mean), k, h, start)
        assert close(chart.arl(shift), expected)
        assert close(chart.run_length(shift).moment(1), expected)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R's spc")
def test_cusum_against_spc():
    code = "cat(sprintf('%.17g', spc::pois.cusum.arl(4.5, 493, 1007, 100, i0 = 500)))"
    theirs = float(subprocess.check_output(["Rscript", "-e", code]))
    assert close(upper(4.93, 10.07, C4, head_start=5).arl(0.25), theirs, 9)


def test_large_lattices_agree_with_elimination():
    chart = upper(104.9, 40, "poisson(100)")
    walked, eliminated = chart.run_length(), chart.run_length(digits=12)
    assert close(walked.moment(1), eliminated.mean())
    assert close(chart.arl(), eliminated.mean())
    assert close(walked.pmf(5), eliminated.pmf(5))
    steps = np.arange(40_000)
    assert close(walked.sf(steps).sum(), chart.arl())
    assert close(walked.sf(steps) @ (2 * steps + 1), walked.moment(2))


def test_long_runs_keep_their_digits():
    for chart, scale in ((upper(5, 60, C4), 0.5), (upper(5, 10, C4), 1e-17)):
        assert close(chart.arl(scale=scale), chart.arl(scale=scale, digits=15))
    with mpmath.workdps(30):
        tail = mpmath.gammainc(1_005_001, 0, 10**6, regularized=True)
    assert close(rl.Shewhart(statistic="poisson(1e6)", limits=(None, 1_005_000)).arl(), 1 / tail)


def test_formulas():
    s = sympy.Symbol("s")
    arl = upper(0.5, 0.5, "binomial(1,1/4)").arl(scale=s)  # two successes in a row
    assert sympy.simplify(arl - (1 + s / 4) / (s / 4) ** 2) == 0
    arl = rl.Shewhart(statistic=C4, limits=(None, 1)).arl(scale=s)
    assert sympy.simplify(arl - 1 / (1 - (1 + 4 * s) * sympy.exp(-4 * s))) == 0
    arl = rl.Shewhart(statistic="sign", n=3, limits=(None, 1)).run_length(s).mean()
    assert close(arl.subs(s, 1).evalf(20), stats.norm.cdf(1) ** -3)


B4 = "binomial(4,1/2)"  # its mean is 2 and its sigma 1, so every line is on a value


@pytest.mark.parametrize(
    "chart",
    [
        rl.Shewhart("1-of-1@1,3-of-3@0", statistic=B4),
        rl.Shewhart("2-of-3-kl", L=1, statistic=B4),
        rl.Shewhart("2-of-2@2/3", L=4.5, statistic=B4),
        rl.Shewhart("we1", L=0.9999999999999, statistic=B4),
        rl.Shewhart("we1,trend-3", limits=(None, 3), head_start=[1], statistic=B4),
        rl.Shewhart("alternate-3,mr@2", statistic=B4),
        rl.CUSUM((1.9, 2.1), (1.8, 2.7), head_start=0.9, statistic=B4),
        upper(2.7, 0.6, B4, shewhart=1),
        rl.EWMA(1, 1, statistic=B4),
    ],
    ids=str,
)
def test_values_on_a_line(chart):
    """Every series of four counts goes through `monitor` and through the simulator's runner."""
    series = np.array(list(itertools.product(range(5), repeat=4)))
    firsts = np.array([chart.monitor(each).first_signal or 0 for each in series])
    weights = np.array([1, 4, 6, 4, 1])[series].prod(axis=1)
    length = chart.run_length(exact=True)
    for t in range(1, 5):
        assert length.pmf(t) == sympy.Rational(weights[firsts == t].sum(), 16**4)
    runner = chart._runner()
    state = runner.start(np.empty((len(series), 0, 1)))
    out = runner.advance(state, series[..., None] + 0.0, runner.limits, True) > runner.limits
    assert (np.where(out.any(axis=1), out.argmax(axis=1) + 1, 0) == firsts).all()


def test_a_long_sum_lands_on_its_limit():
    counts = [1001] + [1000] * 9
    chart = upper(1000.1, 0.9, "poisson(990)")
    assert chart.monitor(counts * 3000).first_signal is None


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Shewhart("we", statistic=C4), {"shift": 0.5}),
        (rl.Shewhart("we1,trend-4,alternate-6", statistic=C4), {"scale": 1.2}),
        (rl.Shewhart("we1,we2", statistic=NP50), {"scale": 1.2, "reference": 5}),
        (rl.CUSUM((3, 5), (6, 10), statistic=C4, shewhart=2.5), {"scale": 1.3, "tau": 7}),
        (upper(2, 8, "sign", n=10), {"shift": 0.2, "scale": 1.2, "dist": "exponential"}),
        (rl.CUSUM((-3, 3), 20, statistic="signed-rank", n=6), {"shift": 0.3, "dist": "laplace"}),
        (upper(3, 3, "exceedance(21,11)", n=5), {"shift": 0.7, "dist": "t(4)"}),
        (rl.Shewhart("we1,3-of-3@1", statistic="exceedance(20,8)", n=7), {}),
        (rl.EWMA(0.2, 2.5, statistic=C4, head_start=4.5), {"scale": 1.2}),
        (rl.EWMA(0.25, 2, sided="lower", statistic="sign", n=5), {"shift": -0.2}),
    ],
    ids=str,
)
def test_against_simulation(chart, conditions):
    claimed = chart.run_length(**conditions)
    assert rl.cross_validate(chart, **conditions, claimed=claimed, reps=20_000, rng=1, workers=1)


def test_signed_ranks():
    rng = np.random.default_rng(1)
    samples = rng.integers(-4, 5, (50, 7))
    with pytest.warns(rl.TiesWarning, match="only 9 are distinct"):
        run = rl.Shewhart(statistic="signed-rank", n=7).monitor(74 + samples / 100, center=74)
    assert (run.statistic == (np.sign(samples) * stats.rankdata(abs(samples), axis=1)).sum(1)).all()
    for shift in (0.5, -1):  # with two values: the sum is above 1, or above -1, or above -3
        both = (
            stats.norm.cdf(shift) ** 2,
            stats.norm.cdf(shift * 2**0.5),
            1 - stats.norm.sf(shift) ** 2,
        )
        for limit, chance in zip((1, -1, -3), both, strict=True):
            chart = rl.Shewhart(statistic="signed-rank", n=2, limits=(None, limit))
            assert close(chart.arl(shift), 1 / chance)
    chart = rl.Shewhart(statistic="signed-rank", n=12, limits=(None, 76))
    assert close(chart.arl(-1, dist="t(5)"), stats.t.sf((5 / 3) ** 0.5, 5) ** -12)
    assert chart.arl(dist="t(5)", scale=2, exact=True) == 2**12
    with pytest.raises(rl.AccuracyError, match="simulate"):
        chart.arl(dist="exponential")


def test_exceedances():
    chart = rl.Shewhart(statistic="exceedance(30,20)", n=5, limits=(None, 3))
    same = rl.Precedence(30, 5, b=20, j=2, sided="upper")
    for conditions in ({}, {"shift": 0.5, "dist": "t(4)"}, {"scale": 0.5}):
        ours, theirs = chart.run_length(**conditions), same.run_length(**conditions)
        assert all(close(ours.moment(r), theirs.moment(r)) for r in (1, 2, 3))
    assert chart.run_length(exact=True).cdf(3) == same.run_length(exact=True).cdf(3)
    assert close(chart.conditional_arl().sf(50), same.conditional_arl().sf(50))
    # Two sides: the conditional ARL, 1 / (p^4 + (1 - p)^4), peaks at 8.
    chart = rl.Shewhart(statistic="exceedance(9,4)", n=4, limits=(1, 3))
    mean = integrate.quad(lambda u: stats.beta.pdf(u, 4, 6) / (u**4 + (1 - u) ** 4), 0, 1)[0]
    assert close(chart.arl(), mean)
    for u in (0.3, 0.499):
        share = stats.beta.cdf(1 - u, 4, 6) - stats.beta.cdf(u, 4, 6)
        assert close(chart.conditional_arl().sf(1 / (u**4 + (1 - u) ** 4)), share, 9)
    # A signal needs three exceedances at least, and P(p < w) is of the order of w^(m - r + 1).
    assert upper(0.5, 1, "exceedance(10,8)").arl() == math.inf
    # The mean of 3 / p + 2 q / p^2 + q^2 / p^3, where p is Beta(4, 7).
    assert close(upper(0.5, 1, "exceedance(10,7)").arl(), 10 + 70 / 3 + 280 / 3)


@pytest.mark.parametrize(
    ("statistic", "m", "total", "point"),
    [
        (C4, 25, stats.poisson(100), stats.poisson(4)),
        ("poisson(0.5)", 2, stats.poisson(1), stats.poisson(0.5)),
        (NP50, 10, stats.binom(500, 0.2), stats.binom(50, 0.2)),
    ],
)
def test_estimated_mean(statistic, m, total, point):
    mean = np.arange(500) / m
    sd = np.sqrt(mean * (1 - mean / 50 * (statistic == NP50)))
    arls = 1 / (point.sf(mean + 3 * sd + 1e-9) + point.cdf(mean - 3 * sd - 1e-9))
    chart, weights = rl.Shewhart(statistic=statistic), total.pmf(range(500))
    assert close(chart.arl(reference=m), weights @ arls)
    assert close(chart.run_length(reference=m).sf(100), weights @ (1 - 1 / arls) ** 100)
    assert close(chart.conditional_arl(reference=m).sf(300), weights @ (arls > 300))


def test_a_design_allows_for_the_estimate():
    chart = rl.Shewhart.design(statistic="poisson(20)", reference=25, arl0=370, guarantee=0.8)
    narrower = rl.Shewhart(statistic="poisson(20)", L=round(chart.L - 0.01, 2))
    shares = [each.conditional_arl(reference=25).sf(370) for each in (narrower, chart)]
    assert shares[0] < 0.8 <= shares[1]


def test_an_estimate_can_rule_out_signals():
    length = rl.Shewhart(statistic="binomial(4,1/10)").run_length(reference=3, exact=True)
    assert length.mean() == sympy.oo
    # With a total from 4 to 8 of 12, three sigmas reach past both 0 and 4.
    assert close(length.sf(math.inf), stats.binom.pmf(range(4, 9), 12, 0.1).sum())


def test_ewma_bounds():
    length = rl.EWMA(0.1, 2.8, statistic=C4).run_length()
    low, high = length.bounds()
    assert 471.495 < low < high < 471.505
    assert high / low - 1 < 1e-5
    assert length.mean() == round(length.mean(), 3)
    assert length.mean() - length.error <= low < high <= length.mean() + length.error
    with pytest.raises(rl.AccuracyError, match="bounds"):
        rl.EWMA(0.1, 2.8, statistic=C4).run_length(digits=12)


def test_ewma_bounds_hold_a_known_value():
    # With a weight of 1/2, a fair coin's EWMA is above 7/8 after three heads, and only then.
    chart = rl.EWMA(
        0.5, limits=(None, 0.875), head_start=0.3, barrier=None, statistic="binomial(1,1/2)"
    )
    low, high = chart.run_length().bounds()
    assert low <= 14 <= high < 1.01 * low
    assert rl.EWMA(0.5, 3, statistic="binomial(1,1/2)").arl() == math.inf


@pytest.mark.parametrize(("lam", "sided", "barrier"), [(0.37, "two", 0), (0.25, "lower", -0.5)])
def test_ewma_bounds_hold_the_sum_over_paths(lam, sided, barrier):
    unit, z, weights, arl = math.sqrt(0.5 * lam / (2 - lam)), np.ones(1), np.ones(1), 0
    while weights.sum() > 1e-9:
        arl += weights.sum()
        z = np.add.outer((1 - lam) * z, lam * np.arange(3)).ravel()
        weights = np.outer(weights, stats.binom.pmf(range(3), 2, 0.2)).ravel()
        z = z if sided == "two" else np.minimum(z, 1 - barrier * unit)
        inside = abs(z - 1) <= unit
        z, which = np.unique(z[inside].round(5 if len(z) > 10**5 else 14), return_inverse=True)
        weights = np.bincount(which, weights[inside])
    chart = rl.EWMA(lam, 1, sided=sided, barrier=barrier, statistic="binomial(2,0.5)")
    low, high = chart.run_length(scale=0.4).bounds()
    assert low < arl < high < low * 1.0001


@pytest.mark.parametrize(
    "chart",
    [
        rl.CUSUM(5.35, 10.2, sided="upper", statistic=C4, head_start=5.1),
        rl.CUSUM(3, 6, sided="lower", statistic=C4),
        rl.CUSUM((3, 5), (6, 7), statistic=C4),
        rl.CUSUM((3.5, 4.25), (2, 9), statistic=C4),  # whose sums can both be positive at a signal
        rl.CUSUM(12.5, 6, sided="upper", statistic=NP50),
    ],
    ids=repr,
)
def test_the_short_cut_to_an_arl_agrees_with_the_chain(chart):
    for shift, scale in (0, 1), (0, 0.6), (1.5, 1), (0.2, 1.1):
        assert close(chart.arl(shift, scale=scale), chart.arl(shift, scale=scale, digits=15))


def hugging(L):
    """The ARL0 of Poisson(20) counts with one point beyond L, or 15 in a row within L / 3."""
    apart, chances = abs(np.arange(99) - 20) / 20**0.5, stats.poisson.pmf(np.arange(99), 20)
    near, far = (chances[apart <= x + 1e-9].sum() for x in (L / 3, L))
    stay = (1 - near**15) / (1 - near)
    return stay / (1 - (far - near) * stay)


def test_designs():
    chart = rl.CUSUM.design(sided="upper", statistic=C4, for_scale=1.5, arl0=500)
    assert (chart.k, chart.h) == (5, 10)
    chart = rl.CUSUM.design(sided="upper", statistic="binomial(1,0.02)", for_scale=4, arl0=1850)
    assert (chart.k, chart.h) == (Fraction(1, 23), Fraction(59, 23))
    assert rl.CUSUM.design(statistic="sign", n=10, for_shift=0.5).k == (-2, 2)
    chart = rl.Shewhart.design(statistic=C4, arl0=370)
    assert close(chart.arl(), 1 / stats.poisson.sf(11, 4))
    assert rl.Shewhart.design(statistic=C4, arl0=350).L == 3
    chart = rl.Shewhart.design(statistic="poisson(20)", limits="probability", arl0=370)
    tails = stats.poisson.cdf(chart.limits[0] - 1, 20), stats.poisson.sf(chart.limits[1], 20)
    assert chart.limits == (8, 34) and close(chart.arl(), 1 / sum(tails))
    assert 1 / (tails[0] + stats.poisson.sf(33, 20)) < 370 < chart.arl()
    chart = rl.CUSUM.design(5, sided="upper", statistic=C4, median=456)
    assert chart.h == 10 and chart.run_length().median() == 456
    chart = rl.Shewhart.design("we1,nelson7", statistic="poisson(20)", arl0=250)
    assert close(chart.arl(), hugging(14 / 20**0.5)) and hugging(3.13) < 250 < chart.arl()
    with pytest.raises(ValueError, match="the most that is finite is 32"):
        rl.Shewhart.design(statistic="sign", n=6)
    options = {"statistic": C4, "k": 5, "sided": "upper", "between": (400, 700)}
    assert rl.table("cusum", **options).h.tolist() == [9, 10]
    assert rl.table("cusum", **options, neighbours=True).h.tolist() == [8, 9, 10, 11]


@pytest.mark.long
def test_ewma_design():
    chart = rl.EWMA.design(0.25, statistic=NP50, arl0=100)
    assert (
        chart.run_length().bounds()[0] >= 100 > rl.EWMA(0.25, chart.L - 0.001, statistic=NP50).arl()
    )


def test_monitor_estimates_a_mean_that_is_left_out(tmp_path):
    run = rl.Shewhart(statistic="poisson").monitor([10, 11], [3, 4, 5])
    assert (run.limits, run.first_signal, run.chart.statistic) == ((None, 10), 2, C4)
    assert agrees(run.arl0, "352.141675604")
    run.save(tmp_path / "run.json")
    assert [each.sample for each in rl.load(tmp_path / "run.json").resume([12]).signals] == [2, 3]
    assert run.plot().get_ylabel() == "count"
    run = rl.EWMA(0.5, 2, statistic="binomial(10)").monitor([3], [1, 1, 2])
    assert run.chart.statistic == "binomial(10,2/15)"
    assert close(run.statistic[0], 13 / 6)
    run = upper(1, 1, "exceedance(5,3)", n=2).monitor([[3, 6], [7, 8], [9, 10]], [5, 4, 3, 2, 1])
    assert (run.statistic.tolist(), run.first_signal) == ([0, 1, 2], 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rl.Shewhart(statistic=C4).monitor([1, -2]), "-2 in sample 2 is negative"),
        (lambda: upper(5, 9, C4).monitor([1, 2, 2.5]), "2.5 in sample 3 is not whole"),
        (lambda: rl.EWMA(0.1, 3, statistic=NP50).monitor([51]), "51 in sample 1 is above 50"),
        (
            lambda: rl.Shewhart(statistic="poisson").monitor([1], [1, 0.5]),
            "reference must be counts",
        ),
        (lambda: rl.Shewhart(statistic="poisson").monitor([1], [0, 0]), "mean is 0"),
        (lambda: rl.Shewhart(statistic="poisson").arl(), "needs its in-control mean"),
        (lambda: rl.Shewhart(statistic=C4).monitor([1], sigma=2), "sigma"),
        (lambda: rl.Shewhart(statistic="binomial(5,1.2)"), "below 1"),
        (lambda: rl.Shewhart(statistic=C4, n=3), "n must be 1"),
        (lambda: rl.Shewhart(statistic=NP50).arl(scale=6), "impossible mean"),
        (lambda: rl.simulate(rl.Shewhart(statistic=C4), shift=-3), "impossible mean"),
        (lambda: rl.simulate(rl.Shewhart(statistic=C4), "t(4)"), "must be counts"),
        (lambda: rl.Shewhart("trend-6", statistic=C4).arl(), "simulate"),
        (lambda: upper(4.932606, 10, C4).run_length(), "200,000 states"),
        (lambda: upper(5, 10, C4).arl(reference=25), "estimate"),
        (lambda: upper(3, 3, "exceedance(9,5)", n=2).monitor([[1, 2]]), "reference"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((ValueError, rl.AccuracyError), match=words):
        call()


def test_results_pickle():
    for length in (
        upper(5, 10, C4).run_length(digits=15, start="cyclical"),
        upper(3, 3, "exceedance(101,51)", n=5).run_length(),
        upper(3, 9, "signed-rank", n=3).run_length(1),
        rl.Shewhart(statistic=C4).run_length(reference=5, digits=15),
    ):
        assert length.std() == pickle.loads(pickle.dumps(length)).std()


def test_the_command_and_verify(command, tmp_path):
    line = "design cusum --statistic poisson(4) --sided upper --for-scale 1.5 --format json"
    record = json.loads(command(line)[1])
    assert (record["narrower_h"], record["h"], record["wider_h"]) == (8, 9, 10)
    (tmp_path / "counts.csv").write_text("3\n4\n5\n11\n12\n")
    line = "monitor shewhart {} --statistic poisson --reference 3 --arl0 370 --format json"
    record = json.loads(command(line, tmp_path / "counts.csv")[1])
    assert (record["statistic"], record["first_signal"]) == (C4, 2)
    claims = tmp_path / "claims.csv"
    rows = [f'"binomial(100,0.02)",upper,3,5,{arl}' for arl in ("459.357", "460.1")]
    claims.write_text("\n".join(["statistic,sided,k,h,arl", *rows]))
    assert rl.verify(claims).verdict.tolist() == ["agrees", "wrong"]
