"""Hotelling's chart and the MEWMA."""

import json
import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import agrees, close

import exactrl as rl

CHART = rl.MEWMA(0.1, 8.64, p=2)
COV = np.array([[4, 1, 0], [1, 2, -1], [0, -1, 3.0]])
pytestmark = pytest.mark.filterwarnings("ignore:with only 80 reference observations")
BOTH = pytest.mark.parametrize(
    "chart", [rl.Hotelling(12, 3, n=2), rl.MEWMA(Fraction(1, 7), 11, 3, n=2)], ids=repr
)


def polar(lam, L, p, shift, scale, size=26):
    """The mean and deviation from a polar rule and SciPy's densities, by a plain solve."""
    radius = math.sqrt(L * lam / (2 - lam))
    u, w = np.polynomial.legendre.leggauss(size)
    r, angle = (each.ravel() for each in np.meshgrid(radius * (u + 1) / 2, np.pi * (u + 1) / 2))
    x, y = np.append(0, r * np.cos(angle)), np.append(0, r * np.sin(angle))
    weights, sd = np.outer(w, w).ravel() * r * radius * np.pi / 4, lam * scale
    kernel = stats.norm.pdf(x[1:], (1 - lam) * x[:, None] + lam * shift, sd) * weights
    kernel *= stats.ncx2.pdf((y[1:] / sd) ** 2, p - 1, ((1 - lam) * y[:, None] / sd) ** 2)
    kernel = np.hstack([0 * x[:, None], kernel * 2 * y[1:] / sd**2])
    first = np.linalg.solve(np.eye(len(x)) - kernel, np.ones(len(x)))
    second = np.linalg.solve(np.eye(len(x)) - kernel, 2 * first - 1)
    return first[0], math.sqrt(second[0] - first[0] ** 2)


def mixture(p, centre, limit):
    """Both tails of a noncentral chi-squared, in mpmath."""
    half, limit = mpmath.mpf(centre) / 2, mpmath.mpf(limit) / 2
    return [
        mpmath.fsum(
            half**k / mpmath.factorial(k) * mpmath.gammainc(p / 2 + k, *ends, regularized=True)
            for k in range(200)
        )
        * mpmath.exp(-half)
        for ends in ((0, limit), (limit, mpmath.inf))
    ]


@pytest.mark.parametrize(
    ("chart", "conditions", "printed"),
    [  # from spc with enough nodes
        (CHART, {}, "200.54431897"),
        (CHART, {"shift": 1}, "10.1273719"),
        (rl.MEWMA(0.1, 22.67, 10), {"shift": 0.5}, "48.53958279"),
        (rl.MEWMA(0.2, 11.9, 3), {"shift": 2}, "4.127810"),
        (CHART, {"start": "conditional"}, "193.0936328"),
        (CHART, {"start": "cyclical"}, "193.2869023"),
        (CHART, {"shift": 1, "start": "conditional"}, "9.680617"),
        (CHART, {"shift": 1, "start": "cyclical"}, "9.690965"),
    ],
)
def test_known_values(chart, conditions, printed):
    assert agrees(chart.arl(**conditions), printed)


@pytest.mark.parametrize(
    "case",
    [(0.4, 9, 2, 0.7, 1), (0.3, 12, 3, 1.5, 1.3), (0.6, 15, 6, 2, 0.9), (0.4, 13, 5, 0, 1.2)],
)
def test_against_a_polar_rule(case):
    length = rl.MEWMA(*case[:3]).run_length(case[3], scale=case[4])
    assert (length.mean(), length.std()) == pytest.approx(polar(*case), rel=1e-10)


@pytest.mark.parametrize("start", ["zero", "conditional", "cyclical"])
@pytest.mark.parametrize(("p", "scale"), [(2, 1), (3, 0.5), (20, 1.3)])
def test_the_half_disc_meets_the_radius(p, scale, start):
    chart = rl.MEWMA(0.5, 2 * p + 6, p)
    assert close(*chart.arl([0, 1e-12], scale=scale, start=start))


def test_digits():
    chart = rl.MEWMA(0.8, 5, 3)
    assert close(chart.arl(1e-20, digits=20), chart.arl(digits=40), 20)
    assert close(chart.arl(1, digits=12, start="cyclical"), chart.arl(1, start="cyclical"))
    nearly = rl.MEWMA(1 - Fraction(1, 10**25), 5, 2)
    assert close(nearly.arl(1, digits=20), rl.Hotelling(5, 2).arl(1, digits=20), 20)


