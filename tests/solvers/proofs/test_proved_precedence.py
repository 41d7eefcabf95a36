"""Proved bounds for precedence charts after a change."""

import math
from fractions import Fraction

import pytest
from flint import arb
from scipy import integrate, stats
from test_proved_bounds import AR, PRECEDENCE, PRECEDENCE_ARL, exactly, holds

import exactrl as rl
from exactrl.numerics._arithmetic import Ball
from exactrl.solvers.proofs._precedence_after_change import ChangedPrecedenceProof
from exactrl.solvers.proofs._precedence_tails import ExtremeSamples


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (PRECEDENCE, {"shift": 1}),
        (PRECEDENCE, {"shift": -0.4, "dist": "gamma(3)"}),
        (PRECEDENCE, {"shift": 0.2, "dist": "gamma(2)"}),  # the changed support begins at a surd
        (rl.Precedence(125, 5, 19, j=2, b=95, rule="2-of-2-kl", head_start=True), {"scale": 0.8}),
        (rl.Precedence(100, 5, 10, sided="lower"), {"shift": -0.5, "scale": 1.2}),
        (rl.Precedence(100, 5, 20, sided="upper", rule="2-of-3-kl"), {"shift": -0.2}),
        (rl.Precedence(20, 5, 5), {"shift": 0.5}),  # the limits are often close together
    ],
)
def test_the_bounds_hold_the_solvers_value(chart, conditions):
    length = chart.run_length(**conditions)
    assert holds(length.bounds(), length.mean(), slack=1e-10)


def test_values_from_elsewhere():
    length = rl.Precedence(500, 5, 81, rule="2-of-2-kl").run_length(0.5)
    assert holds(length.bounds(), Fraction("39.368455249"), slack=2e-11)
    assert holds(length.bounds(of="std"), Fraction("43.169389911"), slack=2e-11)


def test_many_digits_and_probabilities():
    length = PRECEDENCE.run_length(1)
    assert holds(length.bounds(22), exactly(PRECEDENCE.run_length(1, digits=20).mean()), 1e-20)
    for of in ("pmf", "cdf", "sf"):
        assert holds(length.bounds(of=of, at=6), getattr(length, of)(6), slack=1e-10)
    assert length.bounds(of="cdf", at=1) == (0, 0)
    assert rl.Precedence(50, 5, 1).run_length(0.5).bounds() == (math.inf, math.inf)


def test_too_many_digits_are_refused():
    with pytest.raises(rl.AccuracyError, match="so many digits"):
        PRECEDENCE.run_length(1).bounds(1000)


def test_few_nodes_widen_the_bounds_around_the_value_in_control():
    """With no shift this proof must hold what the other proves, in other variables."""
    proof = ChangedPrecedenceProof(PRECEDENCE.run_length()._law.model)
    with AR.active():
        balls = [proof.moments(Ball(aim, aim, 160), [1])[0] for aim in (-2, 2, 12)]
        assert all(ball.contains(arb(PRECEDENCE_ARL)) for ball in balls)
        assert balls[0].rad() > balls[1].rad() > balls[2].rad()
        assert abs(balls[0].mid() - arb(PRECEDENCE_ARL)) > 1e-4
        assert balls[2].rad() < 1e-9


@pytest.mark.parametrize(("shift", "scale"), [(0.5, 1), (-1, 1.3), (0.3, 0.8), (0, 1)])
def test_the_bound_on_extreme_samples_is_above_what_they_add(shift, scale):
    m, a = 30, 4
    model = rl.Precedence(m, 1, a, sided="lower").run_length(shift, scale=scale)._law.model

    def integrand(u):
        density = stats.beta.pdf(stats.norm.cdf(u), a, m + 1 - a) * stats.norm.pdf(u)
        return density / stats.norm.cdf(u, shift, scale)

    with AR.active():
        for place in (-1.5, -4):
            added = integrate.quad(integrand, -12, place, epsabs=0)[0]
            bound = ExtremeSamples(model, 1).beyond(0, arb(stats.norm.cdf(place)))
            assert added < bound
        assert ExtremeSamples(model, 1).beyond(0, arb(1e-20)) < 1e-20
