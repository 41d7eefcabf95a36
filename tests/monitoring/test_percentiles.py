"""The percentiles of the ARL0 that `monitor` shows, against those of simulated Phase I samples."""

import json

import numpy as np
import pytest
from scipy import special, stats
from scipy.interpolate import CubicSpline, RectBivariateSpline

import exactrl as rl

DRAWS = 200_000
LEVELS = np.array([0.1, 0.5, 0.9])


@pytest.fixture
def shown(command, tmp_path):
    """The percentiles in the report on a Phase I of m samples of n."""

    def percentiles(line, m, n):
        path = tmp_path / "data.csv"
        np.savetxt(path, np.random.default_rng(3).normal(size=(m + 2, n)), "%.4f", ",")
        status, out, errors = command(f"monitor {line} --reference {m} --format json {{}}", path)
        assert status == 0, errors
        return np.array([json.loads(out).get(f"arl0_p{p}") for p in (10, 50, 90)])

    return percentiles


def phase1(m, n):
    return np.random.default_rng(0).standard_normal((DRAWS, m, n), np.float32)


@pytest.mark.parametrize("chart", ["xbar-r", "xbar-s"])
def test_a_mean_beside_a_spread(shown, chart):
    x = phase1(25, 5)
    if chart == "xbar-s":
        spreads, mean, sd = x.std(axis=2, ddof=1), 0.9399856, 0.3412141

        def within(limit):
            return stats.chi2.cdf(4 * limit**2, 4)
    else:
        spreads, mean, sd = np.ptp(x, axis=2), 2.325929, 0.864082
        ranges, (z, weights) = np.linspace(2, 9, 200), special.roots_hermitenorm(80)
        inside = (special.ndtr(z + ranges[:, None]) - special.ndtr(z)) ** 4
        within = CubicSpline(ranges, 5 * inside @ weights / weights.sum())

    u, w = x.mean(axis=(1, 2), dtype=float) * 5**0.5, spreads.mean(axis=1, dtype=float) / mean
    quiet = (special.ndtr(u + 3 * w) - special.ndtr(u - 3 * w)) * within(w * (mean + 3 * sd))
    shares = (1 / (1 - quiet[:, None]) < shown(chart, 25, 5)).mean(axis=0)
    assert (abs(shares - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / DRAWS)).all()


@pytest.mark.parametrize(
    ("line", "chart"),
    [
        ("i-mr", rl.Shewhart("we1,mr@3.685887")),
        ("shewhart --rules we1,trend-6", rl.Shewhart("we1,trend-6")),
        ("shewhart --rules nelson", rl.Shewhart("nelson")),
        ("cusum --k 0.5 --h 4 --shewhart 3.2", rl.CUSUM(0.5, 4, shewhart=3.2)),
    ],
)
def test_the_schemes_that_have_two_digits(shown, line, chart):
    x = phase1(40, 1)[..., 0]
    u, w = abs(x.mean(axis=1)), abs(np.diff(x)).mean(axis=1) * np.pi**0.5 / 2
    # The splines hold their last values beyond the grid, where ARLs are far from the percentiles.
    centres, sigmas = np.linspace(0, 0.5, 5), np.linspace(0.7, 1.35, 5)
    logs = np.log([[chart.arl(a / b, scale=1 / b) for b in sigmas] for a in centres])
    both = np.append(-centres[:0:-1], centres), sigmas, np.vstack([logs[:0:-1], logs])
    expected = np.exp(np.quantile(RectBivariateSpline(*both, kx=5, ky=4).ev(u, w), LEVELS))
    found = shown(line, 40, 1)
    last_digit = 10 ** np.floor(np.log10(found) - 1)
    assert (abs(found - expected) < last_digit / 2 + 0.015 * expected).all(), (found, expected)


@pytest.mark.parametrize("m", [8, 20])
@pytest.mark.parametrize(
    ("line", "chart"),
    [
        ("i-mr", rl.Shewhart("we1,mr@3.685887")),
        ("shewhart --rules we1,trend-6", rl.Shewhart("we1,trend-6")),
    ],
)
def test_two_digits_hold_when_sigma_is_poorly_known(shown, line, chart, m):
    x = phase1(m, 1)[..., 0]
    u, w = abs(x.mean(axis=1)), abs(np.diff(x)).mean(axis=1) * np.pi**0.5 / 2
    centres, sigmas = np.linspace(0, 1.2, 7), np.linspace(0.4, 1.75, 9)
    logs = np.log([[chart.arl(a / b, scale=1 / b) for b in sigmas] for a in centres])
    both = np.append(-centres[:0:-1], centres), sigmas, np.vstack([logs[:0:-1], logs])
    expected = np.exp(np.quantile(RectBivariateSpline(*both, kx=5, ky=5).ev(u, w), LEVELS))
    found = shown(line, m, 1)
    last_digit = 10 ** np.floor(np.log10(found) - 1)
    assert (abs(found - expected) < last_digit / 2 + 0.015 * expected).all(), (found, expected)


@pytest.mark.parametrize(
    ("line", "chart", "digits"),
    [
        ("shewhart --rules we", rl.Shewhart("we", n=5), 4),
        ("ewma --lam 0.3 --L 2.9 --varying", rl.EWMA(0.3, 2.9, n=5, varying=True), 2),
    ],
)
def test_fewer_digits_are_those_of_the_full_result(shown, line, chart, digits):
    full = chart.conditional_arl(reference=25).ppf(LEVELS)
    assert shown(line, 25, 5).tolist() == [float(f"{arl:.{digits}g}") for arl in full]


