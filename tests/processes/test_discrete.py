"""SciPy's discrete distributions as processes."""

import numpy as np
import pytest
from scipy import stats

import exactrl as rl

C_CHART = rl.Shewhart(statistic="poisson(4)")  # it signals above 4 + 3 * 2
DIE = stats.rv_discrete(values=([0, 2, 11], [0.5, 0.4, 0.1]))


def agrees(chart, process, chance, **conditions):
    """The run length is geometric, with this chance of a signal."""
    runs = rl.simulate(chart, process, reps=2000, rng=1, **conditions)
    return abs(runs.mean() - 1 / chance) < 4 * runs.stderr


@pytest.mark.parametrize(
    "law", [stats.poisson(6), stats.poisson(4, loc=2), stats.nbinom(4, 0.5), stats.zipf(1.9), DIE]
)
def test_counts_are_drawn_as_they_are(law):
    assert agrees(C_CHART, law, law.sf(10))


def test_on_a_chart_of_counts_a_change_moves_the_mean():
    assert agrees(C_CHART, stats.poisson(4), stats.poisson.sf(10, 4 + 0.75 * 2), shift=0.75)
    assert agrees(C_CHART, stats.poisson(3), stats.poisson.sf(10, 6), scale=2)
    for law in stats.binom(20, 0.2), stats.Binomial(n=20, p=0.2):
        assert agrees(C_CHART, law, stats.binom.sf(10, 20, 0.4), scale=2)
    with pytest.raises(ValueError, match="give the changed law"):
        rl.simulate(C_CHART, stats.nbinom(4, 0.5), 1)


def test_on_other_charts_a_change_moves_each_value():
    assert agrees(rl.Shewhart(), stats.poisson(1), stats.poisson.sf(2, 1), shift=0.5)
    assert agrees(rl.Shewhart(), stats.Binomial(n=2, p=0.5), 0.25, scale=2.5)  # -1.5, 1 or 3.5


def test_signs_are_taken_about_the_median():
    law = stats.rv_discrete(values=([0, 1, 2, 100], [0.45, 0.1, 0.35, 0.1]))  # whose mean is 10.8
    chart = rl.Shewhart(statistic="sign", n=4, limits=(None, 3.5))
    assert agrees(chart, law, 0.45**4)


def test_samples():
    values = rl.as_process(stats.poisson(4), 2).sample(20_000, rng=1)
    assert values.shape == (20_000, 2)
    assert np.abs(np.cov(values.T) - 4 * np.eye(2)).max() < 0.17  # four standard errors


@pytest.mark.parametrize("law", [stats.poisson, stats.poisson(-1), stats.poisson([1, 2])])
def test_bad_parameters(law):
    with pytest.raises((TypeError, ValueError), match="parameters"):
        rl.as_process(law)
