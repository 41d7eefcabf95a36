"""SciPy's distributions, and users' own, against integration and closed forms."""

import math
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont
from support import close
from test_tail_decay import disguised

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.processes._distributions import ProcessChange
from exactrl.statistics._mean import ChangedLaw

REFUSED = {"levy_stable", "studentized_range"}
SLOW = {"ksone", "kstwo", "studentized_range"}
FAMILIES = [
    pytest.param(name, shapes, id=name, marks=[pytest.mark.long] * (name in SLOW))
    for name, shapes in distcont
]


def test_the_list_has_every_family():
    names = {name for name, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
    assert names == {name for name, _ in distcont}


@pytest.mark.parametrize(("name", "shapes"), FAMILIES)
def test_shewhart_arl_is_right_for_every_family(name, shapes):
    family = getattr(stats, name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        knots = family.ppf([0.004, 0.05, 0.5, 0.95, 0.99], *shapes)
    scale = float(6 / (knots[-1] - knots[0]))
    loc = float(-3 - scale * knots[0])
    dist, knots = family(*shapes, loc=loc, scale=scale), knots.round(10)
    knots[[0, -1]] = [(limit - Fraction(str(loc))) / Fraction(str(scale)) for limit in (-3, 3)]
    if name in REFUSED:
        with pytest.raises(rl.AccuracyError, match="simulate"):
            rl.Shewhart().arl(dist=dist)
        return
    if name in ("ksone", "kstwo", "kstwobign"):  # their densities are the less accurate
        inside = np.diff(family.cdf(knots[[0, -1]], *shapes))[0]
    else:
        kinks = [0, 1, *shapes, *np.negative(shapes), *range(10 * (name == "irwinhall"))]
        cuts = np.unique(np.clip([*knots, *kinks], knots[0], knots[-1]))
        pieces = integrate.tanhsinh(family.pdf, cuts[:-1], cuts[1:], args=shapes, minlevel=5)
        inside = pieces.integral.sum()
    assert close(rl.Shewhart().arl(dist=dist), 1 / (1 - inside))


@pytest.mark.parametrize(
    ("chart", "shift", "dist", "arl"),
    [
        (rl.Shewhart(), 0, stats.pearson3(1), 1 / special.gammaincc(4, 10)),
        (rl.Shewhart(), 0, stats.pearson3(-1), 1 / special.gammaincc(4, 10)),
        (
            rl.Shewhart(),
            0,
            stats.pearson3(-0.01),
            1 / (stats.gamma.cdf(39400, 4e4) + stats.gamma.sf(40600, 4e4)),
        ),
        (rl.Shewhart(), 4, stats.gumbel_r(), 1 / -math.expm1(-math.e)),
        (rl.Shewhart(L=7), 0, stats.gumbel_r(), 1 / -math.expm1(-math.exp(-7))),
        (rl.Shewhart(L=7), 0, stats.gumbel_l(), 1 / -math.expm1(-math.exp(-7))),
        (rl.Shewhart(L=1e9), 0, stats.fisk(3), 1e27),
        (rl.Shewhart(L=1e8), 0, stats.foldcauchy(0), math.pi / 2 * 1e8),
        (rl.Shewhart(L=30), 0, stats.rice(0), math.exp(450)),  # its sf is 1 - cdf
        (rl.Shewhart(), 0, stats.lognorm(8), 1 / special.ndtr(-math.log(3) / 8)),
        (rl.Shewhart(), 0, stats.uniform(-3.00000001, 6.00000002), 300_000_001),
        (rl.Shewhart(), 0, stats.beta(2, 3, -3, 6), math.inf),
        (rl.Shewhart(), 0, stats.uniform(-2.9, 5.9), math.inf),
    ],
)
def test_far_and_missing_tails(chart, shift, dist, arl):
    assert close(chart.arl(shift, dist=dist), arl)


def test_a_change_of_scale_is_about_the_true_mean():
    """SciPy has this mean only from a loose quadrature."""
    mean = mpmath.quad(lambda x: mpmath.exp(1 - mpmath.exp(x**2)), [0, 1, 2, 4])
    limit = mean + (3 - mean) / 3
    expected = mpmath.exp(mpmath.expm1(limit**2))
    assert close(rl.Shewhart().arl(scale=3, dist=stats.exponpow(2)), expected)


@pytest.mark.parametrize(
    ("dist", "ends", "corners"),
    [
        (stats.pearson3(-1), [None, (2, 3)], []),
        (stats.pearson3(-4), [None, (0.5, Fraction(-3, 4))], []),
        (disguised(stats.pearson3)(-1), [None, (2, 3)], []),  # it declares no end
        (disguised(stats.pearson3)(-4), [None, (0.5, Fraction(-3, 4))], []),
        (stats.beta(0.5, 2.25), [(0, Fraction(-1, 2)), (1, Fraction(5, 4))], []),
        (stats.invgamma(3), [(0, None), None], []),
        (stats.triang(0.3), [(0, 1), (1, 1)], [(0.3, 0)]),
        (stats.irwinhall(3), [(0, 2), (3, 2)], [(1, 0), (2, 0)]),
        (stats.crystalball(1.5, 3), [None, None], [(-1.5, 0)]),
        (stats.dgamma(0.5), [None, None], [(0, Fraction(-1, 2))]),
        (stats.gennorm(1.5), [None, None], [(0, None)]),
        (stats.gumbel_r(), [None, None], []),
        (stats.fatiguelife(29), [(0, None), None], []),
        (
            stats.rv_histogram(([1, 0, 3], [0, 1, 2.5, 3]), density=True),
            [(0, 0), (3, 0)],
            [(1, None), (2.5, None)],
        ),
        (2 * stats.Uniform(a=1, b=2) + 1, [(3, 0), (5, 0)], []),
    ],
)
def test_ends_and_corners_are_found_with_their_powers(dist, ends, corners):
    change = ProcessChange.of(dist, 0, 1)
    assert list(ChangedLaw(change).ends(DOUBLE)) == ends
    assert ChangedLaw(change).corners(DOUBLE) == corners


class OnlyDensity(stats.rv_continuous):
    def _pdf(self, x):
        return np.maximum(0.75 * (1 - x * x), 0)


class OnlyCdf(stats.rv_continuous):
    def _cdf(self, x):
        return special.expit(x)


class Misnormalised(stats.rv_continuous):
    def _pdf(self, x):
        return 0.750001 * (1 - x * x)

    def _stats(self):
        return 0, 0.2, None, None


def test_a_law_given_by_its_density_alone():
    assert close(rl.Shewhart(L=0.9).arl(dist=OnlyDensity(a=-2, b=3)), 1 / Fraction("0.0145"))
    assert rl.Shewhart(L=1).arl(dist=OnlyDensity(a=-2, b=3)) == math.inf
    with pytest.raises(rl.AccuracyError, match="integrate to 1"):
        rl.Shewhart().arl(dist=Misnormalised(a=-1, b=1))


def test_a_tail_that_is_one_less_the_cdf_is_right_or_refused():
    assert close(rl.Shewhart().arl(dist=OnlyCdf()), (1 + math.exp(3)) / 2)
    with pytest.raises(rl.AccuracyError):
        ChangedLaw(ProcessChange.of(OnlyCdf(), 0, 1)).density(DOUBLE, 0.0)
    for L in 20, 50:
        with pytest.raises(rl.AccuracyError):
            rl.Shewhart(L=L).arl(dist=OnlyCdf())


def test_a_tail_below_every_float_is_not_taken_for_an_end():
    with pytest.raises(rl.AccuracyError):
        rl.Shewhart(L=50).arl(dist=stats.gennorm(2))
    with pytest.raises(rl.AccuracyError, match="double precision"):
        rl.Shewhart().run_length(dist=stats.gumbel_r(), digits=20).mean()
