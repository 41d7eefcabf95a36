"""Whether moments of a precedence chart's run length diverge, under laws that are only sampled."""

import math
from fractions import Fraction

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import close, effort

import exactrl as rl
from exactrl.processes._distributions import ProcessChange


def disguised(family):
    """The same family, as a class that is not SciPy's own."""
    return type("Disguised", (type(family),), {})(a=family.a, b=family.b, name="disguised")


LAWS = [
    (name, disguised(family)(*shapes), family(*shapes).std())
    for name, family, shapes in [
        ("normal", stats.norm, ()),
        ("laplace", stats.laplace, ()),
        ("logistic", stats.logistic, ()),
        ("uniform", stats.uniform, ()),
        ("t(5)", stats.t, (5,)),
        ("gamma(0.5)", stats.gamma, (0.5,)),
        ("gamma(3)", stats.gamma, (3,)),
        ("lognormal(0.5)", stats.lognorm, (0.5,)),
        ("weibull(0.8)", stats.weibull_min, (0.8,)),
        ("weibull(2.5)", stats.weibull_min, (2.5,)),
    ]
]
MIRRORS = [
    (stats.gumbel_r(), stats.gumbel_l()),
    (stats.weibull_min(1.5), stats.weibull_max(1.5)),
    (stats.weibull_min(1.5), disguised(stats.weibull_max)(1.5)),
    (stats.pearson3(1), stats.pearson3(-1)),
    (stats.pearson3(1), disguised(stats.pearson3)(-1)),
    (stats.skewnorm(2), stats.skewnorm(-2)),
    (stats.beta(2, 3.5), stats.beta(3.5, 2)),
    (stats.triang(0.3), stats.triang(0.7)),
    (stats.levy(), stats.levy_l()),
]
shifts = st.integers(-10, 10).map(lambda k: k / 10)
scales = st.integers(7, 16).map(lambda k: k / 10)


@pytest.mark.parametrize(("dist", "way"), [(stats.gumbel_r(), 1), (stats.gumbel_l(), -1)])
def test_a_scaled_doubly_exponential_tail(dist, way):
    """Narrowed, that tail adds nothing to the exponent, and the other adds scale a / 3."""
    assert rl.Precedence(30, 5, 3, 28).arl(0.1 * way, scale=0.89, dist=dist) == math.inf
    assert rl.Precedence(30, 5, 3, 28).arl(0.1 * way, scale=0.999, dist=dist) == math.inf
    below, above, weights = plain.over_limits(30, 5, 3, 6, 25, dist, 0.1 * way, 0.89)
    arl = rl.Precedence(30, 5, 6, 25).arl(0.1 * way, scale=0.89, dist=dist)
    assert close(arl, np.vdot(weights, 1 / (below + above)))
    steep = {"a": 12, "sided": "lower"} if way > 0 else {"b": 19, "sided": "upper"}
    length = rl.Precedence(30, 5, **steep).run_length(scale=0.95, dist=dist)
    assert (length.mean(), length.sf(math.inf)) == (math.inf, 0)
    chart = rl.Precedence(125, 5, 19, rule="2-of-2-dr")
    assert close(chart.arl(0.5 * way, scale=1.5, dist=dist), 38.0751927626)


def test_a_shifted_doubly_exponential_tail_in_closed_form():
    """A shift raises the cdf to the power exp(shift), so the ARL is a moment of a beta variable."""
    chart, power = rl.Precedence(20, 1, 3, sided="lower"), math.exp(0.5)
    expected = math.exp(
        math.lgamma(3 - power) + math.lgamma(21) - math.lgamma(3) - math.lgamma(21 - power)
    )
    assert close(chart.arl(0.5, dist=stats.gumbel_r()), expected)
    assert chart.arl(1.1, dist=stats.gumbel_r()) == math.inf  # exp(1.1) = 3.004


def test_what_the_leading_order_leaves_open_is_refused():
    chart = rl.Precedence(20, 1, b=20, sided="upper")  # finite or not by a factor exp(sqrt(l))
    with pytest.raises(rl.AccuracyError, match="diverging"):
        chart.arl(1, dist=LAWS[0][1])
    assert chart.arl(1, dist=LAWS[1][1]) == math.inf  # the factor is bounded


def test_a_density_that_is_noise_far_out():
    tail = ProcessChange.of(stats.jf_skew_t(8, 4), -0.5, 0.9).tail(1)  # it falls as a power
    assert abs(tail.index - 1) <= tail.doubt < 0.2


def test_a_fixed_end_that_is_no_power():
    """Near 0 the log of the inverse gamma cdf goes as -1 / x."""
    tail = ProcessChange.of(stats.invgamma(3), 0.5, 2).tail(-1)
    assert abs(tail.index - Fraction(1, 2)) <= tail.doubt < 1e-6


@settings(max_examples=effort(40, 1000))
@given(st.sampled_from(LAWS), shifts, scales, st.sampled_from([-1, 1]))
def test_a_measured_index_is_the_known_one_within_its_doubt(law, shift, scale, side):
    name, dist, sd = law
    known = ProcessChange.of(name, shift, scale).tail(side)
    found = ProcessChange.of(dist, shift * sd, scale).tail(side)
    assert found.index == known.index or abs(found.index - known.index) <= found.doubt + 1e-12
    assert found.doubt < 0.2
    assert found.doubt or not (known.root or known.log)


@settings(max_examples=effort(15, 200))
@given(st.sampled_from(LAWS), shifts, scales)
def test_a_named_law_agrees_with_the_same_from_scipy(law, shift, scale):
    (name, dist, sd), chart = law, rl.Precedence(60, 3, 12, 47)
    assert close(
        chart.arl(shift * sd, scale=scale, dist=dist), chart.arl(shift, scale=scale, dist=name)
    )


@settings(max_examples=effort(15, 200))
@given(st.sampled_from(MIRRORS), shifts, scales)
def test_mirror_images_have_the_same_run_length(pair, shift, scale):
    one = rl.Precedence(60, 3, 12, 47).arl(shift / 2, scale=scale, dist=pair[0])
    assert close(rl.Precedence(60, 3, 14, 49).arl(-shift / 2, scale=scale, dist=pair[1]), one)
