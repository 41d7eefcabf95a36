"""Linear charts of normal data, against published values, other methods and simulation."""

import math

import numpy as np
import pytest
from scipy import stats

import exactrl as rl
from exactrl.numerics._precision import Precision
from exactrl.solvers.fast._hook import general_route
from exactrl.solvers.linear_gaussian import (
    LinearStep,
    LinearSystem,
    NormalState,
    ewma_on,
    linear_run_length,
)
from exactrl.statistics._dependence import DependentPoints, MeanAndScale

TIMES = [{}, {"tau": 3}, {"start": "conditional"}, {"start": "cyclical"}]


def on(model, lam, L, shift=0, scale=1, sided="two", **when):
    points = DependentPoints.of_means(model, 1, MeanAndScale(shift, scale), **when)
    limit = L * math.sqrt(lam / (2 - lam))
    return ewma_on(points, lam, None if sided == "upper" else -limit, limit)


def unit_ar1(phi):
    return rl.ARMA([phi], sigma2=1 - phi**2)


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("phi", "lam", "L", "shift", "arl"),
    [
        (0.5, 1, 3, 0, 396.280530714),  # these two are also those of spc's xshewhart.ar1.arl
        (0.5, 1, 3, 1, 54.3466905995),
        (0.3, 0.1, 2.7, 0, 98.0233251474),  # and these are from Chebyshev collocation
        (0.3, 0.1, 2.7, 1, 10.1420104336),
    ],
)
def test_reference_values(phi, lam, L, shift, arl):
    assert on(unit_ar1(phi), lam, L, shift).mean() == close(arl)
    with general_route():
        assert on(unit_ar1(phi), lam, L, shift).mean() == close(arl)


@pytest.mark.parametrize("shift", [0, 1.5])
def test_the_shortcut_for_a_shewhart_arl_agrees_with_the_general_route(shift):
    chart, process = rl.Shewhart(L=2.7), rl.ARMA([-0.6], sigma2=0.8, mean=0.1)
    quick = chart.arl(shift, process=process)
    with general_route():
        assert quick == close(chart.run_length(shift, process=process).mean())


@pytest.mark.parametrize("when", TIMES, ids=str)
@pytest.mark.parametrize("lam", [0.2, 1])
def test_independent_data_give_the_usual_values(lam, when):
    ours = on(rl.ARMA([0]), lam, 2.8, 0.5, 1.2, **when)
    usual = rl.EWMA(lam, 2.8).run_length(0.5, scale=1.2, **when)
    assert "Hermite" not in ours.method
    assert [ours.mean(), ours.std()] == close([usual.mean(), usual.std()])
    assert ours.pmf([1, 2, 30, 2000]) == close(usual.pmf([1, 2, 30, 2000]))
    assert ours.ppf(0.9) == usual.ppf(0.9)


@pytest.mark.parametrize(("L", "sided"), [(7, "two"), (2.5, "upper"), (7, "upper")])
def test_long_runs_and_one_limit_keep_their_digits(L, sided):
    """A correlation of 1e-13 changes no digit, but it takes the route for two states."""
    ours = on(rl.ARMA([1e-13]), 0.3, L, sided=sided)
    assert "Hermite" in ours.method
    barrier = {"barrier": None} if sided == "upper" else {}
    assert ours.mean() == close(rl.EWMA(0.3, L, sided=sided, **barrier).arl())


class LastTwoValues:
    """Nystrom's method for z'' = first z' + second z + sd a + mean, on pairs of nodes."""

    def __init__(self, first, second, sd, limit, size=56):
        nodes, weights = np.polynomial.legendre.leggauss(size)
        self.z, self.weights, self.limit = limit * nodes, limit * weights, limit
        self.centres, self.sd = second * self.z[:, None] + first * self.z, sd

    def law(self, masses, mean, count):
        """P(T = t) from t = 3 on, and the masses that are then left."""
        centres = self.centres + mean
        kernel = stats.norm.pdf(self.z, centres[..., None], self.sd) * self.weights
        exits = stats.norm.sf(self.limit, centres, self.sd)
        exits += stats.norm.cdf(-self.limit, centres, self.sd)
        pmf = []
        for _ in range(count):
            pmf.append((masses * exits).sum())
            masses = np.einsum("ij,ijk->jk", masses, kernel)
        return np.array(pmf), masses


@pytest.mark.parametrize(
    ("phi", "L", "shift"), [(0.5, 4, 0), (-0.5, 2, 0.3), (0.4, 3, 3), (0.3, 9, 0)]
)
def test_the_ewma_of_ar1_data_is_itself_ar2(phi, L, shift):
    """The far tail after a large shift, and a signal as rare as 1e-12, are both included."""
    lam = 0.4
    chain = LastTwoValues(1 - lam + phi, -(1 - lam) * phi, lam, L * math.sqrt(lam / (2 - lam)))
    z, weights = chain.z, chain.weights
    first = stats.norm.pdf(z, lam * shift, lam / math.sqrt(1 - phi**2)) * weights
    centres = (1 - lam + phi) * z + lam * (1 - phi) * shift
    masses = first[:, None] * stats.norm.pdf(z, centres[:, None], lam) * weights
    pmf, _ = chain.law(masses, lam * (1 - phi) * shift, 98)
    steps = np.array([3, 4, 10, 100])
    assert on(rl.ARMA([phi]), lam, L, shift).pmf(steps) == close(pmf[steps - 3])


