"""A chart is monitored under the law that it was designed for, and over the sizes that occur."""

import json
import warnings

import numpy as np
import pytest
from scipy import stats
from support import ROOT, close

import exactrl as rl

GAPS = ROOT / "tests" / "files" / "layouts" / "gaps.csv"
TIMES = np.loadtxt(GAPS, skiprows=1)
TAIL = stats.norm.sf(3)


def report(command, line, *paths):
    status, out, err = command(f"monitor {line} --format json", *paths)
    assert (status, "warning" in err) == (0, False), err
    return json.loads(out)


@pytest.mark.parametrize("option", ["dist", "process", "statistic"])
def test_clean_exponential_data_give_no_signal(command, option):
    line = f"shewhart {{}} --{option} exponential --limits probability --arl0 370 --reference all"
    found = report(command, line, GAPS)
    expected = stats.expon(scale=TIMES.mean()).ppf([1 / 740, 739 / 740])
    assert [found["lcl"], found["ucl"], found["arl0"]] == pytest.approx([*expected, 370])
    assert found["signals"] == []


@pytest.mark.parametrize(
    "design",
    [
        lambda **law: rl.Shewhart.design(limits="probability", arl0=50, **law),
        lambda **law: rl.EWMA.design(0.5, arl0=50, **law),
        lambda **law: rl.CUSUM.design(0.5, sided="upper", arl0=50, **law),
        lambda **law: rl.Synthetic.design(H=3, arl0=50, **law),
    ],
)
def test_a_design_keeps_its_law_through_saving_and_resuming(design, tmp_path):
    chart = design(dist="gamma(2)")
    x = np.random.default_rng(0).gamma(2, 5, 60)
    chart.save(tmp_path / "chart.json")
    rl.load(tmp_path / "chart.json").monitor(x[30:40], x[:30]).save(tmp_path / "run.json")
    run = rl.load(tmp_path / "run.json").resume(x[40:])
    assert (run.arl0, run.sigma) == pytest.approx((50, x[:30].mean() / 2**0.5))
    assert chart.monitor(x[30:], x[:30], dist="normal").arl0 == pytest.approx(chart.arl())


@pytest.mark.parametrize(
    ("law", "n", "draw"),
    [
        ({"dist": "weibull(1.5)"}, 1, lambda rng, size: 7 * rng.weibull(1.5, size)),
        ({"dist": "laplace"}, 1, lambda rng, size: rng.laplace(50, 3, size)),
        ({"dist": "exponential"}, 1, lambda rng, size: rng.exponential(3, size) - 10),
        ({"dist": stats.gamma(3)}, 1, lambda rng, size: rng.gamma(3, 4, size)),
        ({"process": "exponential"}, 4, lambda rng, size: rng.exponential(3, size)),
    ],
)
def test_false_alarms_come_at_the_rate_that_was_designed(law, n, draw):
    x = draw(np.random.default_rng(1), (40_000, n))
    chart = rl.Shewhart.design(limits="probability", n=n, arl0=10, **law)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = chart.monitor(x, x)
    assert run.arl0 == pytest.approx(10)
    # With the error of the estimates, the standard error is about 0.003.
    assert len(run.signals) / len(x) == pytest.approx(0.1, abs=0.012)


def test_dependent_data_get_the_sigma_of_their_process():
    from scipy.signal import lfilter

    x = 100 + lfilter([1], [1, -0.6], np.random.default_rng(2).normal(0, 3, 20_000))
    run = rl.Shewhart().monitor(x[:10], x, process=rl.ARMA([0.6]))
    assert run.sigma == pytest.approx(3, rel=0.03)


def test_data_that_do_not_follow_the_law_bring_a_warning():
    with pytest.warns(rl.DataWarning, match="unlike the law"):
        rl.Shewhart().monitor(TIMES + 100, TIMES + 100, dist="exponential")
    with pytest.warns(rl.DataWarning, match=r"out of control at 1 of its 30 samples \(3\)"):
        x = np.append(np.where(np.arange(30) == 2, 150, TIMES), 5)
        rl.monitor(rl.EWMA(0.05, 3), x, 30, dist="exponential")


