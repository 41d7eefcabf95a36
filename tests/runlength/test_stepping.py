"""Stepping until the hazard settles, against closed forms and against powers of a matrix."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.runlength._chain import Chain
from exactrl.runlength._sparse_chain import SparseChain
from exactrl.runlength._stepping import NextPoint, Settling, SteppedRun


@pytest.fixture(autouse=True)
def floats():
    with DOUBLE.active():
        yield


def with_hazards(hazard, settling, **options):
    def points():
        hazards = (np.float64(hazard(t)) for t in itertools.count(1))
        return (NextPoint(h, 1 - h, reward=2) for h in hazards)

    return SteppedRun(DOUBLE, points, settling, **options)


def near(expected):
    return pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("p", [0.9, 0.01, 1e-40])
def test_a_constant_hazard_is_geometric(p):
    run = with_hazards(lambda t: p, Settling(13, 5, 5))
    assert run.moments(3) == near([1 / p, (2 - p) / p**2, (6 - 6 * p + p * p) / p**3])
    assert run.expected_reward() == near(2 / p)
    assert run.generating(0.75) == near(0.75 * p / (0.25 + 0.75 * p))
    steps = [1, 7, 200]
    logs = np.array(steps) * math.log1p(-p)
    assert run.probabilities(DOUBLE, "sf", steps) == near(np.exp(logs))
    assert run.probabilities(DOUBLE, "cdf", steps) == near(-np.expm1(logs))
    assert run.probabilities(DOUBLE, "pmf", steps) == near(np.exp(logs) * p / (1 - p))
    assert len(run.hazards) == 11


def test_a_rising_hazard_is_followed_until_the_rest_is_negligible():
    run = with_hazards(lambda t: t / (t + 1), None)  # P(T > t) = 1 / (t + 1)!
    assert run.moments(1) == near([math.e - 1])
    assert run.probabilities(DOUBLE, "sf", [60]) == near([1 / math.factorial(61)])


def test_a_fading_hazard_may_never_signal():
    run = with_hazards(lambda t: 2.0**-t, None, horizon=5, fades=True)
    endless = float(math.prod(1 - Fraction(1, 2**t) for t in range(1, 70)))
    assert run.ends() == near([1 - endless, endless])
    assert run.probabilities(DOUBLE, "sf", [10**30]) == near([endless])
    assert run.probabilities(DOUBLE, "pmf", [200]) == near([endless * 2.0**-200])


def test_a_run_that_was_interrupted_starts_again():
    interruptions = [KeyboardInterrupt()]

    def hazard(t):
        if t == 3 and interruptions:
            raise interruptions.pop()
        return 0.25

    run = with_hazards(hazard, Settling(13, 5, 5))
    with pytest.raises(KeyboardInterrupt):
        run.moments(1)
    assert run.moments(1) == near([4])


def test_a_run_that_cannot_be_followed_far_enough_is_refused_each_time():
    run = SteppedRun(DOUBLE, lambda: iter([NextPoint(0.1, 0.9)] * 3), None)
    for _ in range(2):
        with pytest.raises(rl.AccuracyError, match="after 3 points"):
            run.moments(1)


def run_of(length, success, signal):
    """A chain that signals at once with one chance, or after so many successes in a row."""
    rows = [{0: 1 - success - signal, state + 1: success} for state in range(length - 1)]
    rows.append({0: 1 - success - signal})
    return Chain(rows, [signal] * (length - 1) + [signal + success], {0: 1})


def test_a_large_chain_waits_for_a_rule_that_cannot_fire_yet():
    chain, steps = run_of(400, 0.99, 0.001), [399, 400, 3000]
    stepped = SparseChain.of(chain).probabilities(DOUBLE, "pmf", steps)
    np.testing.assert_allclose(stepped, chain.probabilities(None, "pmf", steps), rtol=1e-11)


@pytest.mark.parametrize("kind", ["pmf", "cdf", "sf"])
@pytest.mark.parametrize("signal", [0, 0.001])
def test_a_batch_waits_for_a_rule_that_cannot_fire_yet(kind, signal):
    successes, steps = [0.5, 0.8, 0.95], [3, 40, 100, 5000]
    batch = run_of(40, np.array(successes), np.full(3, signal)).probabilities(DOUBLE, kind, steps)
    each = [run_of(40, p, signal).probabilities(None, kind, steps) for p in successes]
    np.testing.assert_allclose(np.transpose(batch), each, rtol=1e-11)


def test_a_batch_that_never_settles_is_left_to_matrix_powers():
    p = np.array([1e-4, 1e-5])
    alternating = Chain([{1: 1 - p}, {0: 1 + 0 * p}], [p, None], {0: 1})
    (survival,) = alternating.probabilities(DOUBLE, "sf", [10_000])
    np.testing.assert_allclose(survival, (1 - p) ** 5000, rtol=1e-11)


def test_a_long_rule_with_an_estimated_centre_against_gauss_hermite():
    chart = rl.Shewhart("we1,40-of-40@0", n=5)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    each = [chart.run_length(0.3 + z / math.sqrt(125)).sf(200) for z in nodes]
    averaged = chart.run_length(0.3, reference=25, estimate="center").sf(200)
    assert averaged == pytest.approx(np.average(each, weights=weights), rel=1e-10)
