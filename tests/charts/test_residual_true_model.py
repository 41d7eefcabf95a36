"""The residual EWMA when the data follow another model, and over the models that users fit."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats
from scipy.interpolate import interpn
from support import ROOT

import exactrl as rl
from exactrl import ARMA, ResidualEWMA

TRUE = ARMA([0.87], [0.48])
EXAMPLE = ResidualEWMA(ARMA([0.909], [0.652], 1.007, 75), 0.05, 2.616)
FITTED = ResidualEWMA(ARMA([0.5], nobs=100), 0.2, 2.86)


def standard(model, lam=0.3, L=2.8):
    return ResidualEWMA(model, lam, L, kind="standard")


@pytest.mark.parametrize(
    ("chart", "process", "arl", "rel"),
    [
        (standard(ARMA([0.4]), 0.1, 2.814), ARMA([0.5]), 204.889373095, 1e-10),
        (standard(ARMA([0.85]), 0.1, 2.814), "arma(0.9)", 164.31392776, 1e-10),
        (replace(EXAMPLE, kind="standard"), TRUE, 240.907862, 3e-9),
        (EXAMPLE, TRUE, 447.610266, 3e-9),
    ],
)
def test_reference_values(chart, process, arl, rel):
    assert chart.arl(process=process) == pytest.approx(arl, rel=rel)


@pytest.mark.parametrize("when", [{}, {"tau": 7}, {"start": "conditional"}], ids=str)
@pytest.mark.parametrize("true_theta", [0.3, 0.3 + 1e-12])
def test_a_right_model_gives_independent_residuals(true_theta, when):
    """The other route follows the fault signature in one state, by Nystrom's method."""
    chart = standard(ARMA([0.7], [0.3], 2, mean=5))
    ours = chart.run_length(1.5, process=ARMA([0.7], [true_theta], 2 + 1e-13, mean=5), **when)
    other = chart.run_length(1.5, **when)
    assert ours.method != other.method
    assert ("Hermite" in ours.method) == (true_theta != 0.3)
    assert [ours.mean(), ours.sf(20)] == pytest.approx([other.mean(), other.sf(20)], rel=1e-10)


def test_white_noise_gives_the_usual_ewma():
    ours = standard(ARMA([0]), 0.1).arl(0.5, process="normal", scale=1.2, drift=0.01)
    assert ours == pytest.approx(rl.EWMA(0.1, 2.8).arl(0.5, scale=1.2, drift=0.01), rel=1e-10)


@pytest.mark.parametrize(
    ("model", "process", "change"),
    [
        (ARMA([0.4]), ARMA([0.6], sigma2=1.3), {"shift": 1, "scale": 1.4}),
        (ARMA([], [0.5]), ARMA([], [0.3]), {"shift": 0.4, "tau": 6}),
        (ARMA([0.6], [0.2], mean=10), ARMA([0.7], [0.4], mean=10.3), {"shift": -2}),
        (ARMA([0.6], [0.3]), ARMA([0.5]), {"drift": 0.2, "scale": 0.8, "tau": 3}),
        (ARMA([0.6], [0.3]), None, {"drift": 0.3}),
        (ARMA([0.2]), stats.norm(0.3, 1.5), {}),
        (ARMA([0.5, 0.2]), ARMA([0.5, 0.2], sigma2=2), {"shift": 1}),
    ],
)
def test_simulation_agrees(model, process, change):
    assert rl.cross_validate(standard(model), process=process, **change, reps=40_000, rng=1)


def test_refusals():
    with pytest.raises(rl.AccuracyError, match="double precision"):
        EXAMPLE.run_length(process=TRUE, digits=20)
    for process in "t(4)", rl.ARMAProcess(TRUE, "t(4)"), ARMA([0.5, 0.2, 0.1]):
        with pytest.raises(rl.AccuracyError, match="simulate"):
            EXAMPLE.run_length(process=process)
    with pytest.raises(rl.AccuracyError, match=r"AR\(1\)"):
        EXAMPLE.conditional_arl()
    with pytest.raises(rl.AccuracyError, match="well enough"):
        ResidualEWMA(ARMA([0.99], nobs=50)).conditional_arl()
    with pytest.raises(ValueError, match="nobs"):
        standard(ARMA([0.5])).conditional_arl()
    with pytest.raises(ValueError, match="nobs"):
        ResidualEWMA.design(guarantee=0.9)