def test_the_t_chart(command):
    found = report(command, "t {}", GAPS)
    expected = stats.expon(scale=TIMES.mean()).ppf([TAIL, 1 - TAIL])
    assert [found["lcl"], found["ucl"], found["arl0"]] == pytest.approx([*expected, 0.5 / TAIL])
    assert found["signals"] == []
    w = stats.gamma(30, scale=1 / 30).ppf((np.arange(100_000) + 0.5) / 100_000)
    arls = 1 / (1 - (1 - TAIL) ** w + TAIL**w)
    percentiles = [found[f"arl0_p{p}"] for p in (10, 50, 90)]
    assert percentiles == pytest.approx(np.quantile(arls, [0.1, 0.5, 0.9]), 1e-3)
    run = rl.monitor("t", [0.001, 1, 7, *[0.5] * 8], center=1, rules="we1,we4")
    assert [x[:2] for x in run.signals] == [(1, "we1"), (3, "we1"), (11, "we4")]


@pytest.mark.parametrize("mean", [20, 1000, 10**6])
def test_the_g_chart(mean):
    x = np.array([0.5, 1.5] * 5) * mean
    run, law = rl.monitor("g", x), stats.geom(1 / mean)

    def arl(p):
        return 1 / (law.cdf(stats.geom.ppf(TAIL, p) - 1) + law.sf(stats.geom.isf(TAIL, p)))

    assert run.limits == (law.ppf(TAIL) if mean > 20 else None, law.isf(TAIL))
    assert close(run.arl0, arl(1 / mean), 9)
    totals = 10 + np.random.default_rng(0).negative_binomial(10, 1 / mean, 200_000)
    expected = np.quantile(arl(10 / totals), [0.1, 0.5, 0.9])
    assert [run.arl0_p10, run.arl0_p50, run.arl0_p90] == pytest.approx(expected, 0.06)


def test_the_g_chart_with_rules_signals_as_often_as_its_arl0_says():
    x = np.random.default_rng(0).geometric(0.1, 100_000)
    run = rl.monitor("g", x, center=10, rules="we", reset=True)
    count = len({signal.sample for signal in run.signals})
    assert abs(count - len(x) / run.arl0) < 4 * count**0.5


def test_counts_between_events_are_asked_about():
    with pytest.raises(ValueError, match="between=True"):
        rl.monitor("g", [0, 2000, 997])
    between, trials = rl.monitor("g", [0, 2000, 997], between=True), rl.monitor("g", [1, 2001, 998])
    assert (between.arl0, between.signals) == (trials.arl0, trials.signals)
    assert between.limits == (trials.limits[0] - 1, trials.limits[1] - 1)


def alarm_chances(name, center, rate, sizes):
    law = stats.poisson(rate * sizes) if name == "u" else stats.binom(sizes, rate)
    reach = 3 * np.sqrt(sizes * center * (1 if name == "u" else 1 - center))
    return law.sf(sizes * center + reach) + law.cdf(np.ceil(sizes * center - reach) - 1)


@pytest.mark.parametrize("name", ["u", "p"])
def test_the_arl0_of_counts_is_over_the_sizes(name):
    rng = np.random.default_rng(4)
    sizes = rng.integers(20, 400, 25)
    counts = rng.binomial(sizes, 0.05)
    run, rate = rl.monitor(name, counts, size=sizes), counts.sum() / sizes.sum()
    assert close(run.arl0, 1 / alarm_chances(name, rate, rate, sizes).mean())
    total = stats.poisson(counts.sum()) if name == "u" else stats.binom(sizes.sum(), rate)
    totals = np.arange(100, 500)
    arls = 1 / alarm_chances(name, totals[:, None] / sizes.sum(), rate, sizes).mean(axis=1)
    shares = total.pmf(totals)[arls.argsort()].cumsum()
    expected = np.sort(arls)[shares.searchsorted([0.1, 0.5, 0.9])]
    assert [run.arl0_p10, run.arl0_p50, run.arl0_p90] == pytest.approx(expected, 1e-9)


def test_rules_on_counts_of_many_sizes_signal_as_often_as_the_arl0_says():
    rng = np.random.default_rng(5)
    sizes = rng.uniform(0.3, 6, 60_000)
    run = rl.monitor("u", rng.poisson(sizes), size=sizes, center=1, rules="we", reset=True)
    count = len({signal.sample for signal in run.signals})
    assert abs(count - len(sizes) / run.arl0) < 4 * count**0.5


@pytest.mark.parametrize("name", ["xbar-r", "xbar-s"])
def test_the_arl0_of_a_pair_is_over_the_sizes(name):
    rows = [[0.1], [0.1, 0.3], [0.2, 0.5], [0, 0.1, 0.2, 0.3, 0.4, 0.5]]
    arls = [rl.monitor(name, [row], center=0, sigma=1).arl0 for row in rows[1:]]
    expected = 1 / np.mean([2 * TAIL, *(1 / arl for arl in arls)])
    assert close(rl.monitor(name, rows, center=0, sigma=1).arl0, expected)