@pytest.mark.parametrize("shift", [1, 12])
def test_the_first_two_points_keep_their_small_chances(shift):
    square, length = 8.64 / 0.19, CHART.run_length(shift)
    with mpmath.workdps(30):
        below, above = mixture(2, shift**2, square)
    assert close(length.sf(1), below)
    assert close(length.pmf(1), above)
    u, w = np.polynomial.legendre.leggauss(90)
    r, angle = math.sqrt(square) * (u[:, None] + 1) / 2, np.pi * (u + 1) / 2
    x, y = r * np.cos(angle), r * np.sin(angle)
    second = stats.ncx2.sf(square, 2, (0.9 * x + shift) ** 2 + (0.9 * y) ** 2)
    chances = stats.norm.pdf(x - shift) * stats.norm.pdf(y) * second * r
    assert close(length.pmf(2), w @ chances @ w * math.sqrt(square) * np.pi / 2)


def test_the_distribution_has_the_mean():
    length, k = CHART.run_length(1), np.arange(200)
    assert close(length.sf(k).sum(), length.mean())
    assert close(length.pmf(k) @ 0.5**k, length.pgf(0.5))
    assert length.cdf(length.median() - 1) < 0.5 <= length.cdf(length.median())


@pytest.mark.parametrize(
    ("L", "p", "shift", "scale", "n"),
    [(10, 2, 0, 1, 1), (14, 3, 1, 2, 4), (200, 7, 3, 1, 1), (1, 100, 0, 1, 1), (3, 5, 20, 1, 1)],
)
def test_hotelling_is_geometric(L, p, shift, scale, n):
    with mpmath.workdps(60):
        below, above = mixture(p, n * shift**2 / scale**2, L / scale**2)
        above = 1 - below if below < 0.5 else above
        for digits in (None, 40):
            length = rl.Hotelling(L, p, n=n).run_length(shift, scale=scale, digits=digits)
            assert close(length.mean(), 1 / above, digits or 10)
            assert close(length.sf(2), below**2, digits or 10)


def test_a_weight_of_one_and_samples():
    assert rl.MEWMA(1, 10, 3).arl(1, start="conditional") == rl.Hotelling(10, 3).arl(1)
    assert close(rl.MEWMA(0.1, 8.64, 2, n=4).arl(0.5), CHART.arl(1))
    assert rl.Hotelling(10, 2).arl(1000) == CHART.arl(1000) == 1


def test_design():
    assert agrees(rl.MEWMA.design(0.02, p=10, arl0=1000).L, "23.936529")
    assert close(rl.Hotelling.design(7, arl0=500).L, stats.chi2.isf(1 / 500, 7))
    assert rl.MEWMA.design(0.2, 3, n=2, median=100).run_length().median() == 100
    assert close(rl.Hotelling.design(2, quantile=(0.05, 20)).run_length().cdf(20), 0.05)
    assert close(rl.MEWMA.design(0.5, 100, arl0=1e20).arl(), 1e20)


@BOTH
@pytest.mark.parametrize(
    "conditions", [{}, {"shift": 0.7, "scale": 1.2}, {"shift": 1, "tau": 50}], ids=str
)
def test_simulation_agrees(chart, conditions):
    assert rl.cross_validate(chart, reps=10_000, rng=1, **conditions)


def test_the_shift_is_a_mahalanobis_distance():
    chart, shift = rl.MEWMA(0.2, 11.9, 3), np.array([1, -0.5, 1])
    process = rl.MultivariateNormal(COV, [5, 6, 7])
    steps = np.linalg.cholesky(COV).T * math.sqrt(11 / 4)
    reference = np.vstack([steps, -steps] * 2) + process.mean  # with just these moments
    runs = rl.simulate(chart, process, shift, reference=reference, rng=2)
    distance = math.sqrt(shift @ np.linalg.solve(COV, shift))
    assert abs(runs.mean() - chart.arl(distance)) < 4 * runs.stderr


def series():
    x = rl.MultivariateNormal(COV, [5, 6, 7]).sample(140, rng=3)
    x[120:] += 2
    return x[:80], x[80:]


@BOTH
@pytest.mark.parametrize("given", [(), ("center",), ("cov",), ("center", "cov")])
def test_monitoring_follows_the_definition(chart, given):
    (reference, data), lam = series(), float(getattr(chart, "lam", 1))
    known = {name: {"center": [5, 6, 7], "cov": COV}[name] for name in given}
    run = chart.monitor(data, None if len(given) == 2 else reference, **known)
    center, cov = known.get("center", reference.mean(axis=0)), known.get("cov", np.cov(reference.T))
    z, expected = np.zeros(3), []
    for mean in data.reshape(-1, 2, 3).mean(axis=1):
        z = (1 - lam) * z + lam * (mean - center)
        expected.append(z @ np.linalg.solve(cov / 2 * lam / (2 - lam), z))
    assert run.statistic == pytest.approx(expected, rel=1e-11)
    beyond = [t for t, value in enumerate(expected, 1) if value > chart.L]
    assert [signal.sample for signal in run.signals] == beyond != []
    assert (run.chart, run.arl0) == (chart, chart.arl())


