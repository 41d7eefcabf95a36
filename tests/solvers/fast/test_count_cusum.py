"""The short cut to a count CUSUM's ARL, against the chain that is solved to more digits."""

import itertools

import pytest
from scipy import stats
from support import close

import exactrl as rl
from exactrl.solvers.fast._hook import general_route

C4 = "poisson(4)"


def chart_of(sided, k, h, head=0, statistic=C4):
    return rl.CUSUM(k, h, sided=sided, head_start=head, statistic=statistic)


def holds(chart, shift=0, scale=1):
    """Whether the short cut is taken, and is as right as it says."""
    value, error = chart.run_length(shift, scale=scale)._law.quick_mean()
    true = chart.arl(shift, scale=scale, digits=18)
    off = max(abs(value - true), abs(chart.arl(shift, scale=scale) - true))
    return off <= error < 1e-10 * value


@pytest.mark.parametrize(
    "constants",
    [
        ("upper", 5, 10),  # one block
        ("upper", 5, 10, 5),
        ("upper", 5, 0.5),
        ("upper", 0, 9),
        ("lower", 3, 6, 2.5),  # whose head start is off the lattice of k
        ("upper", 5.25, 10),  # four blocks
        ("lower", 3.5, 50, 25),
        ("upper", 4, 60),
        ("upper", 4.93, 5.07),  # a hundred blocks
        ("upper", 4.93, 5.07, 2.5),
        ("lower", 3.04, 6, 3.01),  # whose head start is on a round of its own
        ("lower", 3.25, 13, 6.5),
        ("upper", 5.25, 10, 5),
        ("upper", 5, 30, 15.5),
        ("two", (3, 5), (6, 7)),
        ("two", (3, 5), (6, 10)),  # whose lower sum climbs too slowly to meet the upper
        ("two", (3, 5), (6, 10), (3, 5)),
        ("upper", 105, 50, 0, "poisson(100)"),
        ("upper", 12.5, 6, 3, "binomial(50,0.2)"),
        ("lower", 18, 30, 0, "binomial(199,0.092)"),
        ("upper", "1/23", "59/23", 0, "binomial(1,0.02)"),
    ],
    ids=str,
)
def test_each_route_keeps_its_error(constants):
    for shift, scale in (0, 1), (0, 0.6), (1.5, 1), (-0.05, 1.1):
        assert holds(chart_of(*constants), shift, scale)


@pytest.mark.parametrize("h", [15, 22, 30])
@pytest.mark.parametrize("head", [0, 3])
@pytest.mark.parametrize(
    ("sided", "k", "statistic"),
    [
        ("upper", 1, "binomial(2,0.2)"),
        ("upper", 0.5, "binomial(1,0.1)"),
        ("upper", 0.1, "binomial(1,0.02)"),
        ("upper", 1, "poisson(0.3)"),
        ("lower", 4, "binomial(5,0.9)"),
    ],
)
def test_rare_signals_of_a_sum_that_falls_one_step_at_most(sided, k, statistic, head, h):
    for scale in 1, 0.9, 0.5:
        assert holds(chart_of(sided, k, h, head, statistic), scale=scale)


def test_the_error_allows_for_a_rounded_mean():
    assert holds(chart_of("upper", 2134, 21, 0, "poisson(2120)"), scale=0.57)


def test_the_error_allows_for_a_long_climb():
    assert holds(chart_of("lower", 0.05, 8.8, 4, "binomial(5,0.8)"), scale=0.5)


@pytest.mark.parametrize(("statistic", "k"), [("poisson(2)", (2, 3)), ("binomial(4,0.5)", (1, 2))])
def test_two_sums_add_as_rates_only_if_they_never_meet(statistic, k):
    taken = set()
    for h in itertools.product((1, 2, 4, 7), repeat=2):
        for head in (0, 0), (h[0] // 2, h[1] // 2), (h[0] - 1, h[1] - 1):
            chart = chart_of("two", k, h, head, statistic)
            taken.add(bool(chart.run_length()._law.quick_mean()))
            assert close(chart.arl(), chart.run_length().moment(1), 12)
    assert taken == {True, False}


@pytest.mark.parametrize(
    "constants",
    [("upper", 4.93, 5.07, 2.5), ("lower", 3.04, 6, 3.01), ("two", (3, 5), (6, 10), (3, 5))],
    ids=str,
)
def test_the_general_route_agrees(constants):
    chart = chart_of(*constants)
    with general_route():
        assert chart.run_length(scale=1.1)._law.quick_mean() is None
        general = chart.arl(scale=1.1)
    assert close(chart.run_length(scale=1.1)._law.quick_mean()[0], general, 12)


def test_many_decimals_in_k_and_one_state():
    assert close(chart_of("upper", 5.123456789, 1e-6).arl(), 1 / stats.poisson.sf(5, 4))


def test_sure_signals():
    assert chart_of("upper", 3, 4, 0, "binomial(5,0.5)").arl(scale=2) == 3
    assert chart_of("upper", 5, 10).arl(shift=-2) == float("inf")
    assert 1 <= chart_of("upper", 5, 10).arl(scale=1000) < 1 + 1e-14
    assert 1 <= chart_of("upper", -1e12, 3).arl() < 1 + 1e-14
