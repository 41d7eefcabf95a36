"""Refinement stops when two sizes agree, and claims no digit that it has not got."""

import itertools
import math

import numpy as np
import pytest

from exactrl import AccuracyError
from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._gauss import legendre_rule


@pytest.fixture(autouse=True)
def _floats():
    with DOUBLE.active():
        yield


@pytest.mark.parametrize("ar", [DOUBLE, Ball(40, 38, 200)])
def test_the_digits_claimed_are_right(ar):
    def log_two(size):
        nodes, weights = legendre_rule(ar, size)
        return (weights / (1 + nodes)).sum()

    with ar.active():
        found = converge(ar, log_two, itertools.count(2, 2), steady=True)
        assert ar.aim <= found.digits < -ar.magnitude(found.values / np.log(ar.number(2)) - 1)


def test_the_callers_error_is_raised_when_the_sizes_run_out():
    with pytest.raises(AccuracyError, match="too slow"):
        converge(DOUBLE, lambda size: 1 + 1 / size, range(1, 9), AccuracyError("too slow"))


def test_sizes_that_both_miss_a_peak_are_not_believed():
    values = {1: 0.0, 2: 0.0, 3: 0.9, 4: 1.0, 5: 1.0}
    found = converge(DOUBLE, values.get, values, plausible=lambda value: value > 0)
    assert (found.values, found.size) == (1, 4)


def test_rounding_is_borne_only_within_the_promise():
    def noisy(error):
        return converge(DOUBLE, lambda n: 1 + error * (n % 2), itertools.count(), steady=True)

    assert noisy(1e-11).digits == pytest.approx(11)
    for error in (1e-10, math.nan):
        with pytest.raises(Imprecise, match="rounding"):
            noisy(error)
