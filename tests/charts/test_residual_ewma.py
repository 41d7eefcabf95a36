"""Apley (2002)."""

import json
import math
from fractions import Fraction

import numpy as np
import plain
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import linalg, signal
from support import agrees, close, published

import exactrl as rl
from exactrl import ARMA, ResidualEWMA

phi, theta, v, n = sympy.symbols("phi theta v n")
EXAMPLE = ResidualEWMA(ARMA([0.909], [0.652], sigma2=1.007, nobs=75), lam=0.05, L=2.616)


def same(left, right):
    return sympy.cancel(sympy.together(left - right)) == 0


def with_roots(roots):
    polynomial = [Fraction(1)]
    for root in roots:
        polynomial = np.convolve(polynomial, [1, -Fraction(str(root))])
    return [-c for c in polynomial[1:]]


def test_table_1_agrees_but_for_one_cell():
    wrong = []
    for row in published("apley-table-1.csv"):
        model = ARMA([row["phi"]], [row["theta"]], nobs=int(row["nobs"]))
        chart = ResidualEWMA(model, row["lam"], row["L"])
        assert agrees(chart.standard_limit, row["standard_limit"])
        if not agrees(chart.limit, row["limit"]):
            wrong.append((chart.lam, model.nobs, *model.phi, *model.theta, round(chart.limit, 5)))
    assert wrong == [(0.05, 100, 0.8, 0.4, 0.43846)]


@pytest.mark.parametrize(
    ("ar", "ma", "lam", "percent"),
    [
        ([0.95], [0.7], 0.02, "15.5"),
        ([0.95], [0.7], 0.3, "3.9"),
        ([0.8], [0.4], 0.02, "5.1"),
        ([0.8], [0.4], 0.3, "2.6"),
        ([0.95], [], 0.05, "9.3"),
        ([0.95] * 5, [], 0.05, "40.6"),
        ([0.5], [], 0.05, "1.4"),
        ([0.5] * 5, [], 0.05, "6.8"),
    ],
)
def test_figures_1_and_3(ar, ma, lam, percent):
    chart = ResidualEWMA(ARMA(with_roots(ar), ma, nobs=100), lam)
    assert agrees(100 * chart.relative_increase(), percent)


def test_the_observations_needed():
    """The paper's thresholds are 325.4 and 76.99, which it gives as 325 and 77."""
    for lam, needed in (0.02, 326), (0.3, 77), (1, 20):
        assert ResidualEWMA(ARMA([0.95], [0.7]), lam).nobs_needed(0.05) == needed
        fewer, enough = (
            ResidualEWMA(ARMA([0.95], [0.7], nobs=k), lam) for k in (needed - 1, needed)
        )
        assert fewer.relative_increase() >= 0.05 > enough.relative_increase()


def test_the_example_of_section_5():
    assert agrees(EXAMPLE.limit, "0.4678708794")
    assert agrees(EXAMPLE.standard_limit, "0.4203588269")
    assert agrees(EXAMPLE.variance(), "0.0320")
    assert agrees(EXAMPLE.standard_variance(), "0.0258")
    assert agrees(EXAMPLE.true_variance(ARMA([0.87], [0.48])), "0.0328219224")
    assert agrees(EXAMPLE.fault_signature(2.5)[-1], "0.65")
    assert close(
        EXAMPLE.limits(digits=60).widened, EXAMPLE.limits(exact=True).widened.evalf(80), 60
    )


def test_five_cascaded_processes_where_plain_floats_fail():
    chart = ResidualEWMA(ARMA(with_roots([0.95] * 5), nobs=100), 0.05)
    for method in "any-order", "lyapunov", "impulse":
        assert agrees(chart.variance(method) / chart.standard_variance(), "1.975641025641")


ROOTS = st.lists(st.sampled_from([-0.9, -0.3, 0.1, 0.5, 0.8, 0.95]), max_size=4)


@settings(max_examples=40)
@given(ROOTS, ROOTS, st.sampled_from([1, 0.5, 0.2, 0.05]), st.booleans())
def test_the_routes_agree(ar, ma, lam, own):
    assume(not set(ar) & set(ma))
    size = len(ar) + len(ma)
    cov = (np.eye(size) + 1) / 500 if own else None
    chart = ResidualEWMA(ARMA(with_roots(ar), with_roots(ma), 2, 80, cov=cov), lam)
    exact = chart.variance("lyapunov", exact=True)
    assert own or chart.variance("any-order", exact=True) == exact
    assert max(len(ar), len(ma)) > 1 or chart.variance("first-order", exact=True) == exact
    assert close(chart.variance("impulse", digits=25), exact, 25)
    for terms in 5, 60:
        part = chart.impulse_sum(terms, exact=True)
        assert 0 <= exact - part.variance <= part.bound


@pytest.mark.parametrize("model", [ARMA([0.9995], [-0.5], nobs=50), ARMA([1.8, -0.998], nobs=50)])
def test_roots_near_the_unit_circle(model):
    chart = ResidualEWMA(model, 0.1)
    assert close(chart.variance("impulse"), chart.variance("lyapunov"), 13)
    with pytest.raises(rl.AccuracyError, match="lyapunov"):
        ResidualEWMA(ARMA([0.9999999], nobs=50)).variance("impulse")


