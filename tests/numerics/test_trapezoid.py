"""The trapezoid rule, on both kinds of grid, against integrals that are known in closed form."""

import math

import numpy as np
import pytest
from support import close

from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.numerics._enveloped import GridLine, GridPreview, enveloped_trapezoid
from exactrl.numerics._trapezoid import trapezoid


def spreading(ar, function, dimension):
    def integrand(places):
        return function(*places)[None]

    return trapezoid(ar, integrand, [1.0] * dimension, np.zeros((1, dimension), int))[0][0]


def enveloped(ar, function, dimension):
    def preview(*lines):
        def values(*nodes):
            return function(*(x.points(ar)[i] for x, i in zip(lines, nodes, strict=True)))[None]

        grid = np.meshgrid(*(line.points(DOUBLE) for line in lines), indexing="ij")
        return GridPreview(np.log10(function(*grid)), values)

    found = enveloped_trapezoid(ar, preview, [GridLine.over(-4, 4, 1)] * dimension, 10**6)
    return found and found[0][0]


@pytest.mark.parametrize("rule", [spreading, enveloped])
class TestBothGrids:
    def test_a_function_with_poles_to_thirty_digits(self, rule):
        ar = Ball(31, 30, 170)
        with ar.active():
            assert close(ar.deliver(rule(ar, lambda x: 1 / np.cosh(x) ** 2, 1)), 2, 30)

    def test_a_peak_away_from_the_first_nodes(self, rule):
        with DOUBLE.active():
            found = rule(DOUBLE, lambda x: np.exp(-((x - 9.3) ** 2)), 1)
        assert close(found, math.sqrt(math.pi), 11)

    def test_a_ridge_along_a_diagonal(self, rule):
        """At the first step, every second row or column gives the same wrong sum as all do."""
        with DOUBLE.active():
            found = rule(DOUBLE, lambda x, y: np.exp(-4 * (x - y) ** 2 - (x + y) ** 2 / 36), 2)
        assert close(found, 1.5 * math.pi, 11)


def test_an_even_function_needs_only_a_half_line():
    with DOUBLE.active():
        found, _ = trapezoid(DOUBLE, lambda x: 1 / np.cosh(x), [1.0], np.zeros((1, 1), int), True)
    assert close(found[0], math.pi / 2, 11)


def test_an_enveloped_grid_gives_up_on_a_kink():
    with DOUBLE.active():
        assert enveloped(DOUBLE, lambda x: np.exp(-abs(x - 0.3)), 1) is None
