"""The expected and the worst-case ARL, and the designs that make an ARL least."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import exactrl as rl
from exactrl.cli._main import main

EWMA = rl.EWMA(0.1, 2.7)


class PlainEwmaRule(rl.RecursiveChart):
    lam: float
    L: float
    upper_only: bool = False

    def start(self):
        return 0

    def update(self, z, x):
        z = (1 - self.lam) * z + self.lam * x
        size = z if self.upper_only else abs(z)
        return z, size > self.L * np.sqrt(self.lam / (2 - self.lam))


class HeadStartSum(rl.RecursiveChart):
    k: float
    h: float

    def start(self):
        return self.h / 2

    def update(self, s, x):
        s = max(0, s + x - self.k)
        return s, s > self.h


def test_expected_arl_over_a_range_and_its_uniform_law():
    assert EWMA.expected_arl((0.5, 2)) == pytest.approx(9.44770542770, rel=1e-10)
    assert EWMA.expected_arl(stats.uniform(0.5, 1.5)) == pytest.approx(9.44770542770, rel=1e-10)


def test_expected_arl_over_other_laws():
    x, w = np.polynomial.legendre.leggauss(300)
    arls = 1 / (stats.norm.cdf(-3 - 9 * x) + stats.norm.sf(3 - 9 * x))
    mean = 9 * w @ (arls * stats.norm(1, 0.7).pdf(9 * x))
    assert rl.Shewhart().expected_arl(stats.norm(1, 0.7)) == pytest.approx(mean, rel=1e-10)
    two = stats.rv_discrete(values=([0.5, 2], [0.25, 0.75]))
    assert EWMA.expected_arl(two) == pytest.approx(EWMA.arl([0.5, 2]) @ [0.25, 0.75])


def test_an_expected_arl_that_diverges_is_refused():
    with pytest.raises(rl.AccuracyError):
        rl.Shewhart(limits=(None, 3)).expected_arl(stats.norm(1, 1.5))


def test_worst_case_of_an_ewma_by_both_solvers():
    for chart in (EWMA, PlainEwmaRule(0.1, 2.7), rl.EWMA(0.1, 2.7, varying=True)):
        assert chart.arl(1, start="worst") == pytest.approx(13.5496183085, rel=1e-10)
    assert EWMA.arl([0, -1], start="worst") == pytest.approx([EWMA.arl(), 13.5496183085], rel=1e-10)


def test_worst_case_of_a_skewed_ewma_is_the_worst_head_start():
    def chart(head_start):
        return rl.EWMA(0.2, 2.5, n=5, statistic="variance", head_start=head_start)

    found = minimize_scalar(lambda x: -chart(x).arl(scale=1.3), bounds=(0.4108, 1))
    assert chart(1).arl(scale=1.3, start="worst") == pytest.approx(-found.fun, rel=1e-9)


@pytest.mark.parametrize(
    ("chart", "slowest"),
    [
        (rl.CUSUM(0.5, 4, head_start=2), rl.CUSUM(0.5, 4)),
        (rl.CUSUM(0.5, 4, head_start=3.5), rl.CUSUM(0.5, 4)),
        (HeadStartSum(0.5, 4), rl.CUSUM(0.5, 4, sided="upper")),
        (rl.ShiryaevRoberts(0.5, 200, head_start=20), rl.ShiryaevRoberts(0.5, 200)),
        (rl.EWMA(0.1, 2.7, sided="upper", head_start=1), rl.EWMA(0.1, 2.7, sided="upper")),
        (rl.Shewhart("we1,we2", head_start=[2.5]), rl.Shewhart("we1,we2")),
    ],
)
def test_the_worst_case_has_lost_its_head_start(chart, slowest):
    assert chart.arl(1, start="worst") == pytest.approx(slowest.arl(1), rel=1e-10)


def test_worst_case_of_counts():
    options = {"sided": "upper", "statistic": "poisson(4)"}
    worst = rl.CUSUM(5, 8, head_start=4, **options).arl(scale=1.5, start="worst")
    assert worst == pytest.approx(rl.CUSUM(5, 8, **options).arl(scale=1.5), rel=1e-10)


def test_a_chart_with_no_barrier_has_no_worst_state():
    assert rl.EWMA(0.1, 2.7, sided="upper", barrier=None).arl(1, start="worst") == math.inf
    with pytest.raises(rl.AccuracyError, match="no bound"):
        PlainEwmaRule(0.3, 2.7, upper_only=True).arl(1, start="worst")


@pytest.mark.parametrize("more", [{"digits": 20}, {"reference": 50}, {"tau": 3}])
def test_worst_case_refuses_what_it_cannot_do(more):
    with pytest.raises((rl.AccuracyError, ValueError), match="worst"):
        rl.EWMA(0.1, 2.7, n=5).arl(1, start="worst", **more)


def test_design_for_a_range():
    best = rl.EWMA.design(arl0=370, for_shift=(0.5, 2))
    assert best.lam == pytest.approx(0.11655, abs=1e-4)
    assert best.expected_arl((0.5, 2)) == pytest.approx(9.42261004, rel=1e-7)


@pytest.mark.parametrize("family", [rl.CUSUM, rl.ShiryaevRoberts])
def test_design_from_the_steady_state_beats_its_neighbours(family):
    best = family.design(arl0=100, for_shift=(0.5, 2), sided="upper", start="conditional")
    near = [family.design(best.k * x, arl0=100, sided="upper") for x in (0.99, 1, 1.01)]
    delays = [chart.expected_arl((0.5, 2), start="conditional") for chart in near]
    assert np.argmin(delays) == 1


def test_search_finds_the_design_of_the_tuned_chart():
    found = PlainEwmaRule.design(arl0=20, for_shift=2, search={"lam": (0.4, 0.95)})
    assert found.lam == pytest.approx(rl.EWMA.design(arl0=20, for_shift=2).lam, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"for_shift": 1}, "go together"),
        ({"for_shift": 1, "search": {"q": (0, 1)}}, "must name"),
        ({"for_shift": 1, "search": {"k": (1, 0)}}, "lower and a higher"),
        ({"for_shift": 1, "search": {"k": (0, 1)}, "k": 1}, "not both"),
        ({"k": 1, "start": "conditional"}, "goes with for_shift"),
    ],
)
def test_bad_searches(options, message):
    with pytest.raises(ValueError, match=message):
        rl.Crosier.design(**options)


def test_the_command_prints_what_a_design_attained(capsys):
    assert main(["design", "ewma", "--for-shift", "0.5,2", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["expected_arl"] == pytest.approx(9.42261, abs=1e-5)
    words = "design synthetic --arl0 30 --for-shift 1 --search H=1:4 --format json"
    assert main(words.split()) == 0
    found = json.loads(capsys.readouterr().out)
    delays = [rl.Synthetic.design(H=w, arl0=30).arl(1) for w in range(1, 5)]
    assert found["arl_at_shift"] == pytest.approx(min(delays))


def test_holding_the_outer_limit():
    chart = rl.Shewhart.design("we1,we2", outer=3.5, arl0=370)
    assert chart.limits == (-3.5, 3.5)
    # The same zones, written as rules: L = 3.5 scales each cut by 3.5 / 3.
    same = rl.Shewhart(f"we1,2-of-3@{2 * chart.L / 3.5:.13f}", L=3.5)
    assert same.arl() == pytest.approx(370, rel=1e-9)
    with pytest.raises(ValueError, match="no L gives"):
        rl.Shewhart.design("we1,we2", outer=2.5, arl0=370)
