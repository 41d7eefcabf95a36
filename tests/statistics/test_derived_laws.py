"""The laws of means and medians, derived from that of one observation."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import exactrl as rl


def chance_beyond(x, side, process, n, statistic="mean", **options):
    """The chance that the plotted point is beyond x, as the reciprocal of a one-sided ARL."""
    limits = (None, x) if side > 0 else (x, None)
    return 1 / rl.Shewhart(n=n, limits=limits, statistic=statistic).arl(process=process, **options)


def agrees(chart, *shift, **conditions):
    return rl.cross_validate(chart, *shift, reps=20_000, rng=1, **conditions)


class TestMeans:
    def test_the_process_is_not_the_law_of_the_mean(self):
        chart = rl.Shewhart(n=5)
        assert chart.arl(process="exponential") == pytest.approx(107.415604078, rel=1e-11)
        with pytest.warns(rl.DistWarning, match="give process") as caught:
            assert chart.arl(dist="exponential") == pytest.approx(math.exp(4), rel=1e-12)
        assert caught[0].filename == __file__

    @pytest.mark.filterwarnings("error")
    def test_dist_brings_no_warning_where_it_is_not_in_doubt(self):
        assert rl.Shewhart().arl(dist="t(4)") == rl.Shewhart().arl(process="t(4)")
        assert rl.Shewhart(n=5).arl(dist=stats.norm()) == pytest.approx(370.398347345)
        for chart in rl.Shewhart(n=5, statistic="median"), rl.Precedence(50, 5, 10):
            assert chart.arl(1, dist="t(4)") == chart.arl(1, process="t(4)")
        signs = rl.CUSUM((-2, 2), 6, n=5, statistic="sign")
        assert signs.arl(1, dist="t(4)") == signs.arl(1, process=rl.IID("t(4)"))

    @pytest.mark.parametrize("n", [2, 7, 30])
    def test_uniform_values_against_the_alternating_sum(self, n):
        x = Fraction(3 * n, 10)
        terms = ((-1) ** k * math.comb(n, k) * (x - k) ** n for k in range(math.floor(x) + 1))
        expected = float(sum(terms) / math.factorial(n))
        for side in (-1, 1):
            limit = (n / 2 + side * 0.2 * n) / math.sqrt(n)
            found = chance_beyond(limit, side, stats.uniform(), n)
            assert found == pytest.approx(expected, rel=1e-11)

    def test_laplace_values_to_many_digits(self):
        """Their sum is the difference of two gamma variables."""
        with mpmath.workdps(35):

            def integrand(y):
                return y**3 * mpmath.exp(-y) / 6 * mpmath.gammainc(4, y + 6, regularized=True)

            found = chance_beyond(3, 1, stats.laplace(), 4, digits=30)
            assert abs(found / mpmath.quad(integrand, [0, 10, mpmath.inf]) - 1) < 1e-29

    def test_the_mean_of_cauchy_values_is_cauchy(self):
        found = chance_beyond(6, 1, stats.cauchy(1), 4)
        assert found == pytest.approx(stats.cauchy(1).sf(3), rel=1e-12)

    @pytest.mark.parametrize(
        ("one", "total", "n"),
        [
            (stats.weibull_min(1), stats.gamma(5), 5),
            (stats.weibull_min(1), stats.gamma(64), 64),
            (stats.gengamma(0.3, 1), stats.gamma(0.9), 3),
            (stats.invgauss(2), stats.invgauss(2 / 3, scale=9), 3),
            (stats.beta(1, 1), stats.irwinhall(3), 3),
        ],
    )
    def test_convolutions_against_families_that_are_closed_under_sums(self, one, total, n):
        for side, chance in [(-1, 1e-9), (-1, 0.3), (1, 0.01), (1, 1e-7)]:
            x = total.isf(chance) if side > 0 else total.ppf(chance)
            expected = total.sf(x) if side > 0 else total.cdf(x)
            found = chance_beyond(x / math.sqrt(n), side, one, n)
            assert found == pytest.approx(expected, rel=1e-10)

    @pytest.mark.parametrize("x", [1, 30, 10**4])
    def test_a_heavy_tail_against_its_formula(self, x):
        """The characteristic function of t(3) gives the density of a sum of two."""
        with mpmath.workdps(30):
            u = x / mpmath.sqrt(3)
            tail = mpmath.quad(lambda v: (20 + v * v) / (4 + v * v) ** 3, [u, 2 * u, mpmath.inf])
            expected = float(4 * tail / mpmath.pi)
        found = chance_beyond(x / math.sqrt(2), 1, stats.t(3), 2)
        assert found == pytest.approx(expected, rel=1e-10)

    @pytest.mark.parametrize("chart", [rl.EWMA(0.2, 2.8, n=3), rl.CUSUM(0.5, 4, n=3)])
    def test_charts_with_memory_on_a_convolution(self, chart):
        expected = chart.arl(0.2, scale=1.1, process="exponential")
        assert chart.arl(0.2, scale=1.1, process="weibull(1)") == pytest.approx(expected, rel=1e-10)

    @pytest.mark.parametrize(
        ("chart", "process"),
        [
            (rl.Shewhart("we", n=3), "logistic"),
            (rl.EWMA(0.2, 2, n=5), "uniform"),
            (rl.ShiryaevRoberts(0.5, 30, n=2), stats.expon(-0.8)),
            (rl.Crosier(0.5, 3, n=3), "laplace"),
            (rl.AdaptiveShewhart(L=2.5, warning=0.67, sizes=(2, 6)), "gamma(2)"),
        ],
    )
    def test_against_simulation(self, chart, process):
        assert agrees(chart, 0.2, scale=1.1, tau=3, process=process)

    @pytest.mark.parametrize(
        ("family", "given"),
        [
            (rl.Shewhart, {}),
            (rl.Shewhart, {"limits": "probability"}),
            (rl.EWMA, {"lam": 0.2}),
            (rl.CUSUM, {"k": 0.5}),
            (rl.ShiryaevRoberts, {"k": 0.5}),
            (rl.Crosier, {"k": 0.5}),
        ],
    )
    def test_designs_meet_their_target_on_the_process(self, family, given):
        chart = family.design(**given, n=2, arl0=100, process="weibull(2)")
        assert chart.arl(process="weibull(2)") == pytest.approx(100, rel=1e-9)

    def test_a_formula_has_the_exact_root_of_n(self):
        found = rl.Shewhart(n=3, limits=(None, 2)).arl(process=stats.norm(1, 2), exact=True)
        assert "sqrt(3)" in str(found)
        assert float(found) == pytest.approx(1 / stats.norm(3**0.5, 2).sf(2), rel=1e-13)

    @pytest.mark.parametrize(
        ("n", "conditions", "message"),
        [
            (2, {"process": stats.arcsine()}, "too rough"),
            (2000, {"process": "t(4)"}, "up to 1,000"),
            (2, {"process": "weibull(2)", "digits": 20}, "double precision"),
            (2, {"process": stats.poisson(3)}, "use simulate"),
            (2, {"process": "xue-qiu-1"}, "use simulate"),
        ],
    )
    def test_what_cannot_be_derived_is_refused(self, n, conditions, message):
        with pytest.raises(rl.AccuracyError, match=message):
            rl.Shewhart(n=n).arl(**conditions)

    def test_a_tail_beyond_the_table_is_refused(self):
        with pytest.raises(rl.AccuracyError):
            chance_beyond(200, 1, "weibull(1)", 2)
        for L in (70, 200):
            with pytest.raises(rl.AccuracyError):
                rl.EWMA(0.5, L, n=2, sided="upper").arl(process="weibull(1)")

    def test_dist_and_process_exclude_each_other(self):
        with pytest.raises(ValueError, match="not both"):
            rl.EWMA(0.1, 3).arl(dist="t(4)", process="t(4)")


class TestMedians:
    def test_an_odd_sample_against_the_binomial_law(self):
        expected = stats.binom(7, stats.t(3).sf((2 - 0.5) / 1.5)).sf(3)
        found = chance_beyond(2, 1, stats.t(3), 7, "median", shift=0.5, scale=1.5)
        assert found == pytest.approx(expected, rel=1e-12)

    @pytest.mark.parametrize(("x", "side"), [(0.01, -1), (0.5, -1), (2, 1), (9, 1)])
    def test_an_even_sample_against_renyis_representation(self, x, side):
        """Of 4 exponential values, the median is a sum of three with the rates 4, 3 and 4."""
        with mpmath.workdps(30):
            above = 16 * mpmath.exp(-3 * mpmath.mpf(x)) - (15 + 12 * mpmath.mpf(x)) * mpmath.exp(
                -4 * mpmath.mpf(x)
            )
            expected = float(above if side > 0 else 1 - above)
        found = chance_beyond(x, side, stats.expon(), 4, "median")
        assert found == pytest.approx(expected, rel=1e-10)

    @pytest.mark.parametrize("process", [stats.norm(), stats.laplace(), stats.cauchy()])
    def test_an_even_sample_against_one_integral(self, process):
        """The third of 6 values is beyond x, or the fourth is further beyond than it is short."""

        def integrand(y):
            return 60 * process.cdf(y) ** 2 * process.pdf(y) * process.sf(2.6 - y) ** 3

        parts = [integrate.quad(integrand, *x, epsabs=1e-15)[0] for x in [(-np.inf, 0), (0, 1.3)]]
        expected = stats.binom(6, process.sf(1.3)).sf(3) + sum(parts)
        assert chance_beyond(1.3, 1, process, 6, "median") == pytest.approx(expected, rel=1e-10)

    def test_limits_use_the_normal_standard_deviation(self):
        sd = math.sqrt(1 - math.sqrt(3) / math.pi)  # of the median of 3
        run = rl.Shewhart(n=3, statistic="median").monitor(
            [[9, 10, 30], [15, 16, 2]], center=10, sigma=2
        )
        assert list(run.statistic) == [10, 15]
        assert run.limits == pytest.approx((10 - 6 * sd, 10 + 6 * sd), rel=1e-12)
        assert [signal.sample for signal in run.signals] == [2]

    def test_the_median_of_two_is_their_mean(self):
        found = rl.EWMA(0.2, 2.8, n=2, statistic="median").arl(0.3, process="gamma(2)")
        assert found == pytest.approx(
            rl.EWMA(0.2, 2.8, n=2).arl(0.3, process="gamma(2)"), rel=1e-10
        )

    def test_more_digits_agree_with_floats(self):
        chart = rl.Shewhart("we", n=5, statistic="median")
        assert float(chart.arl(0.5, digits=25)) == pytest.approx(chart.arl(0.5), rel=1e-12)

    @pytest.mark.parametrize(
        ("chart", "conditions"),
        [
            (rl.Shewhart("we", n=4, statistic="median"), {"process": "exponential"}),
            (rl.EWMA(0.2, 2, n=4, statistic="median"), {"process": "uniform", "tau": 3}),
            (rl.EWMA(0.2, 2, n=5, statistic="median"), {"drift": 0.01}),
            (rl.CUSUM((-0.3, 0.3), 2, n=5, statistic="median"), {"dist": "gamma(2)"}),
            (rl.Crosier(0.3, 2, n=3, statistic="median"), {"after": "logistic", "tau": 4}),
        ],
    )
    def test_against_simulation(self, chart, conditions):
        assert agrees(chart, 0.2, scale=1.1, **conditions)

    def test_the_command_monitors_with_a_reference(self, command, tmp_path):
        values = np.random.default_rng(0).normal(size=(60, 4))
        np.savetxt(tmp_path / "x.csv", values, delimiter=",")
        status, out, _ = command(
            f"monitor shewhart {tmp_path}/x.csv --statistic median --reference 40"
        )
        assert status == 0
        assert "known parameters" in out
