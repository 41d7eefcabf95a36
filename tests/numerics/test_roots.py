"""The root finders, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.optimize import brentq

from exactrl import AccuracyError
from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.numerics._roots import bracketed_root, last_true, positive_root, rising_root


def log_or_floor(x):
    return math.log(max(x, 1e-320))


@pytest.mark.parametrize(
    ("function", "low", "high", "root"),
    [
        (lambda x: special.log_ndtr(x) - math.log(1e-3), -4, 4, special.ndtri(1e-3)),
        (lambda x: special.log_ndtr(-x) - math.log(1e-30), -16, 16, -special.ndtri(1e-30)),
        (lambda x: log_or_floor(x) - math.log(1e-3), -1, 3, 1e-3),
        (lambda x: log_or_floor(x) - math.log(1e-100), -1, 3, 1e-100),
        (lambda x: x**9 - 0.5, 0, 50, 0.5 ** (1 / 9)),
        (lambda x: math.copysign(1, x - 0.3), 0, 1, 0.3),
        (lambda x: x, 0, 1, 0),
    ],
)
def test_a_bracketed_root_costs_about_what_brents_method_does(function, low, high, root):
    calls = []
    found = bracketed_root(lambda x: calls.append(x) or function(x), low, high)
    assert found == pytest.approx(root, rel=5e-14, abs=0)
    brent = brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=3000, full_output=True)
    assert len(calls) <= 1.5 * brent[1].function_calls + 2


def test_ends_of_one_sign_are_refused():
    with pytest.raises(AccuracyError, match="no root"):
        bracketed_root(math.exp, 0, 1)


def test_rising_roots_stop_at_the_nearer_end():
    squares = np.array([-1, 2, 3, 25.0])
    with DOUBLE.active():
        roots = rising_root(DOUBLE, lambda x, i: x * x - squares[i], np.zeros(4), np.full(4, 4.0))
    assert roots == pytest.approx([0, math.sqrt(2), math.sqrt(3), 4], rel=1e-14)


def test_newtons_method_gives_every_digit():
    ar = Ball(60, 58, 256)
    with ar.active():
        root = positive_root(ar, lambda x: -(x.exp() / 5).log() / x, ar.number(40), 60)
        assert ar.magnitude(root - ar.number(5).log()) < -60


@pytest.mark.parametrize("guess", [-5, 0, 3, 17, 99])
def test_the_last_true_is_found_from_any_guess(guess):
    found = [last_true(lambda i, last=last: i <= last, 0, 20, guess) for last in range(-1, 22)]
    assert found == [None, *range(21), 20]
