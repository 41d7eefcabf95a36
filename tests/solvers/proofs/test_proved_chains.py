"""Proved bounds for finite chains: on every law of a point, and in the conditional steady state."""

import copy
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from flint import arb
from scipy import stats
from test_proved_bounds import AR, PRECEDENCE, exactly, holds

import exactrl as rl
from exactrl.numerics._arithmetic import Ball
from exactrl.processes._families import Gamma, Normal
from exactrl.runlength._chain import Chain
from exactrl.solvers.proofs._families import family_quantile, family_tails
from exactrl.solvers.proofs._normal_samples import (
    median_sd,
    narrow_run_chances,
    range_cdf,
    range_moments,
)
from exactrl.solvers.proofs._point_laws import noncentral_chi_square_tails
from exactrl.solvers.proofs._steady_state import verified_masses
from exactrl.solvers.proofs._update_rules import chances_of_zones
from exactrl.statistics._law import Gaussian

RULES = "we1,we2"
NAMED = "laplace logistic t(5) t(300) gamma(2.5) gamma(900) exponential uniform lognormal(0.5)"
DISTS = [
    *NAMED.split(),
    "lognormal(0.002)",
    "weibull(1.5)",
    stats.weibull_max(2, 1),
    stats.cauchy(),
]
STATISTICS = ["variance", "sd", "range", "median", "exponential"]
OUTER = {"m": 125, "n": 5, "a": 20, "rule": "2-of-2-kl", "outer": 5}
CHAINS = [
    *[(rl.Shewhart(RULES), {"shift": 0.3, "scale": 1.2, "dist": dist}) for dist in DISTS],
    *[(rl.Shewhart(RULES, n=5), {"process": name}) for name in ("gamma(3)", "uniform", "laplace")],
    *[(rl.Shewhart(RULES, statistic=name, n=5), {"scale": 1.3}) for name in STATISTICS],
    (rl.Shewhart(), {"dist": stats.expon(), "after": stats.weibull_min(1.5)}),
    (rl.Shewhart("we1,we3"), {"dist": "exponential"}),  # a line on the end of the support
    (rl.Shewhart("we1,we2", statistic="sd", n=5, limits=(0.5, 1.5)), {}),  # a line on a limit
    (rl.Shewhart(statistic="sign", n=12), {"shift": 0.5, "dist": "gamma(2)"}),
    (rl.Synthetic(2, 3, statistic="sd", n=5), {"scale": 1.4}),
    (rl.RunSum((0, 1, 2, 4), 4), {"shift": 1, "dist": "t(4)", "start": "conditional"}),
    (rl.CUSUM(5, 10, sided="upper", statistic="poisson(4)"), {"shift": 1, "start": "conditional"}),
    (rl.Hotelling(20, 5, n=3), {"shift": 1, "scale": 1.1}),
    (rl.Westgard("1-3s,2-2s,r-4s", n=3), {"shift": 1, "start": "conditional"}),
    (rl.Westgard("1-3s,2-2s", n=2), {"shift": 1, "start": "cyclical"}),
    (rl.Westgard("1-3s,2-2s,r-4s", n=2, per_level=True), {"shift": (1.5, 0)}),
    (rl.Westgard("1-3s,2-2s,range-4s", n=2), {"shift": (1, 0.2), "scale": 1.3}),
    (PRECEDENCE, {"limits": (-1, 1), "dist": "laplace"}),
    (PRECEDENCE, {"levels": (0.1, 0.85), "shift": 0.5, "dist": "gamma(3)", "start": "conditional"}),
    (rl.Precedence(**OUTER), {"levels": (0.03, 0.1, 0.85, 0.97), "shift": 0.5}),
    (rl.Precedence(**OUTER, sided="upper"), {"levels": (0.85, 0.97), "shift": 0.5}),
]


@pytest.mark.parametrize(("chart", "conditions"), CHAINS)
def test_the_bounds_hold_the_solvers_digits(chart, conditions):
    length, long = chart.run_length(**conditions), chart.run_length(**conditions, digits=18)
    assert holds(length.bounds(20), exactly(long.mean()), slack=1e-18)
    assert holds(length.bounds(12, of="std"), length.std(), slack=1e-10)
    assert holds(length.bounds(12, of="cdf", at=9), length.cdf(9), slack=1e-10)


@pytest.mark.parametrize(
    ("chart", "conditions", "reference"),
    [
        (rl.Synthetic(2.164, 3), {"shift": 1, "start": "conditional"}, "32.6471139995"),
        (rl.RunSum((0, 1, 2, 4), 4), {"shift": 1, "start": "conditional"}, "7.73413155806"),
        (rl.Shewhart(n=5), {"process": "exponential"}, "107.415604078"),
    ],
)
def test_values_from_elsewhere(chart, conditions, reference):
    assert holds(chart.run_length(**conditions).bounds(20), Fraction(reference), slack=1e-11)


class TwiceRunning(rl.RecursiveChart):
    """It signals when a function of the point is above 4 twice running."""

    kind: int

    def start(self):
        return False

    def update(self, was_above, x):
        if self.kind == 3:
            is_above = np.exp(x) > 4
        else:
            is_above = (x * x, x * x + x, x**3 + x)[self.kind] > 4
        return bool(is_above), was_above and is_above


@pytest.mark.parametrize(
    ("chart", "coefficients"),
    [
        (TwiceRunning(0), [1, 0, -4]),
        (TwiceRunning(1), [1, 1, -4]),
        (TwiceRunning(2), [1, 0, 1, -4]),
    ],
)
def test_a_users_polynomial_conditions(chart, coefficients):
    with mpmath.workdps(50):
        zeros = [z for z in mpmath.polyroots(coefficients) if abs(mpmath.im(z)) < 1e-40]
        p = sum(mpmath.ncdf(-abs(zero)) for zero in zeros)
        assert holds(chart.run_length().bounds(30), exactly((1 + p) / p**2))