@pytest.mark.parametrize("start", ["conditional", "cyclical"])
def test_steady_states_of_a_double_ewma(start):
    lam, limit, shift = 0.5, 1.0, 0.4
    v = 1 - lam
    A, b = np.array([[v, lam * v], [0, v]]), np.array([lam**2, lam])
    before, final = LinearStep(A, b, 0 * b), LinearStep(A, b, shift * b)
    system = LinearSystem(NormalState.at([0, 0]), final, -limit, limit, before, start)
    chain = LastTwoValues(2 * v, -(v**2), lam**2, limit)
    z, weights = chain.z, chain.weights

    def second_step(first, mean):
        return first[:, None] * stats.norm.pdf(z, 2 * v * z[:, None] + mean, lam**2) * weights

    def points_left(masses):
        pmf, _ = chain.law(masses, lam**2 * shift, 900)
        return pmf @ np.arange(1, 901)

    aged_one = stats.norm.pdf(z, 0, lam**2) * weights
    masses = second_step(aged_one, 0)
    older = 0 * masses
    for _ in range(6):
        for _ in range(10):
            older, (_, masses) = older + masses, chain.law(masses, 0, 1)
    if start == "conditional":
        expected = points_left(masses / masses.sum())
    else:
        older += masses * masses.sum() / chain.law(masses, 0, 1)[0][0]
        mean = lam**2 * shift
        first = stats.norm.pdf(z, mean, lam**2) * weights
        from_start = 1 + first.sum() + points_left(second_step(first, mean))
        from_one = aged_one.sum() + points_left(second_step(aged_one, mean))
        expected = (from_start + from_one + points_left(older)) / (1 + aged_one.sum() + older.sum())
    assert linear_run_length(system).mean() == close(expected)


def test_a_smooth_statistic_keeps_its_rare_early_signals():
    """So early that almost no run has ended, a signal is as likely as with no stopping."""
    lam, v = 0.15, 0.85
    A, b = np.array([[v, lam * v], [0, v]]), np.array([lam**2, lam])
    ours = linear_run_length(
        LinearSystem(NormalState.at([0, 0]), LinearStep(A, b, 0 * b), -0.5, 0.5)
    )
    assert "last two values" in ours.method
    sds = lam**2 * np.array([1, math.hypot(1, 2 * v)])
    assert ours.pmf([1, 2, 20])[:2] == close(2 * stats.norm.sf(0.5 / sds))


def test_the_mean_of_three_has_two_more_states():
    """Its first signals are those of a normal vector, whose chances SciPy integrates."""
    A, b = np.array([[0, 1, 1], [0, 0, 0], [0, 1, 0.0]]), np.array([1, 1, 0.0])
    initial = NormalState(np.zeros(3), np.eye(3)[:, 1:])
    ours = linear_run_length(LinearSystem(initial, LinearStep(A, b, 0 * b), -4, 4))
    covariance = np.maximum(3 - abs(np.arange(4) - np.arange(4)[:, None]), 0)
    law = stats.multivariate_normal(cov=covariance, seed=1)
    assert ours.sf(4) == pytest.approx(law.cdf([4] * 4, lower_limit=[-4] * 4), abs=3e-5)


@pytest.mark.parametrize(
    ("model", "lam", "change"),
    [
        (rl.ARMA([0.5, -0.3]), 1, {"shift": 1}),
        (rl.ARMA([0.3, 0.1]), 0.4, {"shift": 0.7}),
        (rl.ARMA([], [0.6]), 1, {"shift": 1, "scale": 1.3, "tau": 4}),
        (rl.ARMA([0.7], [0.3], mean=0.2), 1, {"shift": 0.5, "drift": 0.1, "tau": 2}),
        (rl.ARMA([0.7], [0.3], 0.8), 0.3, {"shift": 0.5, "scale": 1.3, "tau": 5}),
        (rl.ARMA([0.4]), 0.3, {"drift": 0.1}),
        (rl.ARMA([0.4]), 0.3, {"shift": 0.5, "sided": "upper"}),
        (rl.ARMA([-0.6]), 1, {"shift": 0.5, "sided": "upper"}),
    ],
    ids=str,
)
def test_simulation_agrees(model, lam, change):
    sided = change.get("sided", "two")
    chart = rl.EWMA(lam, 2.8, sided=sided, **({"barrier": None} if sided == "upper" else {}))
    ours = on(model, lam, 2.8, **change)
    conditions = {name: value for name, value in change.items() if name != "sided"}
    runs = rl.simulate(chart, model, **conditions, reps=40_000, rng=1, workers=1)
    assert abs(runs.mean() - ours.mean()) < 4 * runs.stderr
    assert runs.cdf(3) == pytest.approx(ours.cdf(3), abs=0.01)


def test_what_is_out_of_reach_is_refused():
    points = DependentPoints.of_means(rl.ARMA([0.5]), 1, MeanAndScale(0, 1))
    with pytest.raises(rl.AccuracyError, match="double precision only"):
        ewma_on(points, 0.1, -1, 1, 0, Precision(20))
    with pytest.raises(rl.AccuracyError, match="4 real states.*simulate"):
        on(rl.ARMA([0.3, 0.2, 0.1]), 0.1, 3)
    with pytest.raises(rl.AccuracyError, match="simulate"):
        on(rl.ARMA([0.999]), 0.01, 300).mean()
    with pytest.raises(rl.AccuracyError, match="range of a float"):
        on(rl.ARMA([0.5]), 1, 60).mean()
    with pytest.raises(rl.AccuracyError, match="never end"):
        on(rl.ARMA([0.5]), 0.2, 3, sided="upper", drift=-0.1)
