"""Charts side by side, against the chain of both states, a published value and simulation."""

import pickle

import mpmath
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import agrees

import exactrl as rl

MEAN_LIMIT = 0.345476571 * 5**0.5
KNOTH = rl.Joint(
    rl.EWMA(0.134, limits=(-MEAN_LIMIT, MEAN_LIMIT), n=5),
    rl.EWMA(0.1, limits=(None, 1.477977), statistic="variance", n=5, barrier=None),
)


def synthetic_matrix(p, memory):
    """The state is the number of points since the last that was beyond the limits."""
    matrix = np.zeros((memory + 1, memory + 1))
    for since in range(memory + 1):
        matrix[since, min(since + 1, memory)] = 1 - p
    matrix[memory, 0] = p
    return matrix


def synthetic_pair(memory):
    """The first has a constant hazard for so many points, which must not be taken for its tail."""
    variances = rl.Synthetic(2.5, 2, n=4, statistic="variance")
    return rl.Joint(rl.Synthetic(2.3, memory, n=4), variances)


def matrices(memory, shift, scale):
    means = stats.norm(2 * shift, scale)
    beyond = means.sf(2.3) + means.cdf(-2.3), stats.chi2(3).sf(3 * 2.5 / scale**2)
    return synthetic_matrix(beyond[0], memory), synthetic_matrix(beyond[1], 2)


def first_state(memory, start, tau):
    before = np.kron(*matrices(memory, 0, 1))
    state = np.eye(len(before))[0]
    if start == "cyclical":
        state = np.linalg.solve(np.eye(len(before)) - before.T, state)
    else:
        state = state @ np.linalg.matrix_power(before, 4096 if start == "conditional" else tau)
    return state / state.sum()


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0.5, 1.2), (0, 0.8)])
@pytest.mark.parametrize(
    ("memory", "start", "tau"),
    [(20, "zero", 0), (20, "zero", 7), (20, "conditional", 0), (3, "cyclical", 0)],
)
def test_against_the_chain_of_both_states(shift, scale, memory, start, tau):
    first, second = matrices(memory, shift, scale)
    both, state = np.kron(first, second), first_state(memory, start, tau)
    escape = np.eye(len(both)) - both
    visits = np.linalg.solve(escape.T, state)
    square = visits @ (2 * np.linalg.solve(escape, np.ones(len(both))) - 1)
    left = state @ np.linalg.matrix_power(both, 9)
    only_mean = visits @ np.kron(1 - first.sum(axis=1), second.sum(axis=1))
    pgf = 0.9 * state @ np.linalg.solve(np.eye(len(both)) - 0.9 * both, escape.sum(axis=1))
    length = synthetic_pair(memory).run_length(shift, scale=scale, start=start, tau=tau)
    found = [length.mean(), length.moment(2), length.sf(9), length.cdf(9), length.pmf(10)]
    right = [visits.sum(), square, left.sum(), 1 - left.sum(), left @ escape.sum(axis=1)]
    assert found == pytest.approx(right, rel=1e-10)
    assert length.causes(joint=True)["mean",] == pytest.approx(only_mean, rel=1e-10)
    assert length.pgf(0.9) == pytest.approx(pgf, rel=1e-10)


def test_knoths_value():
    length = KNOTH.run_length()
    assert agrees(length.mean(), "252.300")
    survival = np.prod([x.run_length().sf(np.arange(8000)) for x in KNOTH.charts], axis=0)
    assert length.mean() == pytest.approx(survival.sum(), rel=1e-10)
    assert length.median() == np.argmax(survival <= 0.5)
    assert sum(length.causes(joint=True).values()) == pytest.approx(1, rel=1e-10)


def test_digits_and_a_very_long_run():
    chart = rl.Joint(
        rl.Shewhart(L=7, n=3), rl.Shewhart(n=3, statistic="variance", limits=(None, 25))
    )
    with mpmath.workdps(60):
        right = 1 / (1 - mpmath.erf(7 / mpmath.sqrt(2)) * (1 - mpmath.exp(-25)))
        assert abs(chart.arl(digits=30) / right - 1) < 1e-30
    assert chart.arl() == pytest.approx(float(right), rel=1e-10)
    chart = rl.Joint(rl.EWMA(0.5, 2.5, n=3), rl.Shewhart(n=3, statistic="sd"))
    assert float(chart.arl(0.5, digits=16)) == pytest.approx(chart.arl(0.5), rel=1e-10)