def test_equations_15_and_16_from_the_impulse_response():
    """g_j is a sum of geometric sequences, so that each product of two sums to 1 / (1 - xy)."""
    a, b, c = sympy.symbols("a b c")
    by_phi, by_theta = (
        {v: -1 / (v - phi), phi: 1 / (v - phi)},
        {v: 1 / (v - theta), theta: -1 / (v - theta)},
    )
    B = sympy.Symbol("B")
    assert same(sum(w / (1 - x * B) for x, w in by_phi.items()), -B / (1 - v * B) / (1 - phi * B))

    def total(g, h):
        return sum(w * u / (1 - x * y) for x, w in g.items() for y, u in h.items())

    squares = (
        a * total(by_phi, by_phi) + b * total(by_theta, by_theta) + 2 * c * total(by_phi, by_theta)
    )
    derived = (1 - v) ** 2 * (1 / (1 - v * v) + squares)
    general = ResidualEWMA(ARMA([phi], [theta], cov=[[a, c], [c, b]]), 1 - v)
    assert same(general.variance("first-order"), derived)
    assert same(general.variance("lyapunov"), derived)
    usual = ResidualEWMA(ARMA([phi], [theta], nobs=n), 1 - v)
    S = usual.model.covariance()
    equation_16 = (
        (1 - v) / (1 + v) * (1 + sum((1 + v * x) / (n * (1 - v * x)) for x in (phi, theta)))
    )
    assert same(derived.subs({a: S[0, 0], b: S[1, 1], c: S[0, 1]}), equation_16)
    assert same(usual.variance("first-order"), equation_16)