def test_the_command_takes_the_process(command):
    line = "table residual-ewma --phi 0.4 --L 2.814 --kind standard --process arma(0.5),arma(0.4)"
    _, output, _ = command(line + " --format csv")
    assert "204.88937" in output
    assert "499.57955" in output


def test_verify_judges_the_second_table(tmp_path):
    header, *rows = (ROOT / "tables/published/apley-table-2.csv").read_text().splitlines()
    (tmp_path / "part.csv").write_text("\n".join([header, rows[10], rows[-3], rows[-1]]))
    assert list(rl.verify(tmp_path / "part.csv")["verdict"]) == ["agrees", "wrong", "agrees"]


def fit_many(series):
    """Each row's maximum-likelihood phi, mean and variance, by bisecting the profile's slope."""
    n, ends = series.shape[1], series[:, [0, -1]]
    total, squares = series.sum(axis=1), (series**2).sum(axis=1)
    products = (series[:, 1:] * series[:, :-1]).sum(axis=1)

    def profile(r):
        weight = (1 - r) * (n - 2) + 2
        mean = ((1 - r) * total + r * ends.sum(axis=1)) / weight
        rest = squares + r * r * (squares - (ends**2).sum(axis=1)) - 2 * r * products
        rest -= (1 - r) * weight * mean**2
        return np.log(1 - r * r) - n * np.log(rest), mean, rest / n

    r = np.zeros(len(series))
    for step in 0.5 ** np.arange(1, 22):
        r += np.where(profile(r + 1e-8)[0] > profile(r)[0], step, -step)
    return r, *profile(r)[1:]


def test_the_law_of_the_estimates_is_that_of_fresh_fits():
    noise = np.random.default_rng(1).standard_normal((40_000, 100))
    noise[:, 0] /= math.sqrt(1 - 0.5**2)
    series = signal.lfilter([1], [1, -0.5], noise)
    r, mean, variance = fit_many(series)
    first = ARMA.fit(series[0], (1, 0))
    assert [*first.phi, first.mean, first.sigma2] == pytest.approx(
        [r[0], mean[0], variance[0]], abs=1e-3
    )

    arls = FITTED.conditional_arl()
    law = arls._law
    grid = law._fit.r, law._fit.errors, law._sigmas
    users = np.column_stack([r, abs(mean) / law._fit._standard_error, np.sqrt(variance)])
    each = np.exp(interpn(grid, law._table, users, bounds_error=False, fill_value=None))
    for i in range(4):
        own = replace(FITTED, model=ARMA([r[i]], [], variance[i], 100, mean=mean[i]))
        assert each[i] == pytest.approx(own.arl(process=ARMA([0.5])), rel=0.02)
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    assert arls.cdf(np.quantile(each, levels)) == pytest.approx(levels, abs=0.01)
    assert arls.sf(arls.ppf(0.1)) == pytest.approx(0.9, abs=1e-5)


def test_a_guaranteed_design_protects_its_share():
    chart = ResidualEWMA.design(FITTED.model, 0.2, arl0=200, guarantee=0.9)
    assert 0.9 <= chart.conditional_arl().sf(200) < 0.90001
    assert chart.L > ResidualEWMA.design(FITTED.model, 0.2, arl0=200).L


def test_many_values_leave_the_nominal_arl_and_few_an_infinite_mean():
    chart = ResidualEWMA(None, 0.5, 3, order=(1, 0))
    arls = chart.conditional_arl(process="arma(0.3)", reference=20_000)
    assert [arls.mean(), arls.median()] == pytest.approx([rl.EWMA(0.5, 3).arl()] * 2, rel=0.005)
    assert arls.std() == pytest.approx((arls.ppf(0.8413) - arls.ppf(0.1587)) / 2, rel=0.02)
    assert ResidualEWMA(ARMA([0.5], nobs=25), 0.1, 3).conditional_arl().mean() == math.inf
