"""Two real states and dependent data, against references, other solvers and vectorised loops."""

import math

import pytest
import update_rules as rules
from scipy import integrate, stats

import exactrl as rl
from exactrl.schemes._cusum import CusumRule
from exactrl.schemes._modes import trace
from exactrl.solvers import _several_states as several
from exactrl.statistics._dependence import DependentPoints, MeanAndScale

TEN_DIGITS = {"rel": 1e-10, "abs": 0}


def ar1(phi, shift=0, scale=1, n=1, **when):
    model = rl.ARMA(phi=[phi], sigma2=1 - phi**2)
    return DependentPoints.of_means(model, n, MeanAndScale(shift, scale), **when)


def agrees(length, simulated):
    return abs(length.mean() - simulated.mean()) < 4 * simulated.stderr


@pytest.fixture
def without_linear_solver(monkeypatch):
    monkeypatch.setattr(several, "as_linear", lambda traced: None)


class TwoAverages(rl.RecursiveChart):
    def start(self):
        return 0, 0

    def update(self, state, x):
        slow, quick = 0.7 * state[0] + 0.3 * x, 0.3 * state[1] + 0.7 * x
        return (slow, quick), slow > 0.9 or quick > 1.8


class ProductOfNeighbours(rl.RecursiveChart):
    """Its kinks lie on curves, which no panels follow."""

    def start(self):
        return 0, 0

    def update(self, state, x):
        s, last = state
        s = max(0, s / 2 + x * (1 + last / 4) - 0.5)
        return (s, max(-2, min(x, 2))), s > 2


def test_the_double_ewma_has_the_values_that_were_computed_elsewhere():
    assert rl.DoubleEWMA(0.2, 2.5).arl([0, 1]) == pytest.approx(
        [352.14918761, 9.91839025436], rel=1e-10
    )


@pytest.mark.parametrize("when", [{}, {"tau": 3}, {"start": "conditional"}, {"start": "cyclical"}])
def test_the_general_solver_agrees_with_the_linear_one(when, monkeypatch):
    def figures():
        length = rl.DoubleEWMA(0.6, 2).run_length(0.7, **when)
        return [length.mean(), length.std(), length.sf(4)], length

    linear, _ = figures()
    monkeypatch.setattr(several, "as_linear", lambda traced: None)
    general, length = figures()
    assert abs(general[0] - linear[0]) <= length.error + 1e-10 * linear[0]
    assert general == pytest.approx(linear, rel=1e-6 if "only" in length.method else 1e-10)


@pytest.mark.parametrize("when", [{}, {"tau": 1}, {"start": "conditional"}, {"start": "cyclical"}])
@pytest.mark.parametrize(
    ("chart", "setting", "value"),
    [
        (rl.MovingAverage(3, 2.5), "_several_states.MAX_REMEMBERED", 0),
        (rl.DoubleEWMA(0.3, 2.5), "linear_gaussian._law._HIGH_DEGREE", 0),
    ],
    ids=["window", "last two values"],
)
def test_the_special_linear_methods_agree_with_hermite_polynomials(
    chart, setting, value, when, monkeypatch
):
    usual = chart.run_length(1, scale=1.2, **when)
    monkeypatch.setattr(f"exactrl.solvers.{setting}", value)
    other = chart.run_length(1, scale=1.2, **when)
    assert usual.method != other.method or when == {"start": "cyclical"}
    for measure in (lambda T: T.mean(), lambda T: T.std(), lambda T: T.cdf(3)):
        assert measure(usual) == pytest.approx(measure(other), **TEN_DIGITS)


@pytest.mark.parametrize("chart", [rl.MovingAverage(4, 2.8), rl.DoubleEWMA(0.1, 2.3)], ids=repr)
def test_charts_that_only_the_special_methods_reach_agree_with_simulation(chart):
    assert agrees(chart.run_length(1), rl.simulate(chart, shift=1, reps=10**5, rng=1))


def test_a_moving_average_of_two_is_the_chart_of_one_state():
    assert rl.MovingAverage(2, 8**0.5).arl(1) == pytest.approx(16.8926922126, **TEN_DIGITS)
    assert rl.MovingAverage(1, 3).arl() == pytest.approx(rl.Shewhart().arl(), **TEN_DIGITS)


def test_a_long_window_is_refused_and_simulated():
    chart = rl.MovingAverage(5, 2)
    with pytest.raises(rl.AccuracyError, match="simulate"):
        chart.arl()
    assert rl.simulate(chart, shift=2, reps=200, rng=1).mean() < 8


