"""An EWMA of whole numbers that lands exactly on its limit does not signal."""

import numpy as np
import pytest
from scipy import stats

import exactrl as rl

TEXTBOOK = rl.EWMA(0.2, 3, statistic="poisson(1)")  # its upper limit is 2
C4 = "poisson(4)"


def survival(lam, start, low, high, held, mean):
    """P(T > t) from t = 0, by a sum over paths. Once there are many, near ones are merged."""
    counts = np.arange(30)
    z, weights, alive = np.array([start]), np.ones(1), [1.0]
    while alive[-1] > 1e-8:
        z = np.add.outer((1 - lam) * z, lam * counts).ravel()
        weights = np.outer(weights, stats.poisson.pmf(counts, mean)).ravel()
        z = np.clip(z, low if held == "low" else None, high if held == "high" else None)
        inside = (low - 1e-9 < z) & (z < high + 1e-9)
        z, weights = z[inside], weights[inside]
        simple = abs(z * 1000 - (z * 1000).round()) < 1e-7  # these may yet tie, so they stay apart
        fine = 20_000 if alive[-1] > 0.1 else 1000  # bins to a unit
        bins = np.where(simple, 2 * (z * fine).round(), 2 * np.floor(z * fine) + 1).astype(int)
        totals, weights = np.bincount(bins, weights * z), np.bincount(bins, weights)
        z, weights = totals[weights > 0] / weights[weights > 0], weights[weights > 0]
        alive.append(weights.sum())
    return np.array(alive)


@pytest.mark.parametrize(
    ("chart", "scale", "start", "low", "high", "held"),
    [
        (rl.EWMA(0.2, 3, statistic=C4), 2, 4, 2, 6, None),
        (rl.EWMA(0.2, 3, statistic=C4), 0.25, 4, 2, 6, None),
        (rl.EWMA(0.2, 3, statistic=C4, head_start=6), 2, 6, 2, 6, None),
        (rl.EWMA(0.5, limits=(None, 6), statistic=C4), 1.25, 4, 4, 6, "low"),
        (rl.EWMA(0.5, limits=(2.5, None), statistic=C4), 0.7, 4, 2.5, 4, "high"),
        (rl.EWMA(1 / 3, limits=(3, 5), statistic=C4), 1, 4, 3, 5, None),
        (rl.EWMA(0.1, limits=(3.5, 4.57), statistic=C4), 1.5, 4, 3.5, 4.57, None),
    ],
)
def test_against_the_sum_over_paths(chart, scale, start, low, high, held):
    alive = survival(float(chart.lam), start, low, high, held, 4 * scale)
    length = chart.run_length(scale=scale)
    least, most = length.bounds()
    assert least < alive.sum() < most < least * 1.0001
    assert length.cdf([1, 2, 3, 4]) == pytest.approx(1 - alive[1:5], rel=6e-4, abs=1e-15)


@pytest.mark.parametrize(("L", "largest"), [(3, 6), (3.000001, 6), (2.999999, 5)])
def test_the_first_count_on_or_next_to_the_limit(L, largest):
    length = rl.EWMA(0.2, L, statistic="poisson(1)").run_length()
    assert length.cdf(1) == float(f"{stats.poisson.sf(largest, 1):.4g}")


def test_monitor_and_simulate_agree_on_ties():
    assert TEXTBOOK.monitor([1, 6, 2, 2]).first_signal is None
    assert TEXTBOOK.monitor([1, 6, 2, 3]).first_signal == 4
    runs, right = 20_000, stats.poisson.sf(6, 6)  # 0.39; it would be 0.55 if a tie signalled
    assert TEXTBOOK.run_length(scale=6).cdf(1) == round(right, 4)
    simulated = rl.simulate(TEXTBOOK, scale=6, reps=runs, rng=1).cdf(1)
    assert abs(simulated - right) < 4 * (right * (1 - right) / runs) ** 0.5