@pytest.mark.parametrize(
    ("p", "q"), [(1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (3, 0), (2, 1), (2, 2)]
)
def test_the_any_order_form_is_an_identity(p, q):
    chart = ResidualEWMA(ARMA(sympy.symbols(f"a:{p}"), sympy.symbols(f"b:{q}"), nobs=n), 1 - v)
    assert chart.variance("any-order") == chart.variance("lyapunov")


def test_equations_8_to_10():
    assert same(ARMA([phi], nobs=n).covariance()[0], (1 - phi**2) / n)
    assert same(ARMA([], [theta], nobs=n).covariance()[0], (1 - theta**2) / n)
    ar, ma, both = 1 - phi**2, 1 - theta**2, 1 - phi * theta
    printed = (
        sympy.Matrix([[ar * both, ar * ma], [ar * ma, ma * both]]) * both / (n * (phi - theta) ** 2)
    )
    assert all(map(same, ARMA([phi], [theta], nobs=n).covariance(), printed))


def test_higher_orders_against_scipy():
    model, true = ARMA([0.5, 0.3, -0.2], [-0.4, 0.2], 2, 90), ARMA([0.6], [0.2, 0.3], 1.5)
    ar, ma = [1, -0.5, -0.3, 0.2], [1, 0.4, -0.2]
    A = linalg.block_diag(linalg.companion(ar), linalg.companion(ma))
    push = np.array([1, 0, 0, -1, 0])
    information = linalg.solve_discrete_lyapunov(A, np.outer(push, push))
    np.testing.assert_allclose(model.covariance(), np.linalg.inv(information) / 90, rtol=1e-10)
    x = signal.lfilter([1, -0.2, -0.3], [1, -0.6], np.eye(1, 2000)[0])
    z = signal.lfilter([0.2], [1, -0.8], signal.lfilter(ar, ma, x))
    chart = ResidualEWMA(model, 0.2)
    assert close(chart.true_variance(true), 1.5 * z @ z)
    assert chart.true_variance(model, exact=True) == chart.standard_variance(exact=True)
    np.testing.assert_allclose(
        chart.fault_signature(2, 30), signal.lfilter(ar, ma, [2] * 30), 1e-10
    )
    np.testing.assert_allclose(model.residuals(x[:40]), signal.lfilter(ar, ma, x[:40]), atol=1e-14)


def test_the_run_length_without_a_shift_or_a_model_is_the_ewmas():
    wide = rl.EWMA(0.05, 2.616 * EXAMPLE.limit / EXAMPLE.standard_limit)
    assert close(EXAMPLE.arl(), wide.arl())
    white = ResidualEWMA(ARMA(sigma2=4, nobs=50), 0.1, 2.8)
    for start in "zero", "conditional", "cyclical":
        assert close(white.arl(1, start=start), rl.EWMA(0.1, 2.8).arl(0.5, start=start))
    assert close(EXAMPLE.arl(1), EXAMPLE.arl(1, digits=13))


@pytest.mark.parametrize(
    "model", [EXAMPLE.model, ARMA([0.5, 0.3], [-0.6], 4, 100), ARMA([0.8], nobs=50)]
)
def test_the_run_length_under_a_shift_against_simulation(model):
    chart, reps = ResidualEWMA(model, 0.1, 2.5), 100_000
    ar, ma = ([1, *(-c for c in part)] for part in (model.phi, model.theta))
    x = (
        signal.lfilter(ma, ar, np.random.default_rng(0).normal(0, model.sigma2**0.5, (reps, 40)))
        + 2
    )
    out = np.abs(signal.lfilter([0.1], [1, -0.9], signal.lfilter(ar, ma, x))) > chart.limit
    length = chart.run_length(2)
    for t in 2, 5, 15, 40:
        p = length.cdf(t)
        assert abs(out[:, :t].any(axis=1).mean() - p) < 4 * math.sqrt(p * (1 - p) / reps)
    for row, signals in zip(x[:20], out, strict=False):
        assert [s.sample for s in chart.monitor(row).signals] == list(np.flatnonzero(signals) + 1)
    steps = np.arange(1, 8000)
    assert close(length.var(), length.pmf(steps) @ (steps - length.mean()) ** 2)


class TestFit:
    x = 1e6 + 1e3 * signal.lfilter([1, 0.5], [1, -0.7], np.random.default_rng(0).normal(size=1500))

    def test_signs_and_units(self):
        model = ARMA.fit(self.x, order=(1, 1))
        errors = np.sqrt(np.diag(model.covariance()))
        assert (abs(np.array([*model.phi, *model.theta]) - [0.7, -0.5]) < 4 * errors).all()
        assert model.sigma2 == pytest.approx(1e6, rel=4 * math.sqrt(2 / 1500))
        assert ARMA.fit(self.x, max_order=(1, 1)) == model

    def test_monitor_fits_and_warms_up_the_filter(self):
        run = ResidualEWMA(lam=0.1, order=(1, 1)).monitor(self.x[200:300] + 8e3, self.x[:200])
        whole = np.concatenate([self.x[:200], self.x[200:300] + 8e3])
        np.testing.assert_allclose(run.residuals, run.chart.model.residuals(whole)[200:])
        statistic = signal.lfilter([0.1], [1, -0.9], run.residuals)
        assert [s.sample for s in run.signals] == plain.beyond(statistic, run.chart.limit) != []
        _, *limits = plain.residual_ewma(self.x[:200], whole[200:], 1, 1, 0.1, run.chart.L)
        assert [run.chart.limit, run.chart.standard_limit] == pytest.approx(limits, rel=1e-4)
        ax = run.plot()
        levels = {abs(line.get_ydata()[0]) for line in ax.lines[1:-1]}
        assert levels == {0, run.chart.limit, run.chart.standard_limit}
        assert list(ax.figure.axes[1].lines[1].get_ydata()) == list(run.residuals)

    def test_a_gap_is_bridged_by_its_prediction(self):
        with pytest.warns(rl.DataWarning):
            assert ARMA([0.5]).residuals([4, None, 3], missing="skip").tolist() == [4, 2]

    def test_series_that_cannot_be_fitted(self):
        noise = np.random.default_rng(0).normal(size=300)
        for series, order, message in [
            (np.ones(50), None, "constant"),
            (noise[:8], None, "at least 10 values"),
            (np.arange(300) + noise, (1, 0), "not stationary"),
            (np.diff(noise, 2), (0, 1), "not invertible"),
        ]:
            with pytest.raises(ValueError, match=message):
                ARMA.fit(series, order)

    def test_series_a(self, data, command, tmp_path):
        x = np.loadtxt(data / "series_a.csv", delimiter=",", skiprows=1)[:, 1]
        model = ARMA.fit(x)
        estimates = [*model.phi, *model.theta, model.sigma2]
        assert estimates == pytest.approx([0.9086, 0.5757, 0.0977], abs=2e-4)
        line = "monitor residual-ewma {} --reference 100 --lam 0.05 --plot {} --format json"
        status, out, _ = command(line, data / "series_a.csv", tmp_path / "a.png")
        result = json.loads(out)
        assert (status, result["samples"], result["nobs"]) == (0, 97, 100)
        statistic, *limits = plain.residual_ewma(x[:100], x[100:], 1, 1, 0.05, 2.489686061)  # spc's
        assert [result["limit"], result["standard_limit"]] == pytest.approx(limits, rel=1e-4)
        assert result["signals"] == plain.beyond(statistic, limits[0])
        assert (tmp_path / "a.png").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"phi": [1]}, "not stationary"),
        ({"phi": [0.7, 0.3]}, "not stationary"),
        ({"theta": [0.5, -1.2]}, "not invertible"),
        ({"phi": [0.5], "theta": [0.5]}, "cancels"),
        ({"phi": with_roots([0.5, 0.5, 0.2]), "theta": with_roots([0.5, 0.5])}, "cancels"),
        ({"phi": [0.5], "cov": [[-1]]}, "semidefinite"),
        ({"phi": [0.5], "cov": np.eye(2)}, "1 by 1"),
        ({"sigma2": 0}, "sigma2 must be above 0"),
        ({"phi": [0.5]}, "needs nobs or cov"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(ValueError, match=message):
        ResidualEWMA(ARMA(**arguments)).variance()