def test_an_ewma_on_ar1_data(without_linear_solver):
    length = several.rule_on_process(trace(rules.PlainEWMA(0.1, 2.7)), 1, ar1(0.3))
    assert length.mean() == pytest.approx(98.0233251474, **TEN_DIGITS)
    assert "only" not in length.method


@pytest.mark.parametrize(("shift", "simulated", "stderr"), [(0, 224.19, 0.15), (1, 12.861, 0.006)])
def test_an_upper_cusum_on_ar1_data(shift, simulated, stderr):
    length = several.rule_on_process(trace(rules.UpperCUSUM(0.5, 6)), 1, ar1(0.4, shift))
    assert abs(length.mean() - simulated) < 3 * stderr


def test_the_two_sums_of_a_cusum_add_on_dependent_data_too():
    traced = trace(CusumRule((-0.5, 0.5), (3, 3), (1, 1)))
    length = several.rule_on_process(traced, 1, ar1(-0.3, 0.5), additive=True)
    chart = rl.CUSUM(0.5, 3, head_start=1)
    assert agrees(length, rl.simulate(chart, rl.ARMA([-0.3], sigma2=0.91), 0.5, reps=10**5, rng=1))
    almost_independent = several.rule_on_process(traced, 1, ar1(1e-13, 0.5), additive=True)
    assert almost_independent.mean() == pytest.approx(chart.arl(0.5), **TEN_DIGITS)


def test_a_cusum_with_unequal_limits():
    assert abs(rl.CUSUM(0.25, (4, 8)).arl(1) - 11.388) < 3 * 0.003
    # Just past the largest difference at which the sums add, the two methods must meet.
    apart, adding = (rl.CUSUM(0.5, (2, h)).run_length(0.3) for h in (3 + 1e-11, 3))
    assert "two real states" in apart.method and "two real states" not in adding.method
    assert apart.mean() == pytest.approx(adding.mean(), **TEN_DIGITS)


@pytest.mark.parametrize("chart", [TwoAverages(), ProductOfNeighbours()], ids=repr)
def test_awkward_updates_agree_with_simulation(chart):
    assert agrees(chart.run_length(0.8), rl.simulate(chart, shift=0.8, reps=10**5, rng=1))


def test_a_result_with_fewer_digits_says_so_and_shows_only_those():
    length = ProductOfNeighbours().run_length(0.8)
    assert "digits only" in length.method
    assert 1e-10 < length.error / length.mean() <= 1e-6
    assert len(repr(length.mean())) <= 12
    with pytest.raises(rl.AccuracyError, match="floats only"):
        ProductOfNeighbours().arl(digits=12)


def test_runs_rules_on_ar1_data():
    plain = rl.Shewhart()._scheme()
    for shift, known in ((0, 396.280530714), (1, 54.3466905995)):  # spc agrees with both
        length = several.runs_rules_on_process(plain, ar1(0.5, shift))
        assert length.mean() == pytest.approx(known, **TEN_DIGITS)


def test_two_in_a_row_at_the_second_point_is_a_bivariate_normal_probability():
    length = several.runs_rules_on_process(rl.Shewhart("2-of-2@1")._scheme(), ar1(0.6))
    one_side = integrate.quad(
        lambda x: stats.norm.pdf(x) * stats.norm.sf((1 - 0.6 * x) / 0.8), 1, 12, epsrel=1e-13
    )[0]
    assert length.pmf([1, 2]) == pytest.approx([0, 2 * one_side], **TEN_DIGITS)


@pytest.mark.parametrize("when", [{"tau": 4}, {"drift": 0.05}])
def test_the_means_of_an_arma_process_under_runs_rules(when):
    chart, model = rl.Shewhart("we", n=3), rl.ARMA([0.7], [0.4], 0.5, mean=0.1)
    points = DependentPoints.of_means(model, 3, MeanAndScale(0.3, 1.1), **when)
    length = several.runs_rules_on_process(chart._scheme(), points)
    assert agrees(length, rl.simulate(chart, model, 0.3, scale=1.1, reps=50_000, rng=1, **when))


@pytest.mark.parametrize("start", ["zero", "conditional", "cyclical"])
def test_a_finite_chart_on_almost_independent_data(start):
    chart = rl.RunSum((0, 1, 2, 4), 4)
    length = several.rule_on_process(trace(chart), 1, ar1(1e-13, 1, start=start))
    assert length.mean() == pytest.approx(chart.arl(1, start=start), **TEN_DIGITS)
    assert math.isclose(length.std(), chart.run_length(1, start=start).std(), rel_tol=1e-10)
