"""Random charts: the computed run length, `simulate`, `monitor` and a plain loop all agree."""

import numpy as np
import pytest
from random_charts import exact_signals, random_chart
from scipy import stats

import exactrl as rl

SHIFT, SCALE = 0.5, 1.5  # which make runs short enough for a plain loop
RUNS = 4000
each_chart = pytest.mark.parametrize("seed", range(8))


def plain_lengths(chart, points):
    """The run lengths of a loop over `update`, which starts afresh after each signal."""
    lengths, state, length = [], chart.start(), 0
    for x in points:
        state, signal = chart.update(state, x)
        length += 1
        if signal:
            lengths.append(length)
            state, length = chart.start(), 0
    return np.array(lengths)


@each_chart
def test_the_run_length_is_that_of_simulate_and_of_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    chart = random_chart(rng)
    length = chart.run_length(SHIFT, scale=SCALE)
    options = {"claimed": length, "reps": 5 * RUNS, "alpha": 1e-4, "rng": seed}
    assert rl.cross_validate(chart, SHIFT, scale=SCALE, **options)
    points = rng.normal(SHIFT, SCALE, size=min(round(RUNS * length.mean()), 100_000))
    lengths = plain_lengths(chart, points.tolist())
    assert abs(lengths.mean() - length.mean()) < 4 * length.std() / len(lengths) ** 0.5
    run = rl.monitor(chart, points[: lengths[:20].sum()], center=0, sigma=1, reset=True)
    assert sorted({signal.sample for signal in run.signals}) == lengths[:20].cumsum().tolist()


@each_chart
@pytest.mark.parametrize("decimals", [0, 1])
def test_on_rounded_data_every_route_breaks_ties_as_fractions_do(seed, decimals):
    rng = np.random.default_rng(seed)
    chart = random_chart(rng)
    points = rng.normal(2 * SHIFT, SCALE, size=320).round(decimals)
    expected = exact_signals(chart, points)
    assert expected
    run = chart.monitor(points, center=0, sigma=1)
    assert sorted({signal.sample for signal in run.signals}) == expected
    stream = chart.stream(center=0, sigma=1)
    assert [t for t, x in enumerate(points, 1) if stream.update(x)] == expected
    for series in points.reshape(-1, 16):  # as many as the first block of a simulation has
        replayed = rl.as_process(lambda rng, size, series=series: np.resize(series, size))
        first = exact_signals(chart, series)
        if first:
            assert rl.simulate(chart, replayed, reps=2, workers=1).lengths[0] == first[0]


@each_chart
def test_on_a_lattice_the_simulation_has_the_distribution_of_the_fractions(seed):
    """All 3^5 series of five points give the first five probabilities exactly."""
    chart, values = random_chart(np.random.default_rng(seed)), [-1, 1, 3]
    series = np.stack(np.meshgrid(*[values] * 5), axis=-1).reshape(-1, 5)
    firsts = np.array([min(exact_signals(chart, each), default=6) for each in series])
    process = stats.rv_discrete(values=(values, [1 / 3] * 3))
    lengths = rl.simulate(chart, process, reps=RUNS, rng=seed).lengths
    for t in range(1, 6):
        test = stats.binomtest(int((lengths == t).sum()), len(lengths), (firsts == t).mean())
        assert test.pvalue > 1e-4