@pytest.mark.parametrize("known", ["", "--sigma 1", "--center 0"])
@pytest.mark.parametrize("sizes", [[5] * 12 + [2] * 6 + [9] * 4 + [1] * 2, [5, 5, 3, 2], [5, 1, 5]])
def test_samples_of_unequal_sizes(command, tmp_path, sizes, known):
    path, rng = tmp_path / "data.csv", np.random.default_rng(0)
    rows = (f"{i},{x:.4f}\n" for i, n in enumerate(sizes) for x in rng.normal(size=n))
    path.write_text("b,x\n" + "".join(rows))
    line = f"monitor xbar-s {{}} --value x --sample b {known} --format json"
    found = json.loads(command(line, path)[1])

    samples = [rng.standard_normal((DRAWS, n)) for n in sizes]
    u = np.hstack(samples).mean(axis=1) * ("center" not in known)
    spreads = [
        x.std(axis=1, ddof=1) * (n - 1) ** 0.5 / stats.chi.mean(n - 1)
        for n, x in zip(sizes, samples, strict=True)
        if n > 1
    ]
    w = 1 if "sigma" in known else np.mean(spreads, axis=0)
    chance = 0
    for n in set(sizes):
        within = 1
        if n > 1:
            mean, sd = stats.chi.mean(n - 1), stats.chi.std(n - 1)
            low, high = (special.chdtr(n - 1, (w * max(mean + x * sd, 0)) ** 2) for x in (-3, 3))
            within = high - low
        quiet = (special.ndtr(u * n**0.5 + 3 * w) - special.ndtr(u * n**0.5 - 3 * w)) * within
        chance = chance + (1 - quiet) * sizes.count(n) / len(sizes)
    arls = np.array([found[f"arl0_p{p}"] for p in (10, 50, 90)])
    half = 10 ** (np.floor(np.log10(arls)) - (6 if len(sizes) >= 20 else 2)) / 2  # of a last digit
    low, high = ((chance[:, None] * x > 1).mean(axis=0) for x in (arls - half, arls + half))
    noise = 4 * np.sqrt(LEVELS * (1 - LEVELS) / DRAWS)
    assert (low - noise < LEVELS).all()
    assert (high + noise > LEVELS).all()


@pytest.mark.parametrize(("chart", "n", "other"), [("p", 100, 37), ("u", 2.5, 0.7)])
def test_counts_in_unequal_sizes(command, tmp_path, chart, n, other):
    path, counts, sizes = tmp_path / "data.csv", [9, 14, 11, 12, 8, 3, 5], [n] * 5 + [other] * 2
    path.write_text("x,n\n" + "".join(f"{x},{y}\n" for x, y in zip(counts, sizes, strict=True)))
    found = json.loads(command(f"monitor {chart} {{}} --value x --size n --format json", path)[1])

    items, rate, totals = chart == "p", sum(counts) / sum(sizes), np.arange(1, 200)
    each = np.array(sizes)[:, None]
    one, whole = (
        stats.binom(x, rate) if items else stats.poisson(x * rate) for x in (each, sum(sizes))
    )
    rates = totals / sum(sizes)
    reach = 3 * np.sqrt(each * rates * (1 - rates * items))
    chances = one.sf(each * rates + reach) + one.cdf(np.ceil(each * rates - reach) - 1)
    arls = 1 / chances.mean(axis=0)
    order = arls.argsort()
    expected = arls[order][whole.pmf(totals)[order].cumsum().searchsorted(LEVELS)]
    assert [found[f"arl0_p{p}"] for p in (10, 50, 90)] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("rules", ["we1", "we", "we1,we2", "we1,trend-6"])
@pytest.mark.parametrize("counts", [[1, 0, 0], [3, 4, 5, 2], [9, 12, 8, 11] * 6])
def test_those_of_counts_are_those_of_the_whole_sum(command, tmp_path, rules, counts):
    path = tmp_path / "data.csv"
    path.write_text("x\n" + "".join(f"{x}\n" for x in counts))
    found = json.loads(command(f"monitor c {{}} --rules {rules} --format json", path)[1])
    chart = rl.Shewhart(rules, statistic=f"poisson({sum(counts)}/{len(counts)})")
    expected = chart.conditional_arl(reference=len(counts)).ppf(LEVELS)
    assert [float(found[f"arl0_p{p}"]) for p in (10, 50, 90)] == pytest.approx(expected, rel=1e-10)


def test_too_many_sizes_leave_them_out_with_a_warning(command, tmp_path):
    path, rng = tmp_path / "data.csv", np.random.default_rng(0)
    rows = (f"{n},{x:.4f}\n" for n in range(2, 103) for x in rng.normal(size=n))
    path.write_text("b,x\n" + "".join(rows))
    status, out, errors = command("monitor xbar-s {} --value x --sample b --format json", path)
    assert (status, "arl0_p50" in json.loads(out)) == (0, False)
    assert "up to 100 sizes, not 101" in errors


def test_each_stage_has_those_of_its_own_size(command, shown, tmp_path):
    path, stages = tmp_path / "stages.csv", ["a"] * 25 + ["b"] * 60 + ["c"] * 25
    values = np.random.default_rng(1).normal(size=110).round(3)
    path.write_text("s,x\n" + "".join(f"{s},{x}\n" for s, x in zip(stages, values, strict=True)))
    found = json.loads(command("monitor i-mr {} --stage s --format json", path)[1])
    assert [x["arl0_p10"] for x in found] == [shown("i-mr", m, 1)[0] for m in (25, 60, 25)]