def test_a_deviation_whose_square_no_float_holds():
    chart = rl.Joint(rl.Shewhart(n=4), rl.Shewhart(n=4, statistic="variance", limits=(None, 99)))
    assert chart.run_length(22).std() == pytest.approx(float(mpmath.ncdf(-41) ** 0.5), 1e-10, 0)


def test_the_everyday_pair_has_the_same_arl():
    chart = rl.Joint(rl.Shewhart("we", n=5), rl.Shewhart(n=5, statistic="range"))
    run = rl.monitor("xbar-r", np.random.default_rng(0).normal(size=(30, 5)), rules="we")
    assert chart.arl() == pytest.approx(run.arl0, rel=1e-10)


@pytest.mark.parametrize(
    "change", [{"shift": 0.3, "scale": 1.1}, {"drift": 0.02}, {"scale": 1.3, "tau": 10}]
)
def test_simulation_agrees(change):
    assert rl.cross_validate(KNOTH, **change, reps=20_000, rng=1)


def test_charts_that_are_not_independent_still_simulate():
    chart = rl.Joint(rl.EWMA(0.2, 2.5, varying=True), rl.Shewhart(L=3), rl.Shewhart(L=2.6))
    runs, same = rl.simulate(chart, shift=1, rng=1), rl.EWMA(0.2, 2.5, varying=True, shewhart=2.6)
    assert abs(runs.mean() - same.arl(1)) < 4 * runs.stderr
    assert chart.monitor([0.1, 2.8]).signals[-1].rule.startswith("chart 3")
    with pytest.raises(ValueError, match="not independent"):
        chart.arl()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rl.Joint(rl.Shewhart()), "two charts or more"),
        (lambda: rl.Joint(rl.Shewhart(n=4), KNOTH.charts[1]), "the same n"),
        (lambda: rl.Joint(rl.Shewhart(), rl.Hotelling(9, 2)), "have a statistic"),
        (lambda: rl.Joint(rl.Shewhart(), rl.AdaptiveShewhart(3, 1)), "cannot set a size"),
        (lambda: rl.Joint(rl.Shewhart(), rl.Shewhart(statistic="poisson(4)")), "joins only"),
        (lambda: KNOTH.arl(dist="t(5)"), "only for normal data"),
        (lambda: KNOTH.arl(reference=50), "use simulate"),
        (lambda: rl.Joint.design(arl0=370), "design each chart"),
        (lambda: KNOTH.arl(exact=True), "no formula"),
        (lambda: KNOTH.arl(start="cyclical", tau=3), "not both"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError, rl.AccuracyError), match=message):
        call()


def test_monitoring_saving_and_pickling(tmp_path):
    samples = np.random.default_rng(3).normal(10, 2, size=(70, 5))
    samples[50:] = 1.7 * samples[50:] - 5
    phase1, data = samples[:40], samples[40:]
    run, alone = KNOTH.monitor(data, phase1), [x.monitor(data, phase1) for x in KNOTH.charts]
    assert all(each.signals for each in alone)
    assert [x.sample for x in run.signals] == sorted(x.sample for y in alone for x in y.signals)
    assert run.to_frame().spread.tolist() == alone[1].statistic.tolist()
    assert len(run.plot(Figure().subplots()).figure.axes) == 2
    assert rl.monitor(KNOTH, data, phase1, reset=True).first_signal == run.first_signal
    KNOTH.monitor(data[:5], phase1).save(tmp_path / "run.json")
    resumed = rl.load(tmp_path / "run.json").resume(data[5:])
    assert (resumed.chart, resumed.signals) == (KNOTH, run.signals)
    assert pickle.loads(pickle.dumps(KNOTH)) == KNOTH
    length = synthetic_pair(2).run_length(1, start="cyclical")
    assert pickle.loads(pickle.dumps(length)).mean() == length.mean()
