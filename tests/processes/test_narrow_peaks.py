"""Mixtures with a narrow component, against Nystrom's method on a mesh that is fine everywhere."""

import numpy as np
import pytest
from scipy import stats
from support import agrees, close
from test_families_recursively import collocated_arl

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.processes._distributions import ProcessChange
from exactrl.statistics._mean import ChangedLaw


def mixture(weight, mean, sd):
    parts = [stats.Normal(), stats.Normal(mu=mean, sigma=sd)]
    return stats.Mixture(parts, weights=[1 - weight, weight])


def nystrom_arl(dist, sd, limits, carry, offset, gain, held):
    """The ARL from 0 of x' = carry x + offset + gain Z, with 16 nodes to six of the peak's sd."""
    count = int(np.ceil((limits[1] - limits[0]) / (6 * sd * gain)))
    edges, (nodes, weights) = np.linspace(*limits, count + 1), np.polynomial.legendre.leggauss(16)
    half = (edges[1] - edges[0]) / 2
    states = (edges[:-1, None] + half * (nodes + 1)).ravel()
    centres = carry * np.append(states, 0)[:, None] + offset
    moves = dist.pdf((states - centres) / gain) * np.tile(weights, count) * half / gain
    moves = np.hstack([moves, held * dist.cdf((limits[0] - centres) / gain)])
    return np.linalg.solve(np.eye(len(moves)) - moves, np.ones(len(moves)))[-1]


def test_one_outlier_in_a_hundred():
    arl = rl.CUSUM(0.5, 4, sided="upper").arl(dist=mixture(0.01, 3, 0.1))
    assert agrees(arl, "185.456427776")


@pytest.mark.parametrize(
    "peak", [(0.01, 3, 0.1), (0.3, 0.7, 0.05), (0.01, -1.3, 0.02), (1e-6, 2, 0.03)], ids=str
)
def test_cusum(peak):
    expected = nystrom_arl(mixture(*peak), peak[2], (0, 4), 1, -0.5, 1, held=True)
    assert close(rl.CUSUM(0.5, 4, sided="upper").arl(dist=mixture(*peak)), expected)


@pytest.mark.parametrize("peak", [(0.01, 3, 0.1), (0.3, 0.7, 0.06), (1e-6, -2, 0.06)], ids=str)
@pytest.mark.parametrize("lam", [0.1, 0.5])
def test_ewma(peak, lam):
    limit = 2.7 * (lam / (2 - lam)) ** 0.5
    expected = nystrom_arl(mixture(*peak), peak[2], (-limit, limit), 1 - lam, 0, lam, held=False)
    assert close(rl.EWMA(lam, 2.7).arl(dist=mixture(*peak)), expected)


def test_two_sums_see_a_peak_on_either_side():
    """With no head start the sides' rates of signalling add."""
    rates = [
        1 / nystrom_arl(mixture(0.01, mean, 0.1), 0.1, (0, 4), 1, -0.5, 1, held=True)
        for mean in (-4, 4)
    ]
    assert close(rl.CUSUM(0.5, 4, sided="two").arl(dist=mixture(0.01, -4, 0.1)), 1 / sum(rates))


def test_a_peak_beyond_the_limits_costs_nothing():
    dist = mixture(0.01, 8, 0.005)
    expected = nystrom_arl(dist, 0.3, (0, 4), 1, -0.5, 1, held=True)
    assert close(rl.CUSUM(0.5, 4, sided="upper").arl(dist=dist), expected)


@pytest.mark.parametrize("peak", [(0.01, 3, 3e-3), (0.01, -2.2, 5e-4), (0.01, 3, 1e-4)], ids=str)
def test_a_peak_so_narrow_that_it_is_taken_for_a_corner(peak):
    _, mean, sd = peak
    breaks = [mean - 8 * sd, mean, mean + 8 * sd]
    expected = collocated_arl(mixture(*peak), breaks, (0, 4), 1, -0.5, 1, held=True)
    assert close(rl.CUSUM(0.5, 4, sided="upper").arl(dist=mixture(*peak)), expected)


def test_a_peak_too_narrow_for_the_nodes_is_refused():
    with pytest.raises(rl.AccuracyError, match="nodes"):
        rl.EWMA(0.002, 2.5).arl(dist=mixture(0.01, 3, 0.02))


@pytest.mark.parametrize(
    "peak", [(0.01, 1.1, 1e-3), (0.01, 1000, 1), (0.01, -50, 0.05), (1e-13, 10, 1e-3)], ids=str
)
def test_no_component_is_overlooked(peak):
    weight, mean, _ = peak
    chance = 2 * (1 - weight) * stats.norm.sf(8) + weight * (abs(mean) > 8)
    assert close(rl.Shewhart(L=8).arl(dist=mixture(*peak)), 1 / chance)


def test_the_density_of_a_rescaled_law():
    law = ChangedLaw(ProcessChange.of("laplace", 0, 1)).mapped(1, -3)
    expected = stats.laplace(3, 3 / 2**0.5).pdf(2)
    assert close(float(law.density(DOUBLE, np.float64(2))), expected)