@BOTH
def test_saving_pickling_and_plots(chart, tmp_path):
    path, (reference, data) = tmp_path / "kept.json", map(pd.DataFrame, series())
    chart.save(path)
    assert rl.load(path) == chart == pickle.loads(pickle.dumps(chart))
    whole = chart.monitor(data, reference, cov=reference.cov())
    first = chart.monitor(data[:20], reference, cov=reference.cov())
    first.save(path)
    for kept in (rl.load(path), pickle.loads(pickle.dumps(first))):
        pd.testing.assert_frame_equal(kept.resume(data[20:]).to_frame(), whole.to_frame())
    ax = whole.plot(Figure().subplots())
    assert ax.lines[0].get_ydata().tolist() == whole.statistic.tolist()
    assert ax.get_title().startswith(type(chart).__name__)
    ax = rl.plot_arl(chart, [0, 1], ax=Figure().subplots())
    assert ax.lines[0].get_ydata().tolist() == chart.arl([0, 1]).tolist()


def test_a_computed_run_length_pickles():
    length = CHART.run_length(1)
    spread = length.mean() and CHART.run_length(1).std()
    assert pickle.loads(pickle.dumps(length)).std() == spread


def test_the_command(command, tmp_path):
    def record(line, *paths):
        status, out, err = command(f"{line} --format json", *paths)
        assert (status, "warning" in err) == (0, "--reference 80" in line)
        return json.loads(out)

    assert agrees(record("arl mewma --lam 0.1 --L 8.64 --p 2 --shift 1")["arl"], "10.1273719")
    assert close(record("design hotelling --p 2 --arl0 200")["L"], 2 * math.log(200))
    runs = record("simulate mewma --lam 0.1 --L 8.64 --p 2 --shift 0.6,0.8 --rng 1")
    assert abs(runs["arl"] - CHART.arl(1)) < 4 * runs["stderr"]
    path, (reference, data) = tmp_path / "x.csv", series()
    pd.DataFrame(np.vstack([reference, data]), columns=list("abc")).to_csv(path, index=False)
    found = record("monitor mewma {} --value a,b,c --reference 80 --lam 0.2 --arl0 200", path)
    run = rl.MEWMA.design(0.2, 3, arl0=200).monitor(data, reference)
    assert found["signals"] == [signal.sample for signal in run.signals] != []
    line = "monitor hotelling {} --value a,b --n 2 --L 9 --center 5,6 --cov 4,1,1,2"
    run = rl.Hotelling(9, 2, n=2).monitor(
        np.vstack([reference, data])[:, :2], center=[5, 6], cov=COV[:2, :2]
    )
    assert record(line, path)["signals"] == [signal.sample for signal in run.signals] != []


def test_table_and_verify():
    designs = rl.table("mewma", lam=[0.2, 0.5], p=[2, 3], arl0=200, shift=[0, 1])
    assert designs.arl[::2].tolist() == pytest.approx([200] * 4)
    claims = {"lam": 0.1, "L": 8.64, "p": 2, "shift": 1, "arl": ["10.127", "10.138"]}
    assert rl.verify(pd.DataFrame(claims), "mewma").verdict.tolist() == ["agrees", "wrong"]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: rl.MEWMA(0, 8, 2), ValueError, "lam must be above 0"),
        (lambda: rl.Hotelling(8, 1), ValueError, "p must be from 2"),
        (lambda: CHART.arl(-1), ValueError, "shift must be at least 0"),
        (lambda: CHART.arl(exact=True), rl.AccuracyError, "use digits"),
        (lambda: CHART.arl(1, digits=60), rl.AccuracyError, "1,200 nodes"),
        (lambda: CHART.arl(1, scale=0.01), rl.AccuracyError, "5,000 nodes"),
        (lambda: rl.MEWMA(1e-6, 3, 2).arl(), rl.AccuracyError, "too many terms"),
        (lambda: CHART.monitor(np.eye(3)), ValueError, "2 variables, not 3"),
        (lambda: CHART.monitor(np.eye(2), center=[1, 2, 3]), ValueError, "agree in size"),
        (lambda: CHART.monitor(np.eye(2), cov=[1, 2, 2, 1]), ValueError, "positive definite"),
        (lambda: CHART.monitor(np.eye(2), np.outer(range(20), [1, 2])), ValueError, "collinear"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