def test_a_zero_may_be_left_out_only_where_no_point_falls():
    spread = TwiceRunning(0, statistic="sd", n=4).run_length()
    assert holds(spread.bounds(), spread.mean(), slack=1e-10)
    machine = TwiceRunning(0).run_length()._law.pair.machine
    missing_one = copy.copy(machine)
    missing_one.lines = machine.lines[1:]
    with AR.active(), pytest.raises(rl.AccuracyError, match="did not find"):
        chances_of_zones(AR, missing_one, Gaussian())


def test_a_condition_that_is_no_polynomial_has_no_proof():
    with pytest.raises(rl.AccuracyError, match="digits gives an estimate"):
        TwiceRunning(3).run_length().bounds()


@pytest.mark.parametrize("shift", [5, -5])
def test_a_zero_between_the_supports_before_and_after_the_change(shift):
    """Every shifted value has a square above 4, and none in control has."""
    length = TwiceRunning(0).run_length(shift, dist="uniform")
    assert length.mean() == 2
    assert length.bounds() == (2, 2)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Synthetic(2, 3), {"shift": sympy.Symbol("s")}),
        (rl.Synthetic(2, 3), {"scale": sympy.Symbol("s", positive=True)}),
        (rl.Shewhart(statistic="sign", n=12), {"shift": sympy.Symbol("s")}),
        (rl.Shewhart(statistic="poisson(4)", limits=(None, 1e19)), {}),
    ],
)
def test_a_stand_in_for_a_symbol_or_for_infinity_is_not_proved(chart, conditions):
    with pytest.raises(rl.AccuracyError, match="digits gives an estimate"):
        chart.run_length(**conditions).bounds()


def test_closed_forms_to_many_digits():
    with mpmath.workdps(130):
        assert holds(rl.Hotelling(10, 2).run_length().bounds(100), exactly(mpmath.exp(5)))
        times = rl.Shewhart(statistic="exponential").run_length(scale=2)
        assert holds(times.bounds(100), exactly(mpmath.exp(2)))


@pytest.mark.parametrize(
    ("matrix", "arl"),
    [
        ([[0.9, 0.09], [0, 0.895]], 10),  # most of the mass is in the class that is left sooner
        ([[0.5, 0.3], [0, 0.9]], 10),  # the start has no mass
        ([[0, 0.9], [0.4, 0]], Fraction(5, 2)),  # a period of two
    ],
)
def test_a_steady_state_is_left_at_the_rate_of_the_largest_eigenvalue(matrix, arl):
    assert holds(rl.MarkovChain(matrix).run_length(start="conditional").bounds(30), arl)


def test_a_wrong_steady_state_is_not_verified():
    """The largest eigenvalue is 3/4, with the masses 1/3 and 2/3."""
    with AR.active():
        quarter = arb(1) / 4
        chain = Chain([{0: 3 * quarter, 1: quarter / 2}, {1: 11 * quarter / 4}], [], {0: 1})
        chain = Chain(chain.rows, [1 - sum(row.values()) for row in chain.rows], chain.start)
        for slack in (1e-2, 1e-20):
            masses = verified_masses(chain, 0, quarter - slack, quarter + slack)
            assert masses[0].contains(arb(1) / 3)
            assert slack < masses[0].rad() < 100 * slack
        assert verified_masses(chain, 0, arb(0.251), arb(0.26)) is None
        assert verified_masses(chain, 0, arb(0.2), arb(0.249)) is None
        # From the other hub the balance changes sign at the smaller eigenvalue, 11/16.
        assert verified_masses(chain, 1, arb(0.31), arb(0.32)) is None


def test_a_wrong_quantile_is_not_verified(monkeypatch):
    with AR.active():
        assert family_quantile(AR, Gamma(Fraction(1)), Fraction(1, 2)).contains(arb(2).log())
        monkeypatch.setattr(Normal, "quantile", lambda *_: arb(1e-9))
        assert not family_quantile(AR, Normal(), Fraction(1, 2)).is_finite()


def test_a_ball_across_the_end_of_a_support():
    with AR.active():
        below, above = family_tails(Gamma(Fraction(1, 2)), arb(0, 0.01))
        assert all(below.contains(x) and above.contains(1 - x) for x in (0, arb(0.0999).erf()))


@pytest.mark.parametrize("digits", [1, 3, 25])
def test_integrals_hold_their_closed_forms_with_few_nodes_or_many(digits):
    ar = Ball(digits, digits, 160)
    with ar.active():
        pi, lines = arb.pi(), [Fraction(1)]
        pairs = [
            (range_cdf(ar, 2, arb(3)), arb(1.5).erf()),
            (range_moments(ar, 3)[0], 3 / pi.sqrt()),
            (median_sd(ar, 3), (1 - arb(3).sqrt() / pi).sqrt()),
            (sum(narrow_run_chances(ar, [arb(0)] * 2, arb(1), lines, Fraction(4))), arb(2).erf()),
            (
                noncentral_chi_square_tails(ar, 1, arb(4), arb(18) / 2)[0],
                ((1 / arb(2).sqrt()).erf() + (5 / arb(2).sqrt()).erf()) / 2,
            ),
        ]
        if digits > 1:
            pairs.append((range_moments(ar, 2)[1], (2 - 4 / pi).sqrt()))
        for ball, truth in pairs:
            assert ball.contains(truth)
            assert 10.0 ** (-digits - 4) < ball.rad() < 10.0 ** (3 - digits)
