"""What an update may do, and what is said when it does more."""

import dataclasses
import math
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import update_rules as rules
from scipy import stats

import exactrl as rl


def chart_of(update, start=0, **methods):
    body = {"start": lambda self: start, "update": lambda self, s, x: update(s, x)}
    return type("Mine", (rl.RecursiveChart,), body | methods)()


@pytest.mark.parametrize(
    "floor",
    [
        lambda s: np.maximum(s, 0),
        lambda s: np.where(s > 0, s, 0.0),
        lambda s: np.clip(s, 0, math.inf),
        lambda s: (s + abs(s)) / 2,
        lambda s: s * (s > 0),
        lambda s: (s > 0 and s) or 0,
        lambda s: sorted([s, 0])[1],
    ],
)
def test_ways_to_write_a_barrier(floor):
    chart = chart_of(lambda s, x: (floor(s + x - 0.5), s + x - 0.5 > 4))
    assert chart.arl(1) == pytest.approx(rl.CUSUM(0.5, 4, sided="upper").arl(1), rel=1e-10)


def test_a_state_may_begin_as_none():
    chart = chart_of(lambda z, x: (x if z is None else (z + x) / 2, z is not None and x > 2), None)
    assert chart.arl() == pytest.approx(1 + 1 / stats.norm.sf(2), rel=1e-10)


def test_constants_may_go_to_any_function_but_then_have_few_digits():
    class ByProbability(rl.RecursiveChart):
        alpha: float

        def start(self):
            return 0

        def update(self, state, x):
            return 0, x > stats.norm.isf(self.alpha)

    assert ByProbability(0.004).arl() == pytest.approx(250, rel=1e-10)
    with pytest.raises(rl.AccuracyError, match="rounded to a float at line .*norm.isf"):
        ByProbability(0.004).arl(digits=20)


def test_decimal_scores_add_up_exactly():
    tenths, whole = rl.RunSum((0, 0.1, 0.7, 0.8), 0.8), rl.RunSum((0, 1, 7, 8), 8)
    assert tenths.arl(exact=True) == whole.arl(exact=True)


@pytest.mark.parametrize(
    ("chart", "message"),
    [
        (rules.Untraceable(2), r"line \d+ of .*update_rules.py, `s = max\(0, s \+ math.tanh"),
        (chart_of(lambda s, x: (s + round(x), s > 3)), "test_tracing.py.*it rounds a number"),
        (chart_of(lambda s, x: (np.sin(s + x), x > 3)), "test_tracing.py.*sin"),
        (
            chart_of(lambda s, x: ((x, s[1] + 1), x + s[0] > 4), (0, 0)),
            r"state\[1\] seems to count",
        ),
        (chart_of(lambda s, x: (min(s + 1, 3), s > 3)), "can never signal"),
        (chart_of(lambda s, x: (0, x > 1 and x < 0)), "can never signal"),
        (chart_of(lambda s, x: ((x, *s[:2]), x * s[2] > 4), (0, 0, 0)), "3 real parts"),
        (
            chart_of(lambda s, x: (0, sum(x**i > 2 for i in range(1, 12)) > 9)),
            "1,000 branches.*line",
        ),
        (chart_of(lambda s, x: (0, any(x > i for i in range(-999, 9)[::-1]))), "200 comparisons"),
        (
            chart_of(lambda s, x: (0, x > 3 * random.random())),
            "random numbers|comparisons|branches",
        ),
        (chart_of(lambda s, x: s + x), "must return two things"),
        (chart_of(lambda s, x: ([s], x > 3)), "a state must be"),
        (chart_of(lambda s, x: (s / 2 + np.log(x), s > 3)), "gives no number"),
        (rules.PlainEWMA(0.1, 25, statistic="poisson(4)"), "the state takes too many values"),
    ],
)
def test_what_cannot_be_computed_is_explained(chart, message):
    with pytest.raises(rl.AccuracyError, match=message):
        chart.arl()


def test_constants_are_checked_by_their_annotations():
    assert rl.RunSum([0, 1, 2, 4], "4").scores == (0, 1, 2, 4)
    assert rl.Crosier(Fraction(1, 3), 4).k == Fraction(1, 3)
    with pytest.raises(ValueError, match="H must be a whole number"):
        rl.Synthetic(2, 2.5)
    with pytest.raises(ValueError, match="h must be finite"):
        rl.Crosier(0.5, math.nan)
    with pytest.raises(ValueError, match="intervals must have 2 values"):
        rl.AdaptiveShewhart(3, 1, intervals=(1, 2, 3))
    with pytest.raises(TypeError, match="cannot be called size"):
        type("Mine", (rl.RecursiveChart,), {"__annotations__": {"size": int}})


def test_a_chart_is_an_immutable_value():
    chart = rl.Crosier(0.5, 3.73, n=5)
    length = chart.run_length(1)
    mean = length.mean()
    assert repr(chart) == "Crosier(k=0.5, h=3.73, n=5)"
    assert {chart, pickle.loads(pickle.dumps(chart))} == {rl.Crosier(h=3.73, k=0.5, n=5)}
    assert pickle.loads(pickle.dumps(length)).moment(1) == mean
    with pytest.raises(AttributeError):
        chart.h = 4


def test_a_chart_may_be_decorated_as_a_frozen_dataclass():
    @dataclasses.dataclass(frozen=True)
    class Upper(rl.RecursiveChart):
        h: float

        def start(self):
            return 0

        def update(self, state, x):
            return 0, x > self.h

    assert Upper("3").arl() == pytest.approx(1 / stats.norm.sf(3), rel=1e-10)
