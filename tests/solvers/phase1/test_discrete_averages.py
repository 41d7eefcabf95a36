"""Charts of counts and exceedances over Phase I: later changes, and the EWMA."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import close

import exactrl as rl

C4 = "poisson(4)"
EXCEEDANCES = "exceedance(30,15)"


def delay_of_two_in_a_row(before, after, start, tau):
    """For the rule of two events in a row: the chance of reaching the change, and the delay."""
    in_control = np.array([[1 - before, before], [1 - before, 0]])
    arls = np.array([(1 + after) / after**2, 1 / after**2])
    if tau:
        masses = np.linalg.matrix_power(in_control, tau)[0]
        return masses.sum(), masses @ arls / masses.sum()
    root = (1 - before + math.sqrt((1 - before) * (1 + 3 * before))) / 2
    masses = np.array([root if start == "conditional" else 1, before])
    return 1, masses @ arls / masses.sum()


@pytest.mark.parametrize(
    ("start", "tau"), [("zero", 1), ("zero", 7), ("conditional", 0), ("cyclical", 0)]
)
def test_a_later_change_in_exceedances(start, tau):
    def averaged(power):
        def integrand(z):
            reached, delay = delay_of_two_in_a_row(*stats.norm.sf([z, z - 0.5]), start, tau)
            density = stats.beta.pdf(stats.norm.cdf(z), 15, 16) * stats.norm.pdf(z)
            return density * reached * delay**power

        return integrate.fixed_quad(np.vectorize(integrand), -3, 3, n=120)[0]

    chart = rl.CUSUM(0.5, 0.5, sided="upper", statistic=EXCEEDANCES)  # two exceedances in a row
    assert close(chart.arl(0.5, start=start, tau=tau), averaged(1) / averaged(0))
    assert close(chart.arl(0.5, start=start, tau=tau, digits=13), averaged(1) / averaged(0))


def test_the_conditional_arl_of_exceedances_in_a_steady_state():
    chart = rl.CUSUM(0.5, 0.5, sided="upper", statistic=EXCEEDANCES)
    chance = stats.beta.ppf(0.1, 16, 15)
    _, delay = delay_of_two_in_a_row(chance, chance, "cyclical", 0)
    assert close(chart.conditional_arl(start="cyclical").ppf(0.9), delay)


def test_a_later_change_with_an_estimated_mean():
    means = np.arange(300) / 10
    high, low = (means + sign * (2 * np.sqrt(means) + 1e-9) for sign in (1, -1))
    before, after = (stats.poisson.sf(high, x) + stats.poisson.cdf(low, x) for x in (4, 6))
    chart, weights = rl.Shewhart(L=2, statistic=C4), stats.poisson.pmf(range(300), 40)
    assert close(chart.arl(scale=1.5, reference=10, start="cyclical"), weights @ (1 / after))
    weights *= (1 - before) ** 20
    delay = weights @ (1 / after) / weights.sum()
    assert close(chart.arl(scale=1.5, reference=10, tau=20), delay)


def test_an_ewma_with_an_estimated_mean_is_the_mixture_of_known_charts():
    chart, m, totals = rl.EWMA(0.5, 2, statistic=C4), 4, np.arange(1, 40)
    unit = math.sqrt(0.5 / 1.5)
    lengths = []
    for mean in totals / m:
        limits = tuple(mean + side * 2 * unit * math.sqrt(mean) for side in (-1, 1))
        lengths.append(
            rl.EWMA(0.5, limits=limits, statistic=f"poisson({mean})").run_length(scale=5 / mean)
        )
    weights = stats.poisson.pmf(totals, 16)
    length = chart.run_length(scale=1.25, reference=m)
    assert length.cdf(3) == pytest.approx(weights @ [x.cdf(3) for x in lengths], abs=7e-4)
    arls = np.array([x._law._run.moments(1)[0] for x in lengths])
    assert abs(length.mean() - weights @ arls) < length.error == 0.1
    conditional = chart.conditional_arl(scale=1.25, reference=m)
    assert conditional.sf(10) == round(weights @ (arls > 10), 3)
    median = np.sort(arls)[weights[arls.argsort()].cumsum().searchsorted(0.5)]
    assert conditional.median() == float(f"{median:.3g}")


def test_an_ewma_of_exceedances_with_a_known_run_length():
    # With a weight of 1/2 the average is above 3/4 after two exceedances in a row, and only then.
    chart = rl.EWMA(0.5, limits=(None, 0.75), head_start=0.3, barrier=None, statistic=EXCEEDANCES)
    same = rl.CUSUM(0.5, 0.5, sided="upper", statistic=EXCEEDANCES)
    for conditions in {}, {"shift": 0.5, "tau": 3}, {"scale": 2, "start": "cyclical"}:
        exact = same.run_length(**conditions).cdf([2, 5, 20])
        assert chart.run_length(**conditions).cdf([2, 5, 20]) == pytest.approx(exact, abs=6e-4)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Shewhart("we1,we2", L=2.3, statistic=EXCEEDANCES, n=9), {"shift": 0.5, "tau": 10}),
        (rl.Shewhart("we1,we4", statistic=C4), {"scale": 1.5, "tau": 12, "reference": 5}),
        (rl.EWMA(0.3, 2, statistic=EXCEEDANCES, n=5, varying=True), {"shift": 0.4, "tau": 4}),
        (rl.EWMA(0.3, 2, statistic=C4, shewhart=2.5), {"scale": 1.3, "tau": 5, "reference": 8}),
        (rl.EWMA(0.3, 2, statistic="binomial(20,0.3)", varying=True), {"reference": 6}),
    ],
    ids=str,
)
def test_against_simulation(chart, conditions):
    claimed = chart.run_length(**conditions)
    assert rl.cross_validate(chart, **conditions, claimed=claimed, reps=20_000, rng=1, workers=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rl.EWMA(0.2, 3, sided="upper", statistic=C4).arl(reference=20), "both sides"),
        (lambda: rl.EWMA(0.2, 3, statistic=C4).arl(reference=20, digits=12), "3 digits"),
        (lambda: rl.EWMA(0.2, 3, statistic=C4).arl(reference=10**5), "the limit for this lam"),
        (lambda: rl.EWMA.design(0.2, statistic=C4, reference=20), "not designed"),
        (lambda: rl.Shewhart(L=2, statistic=EXCEEDANCES, n=9).arl(tau=10**6), "tau is at most"),
        (lambda: rl.Shewhart("nelson", statistic="poisson(1)").arl(reference=50), "300,000"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(rl.AccuracyError, match=words):
        call()
