"""A seeded sweep: the true error of each ARL is within its `error`, and that within the promise.

The truth is a proved enclosure. Where there is no proof, it is the same ARL to eight more digits.
`make test-long` draws many more charts.
"""

import math
import random
from fractions import Fraction

import mpmath
import pytest
from support import effort

import exactrl as rl


class Draw(random.Random):
    """Random constants and conditions."""

    def number(self, low, high):
        return round(self.uniform(low, high), 2)

    def side(self):
        return self.choice(["upper", "lower"])

    def change(self):
        return {"shift": self.choice([0, self.number(-0.5, 2.5)]), "scale": self.number(0.7, 1.5)}

    def start(self):
        return self.choice([{}, {"tau": 7}, {"start": "cyclical"}])

    def steady(self):
        return self.change() | {"start": self.choice(["conditional", "cyclical"])}

    def spread(self):
        return {"statistic": self.choice(["variance", "sd"]), "n": self.randint(2, 7)}

    def precedence(self):
        rule, j = self.choice(["1-of-1", "2-of-2-dr", "2-of-2-kl"]), self.randint(1, 2)
        return rl.Precedence(self.randint(60, 99), 3, self.randint(9, 14), j=j, rule=rule)


PROVED = {
    "ewma": lambda d: (
        rl.EWMA(d.number(0.05, 0.9), d.number(1.5, 3.5), n=2, head_start=d.choice([0, 0.7])),
        d.change(),
    ),
    "extreme ewma": lambda d: (
        rl.EWMA(d.choice([0.01, 0.03, 0.4, 0.99, 1]), d.number(0.1, 6)),
        {"shift": d.choice([0, 0.01, d.number(0, 8)]), "scale": d.number(0.6, 3)},
    ),
    "extreme cusum": lambda d: (
        rl.CUSUM(d.number(0, 2), d.number(0.1, 16), sided=d.choice(["two", "upper"])),
        {"shift": d.choice([0, d.number(-2, 8)]), "scale": d.number(0.6, 3)},
    ),
    "one-sided ewma": lambda d: (
        rl.EWMA(
            d.number(0.2, 0.9), d.number(2, 3), sided=d.side(), barrier=d.choice([-math.inf, -1, 0])
        ),
        d.change(),
    ),
    "cusum": lambda d: (
        rl.CUSUM(
            d.number(0.2, 1),
            d.number(2, 7),
            sided=d.choice(["two", "two", d.side()]),
            head_start=d.choice([0, d.number(0, 1)]),
        ),
        d.change(),
    ),
    "shiryaev-roberts": lambda d: (
        rl.ShiryaevRoberts(d.number(0.3, 0.7), d.number(20, 400), sided=d.side()),
        d.change(),
    ),
    "runs rules": lambda d: (
        rl.Shewhart(d.choice(["we1", "we1,we2", "we1,we3"]), L=d.number(2, 5), n=3),
        d.change() | d.start(),
    ),
    "own rule": lambda d: (rl.Synthetic(d.number(2, 2.5), d.randint(2, 9)), d.change()),
    "counts": lambda d: (
        rl.CUSUM(
            5.5,
            d.randint(3, 8),
            sided="upper",
            statistic=d.choice(["poisson(4)", "binomial(40,0.1)"]),
        ),
        {"scale": d.number(0.7, 1.5)} | d.start(),
    ),
    "precedence": lambda d: (d.precedence(), {}),
    "shewhart over phase I": lambda d: (
        rl.Shewhart(L=d.number(2, 3), n=5),
        {"reference": d.randint(20, 80), "shift": d.choice([0, 0.5])},
    ),
}
UNPROVED = {
    "steady ewma": lambda d: (rl.EWMA(d.number(0.2, 0.9), d.number(2, 3)), d.steady()),
    "steady runs rules": lambda d: (rl.Shewhart(d.choice(["we1,we2", "we1,we4"])), d.steady()),
    "ewma of spread": lambda d: (
        rl.EWMA(d.number(0.3, 0.7), d.number(1, 2), **d.spread()),
        {"scale": d.number(0.8, 1.5)},
    ),
    "cusum of spread": lambda d: (
        rl.CUSUM(d.number(1.1, 1.6), d.number(1, 3), sided="upper", **d.spread()),
        {"scale": d.number(0.8, 1.5)},
    ),
    "ranges": lambda d: (
        rl.Shewhart("we1,we2", statistic="range", n=d.randint(2, 9)),
        {"scale": d.number(0.8, 1.5)},
    ),
    "other laws": lambda d: (
        rl.CUSUM(0.5, d.number(1, 3), sided="upper"),
        d.change() | {"dist": d.choice(["exponential", "laplace", "t(5)", "gamma(2.5)"])},
    ),
    "varying limits": lambda d: (
        rl.EWMA(d.number(0.4, 0.9), d.number(2, 3), varying=True),
        d.change(),
    ),
    "drift": lambda d: (rl.CUSUM(0.5, d.number(1, 3)), {"drift": d.number(0.05, 0.5)}),
    "medians": lambda d: (rl.Shewhart("we1,we2", statistic="median", n=5), d.change()),
    "westgard": lambda d: (rl.Westgard("1-3s,2-2s,r-4s", n=d.randint(2, 3)), d.change()),
    "residuals": lambda d: (
        rl.ResidualEWMA(rl.ARMA(phi=[d.number(0.1, 0.9)], nobs=200), 0.3, 2.5),
        {"shift": d.number(0, 2)},
    ),
    "counts over phase I": lambda d: (
        rl.Shewhart(statistic=f"poisson({d.randint(4, 20)})"),
        {"reference": d.randint(10, 40)},
    ),
    "crosier": lambda d: (rl.Crosier(0.5, d.number(1, 3)), d.change()),
    "trends": lambda d: (rl.Shewhart("we1,nelson3", L=d.number(2, 3)), d.change()),
    "mewma": lambda d: (rl.MEWMA(d.number(0.3, 0.9), d.number(5, 10), d.randint(2, 4)), {}),
    "side by side": lambda d: (
        rl.Joint(rl.EWMA(0.5, d.number(2, 3), n=3), rl.Shewhart(statistic="sd", n=3)),
        d.change(),
    ),
    "shifted precedence": lambda d: (d.precedence(), {"shift": d.number(0.1, 1.5)}),
    "cusum over phase I": lambda d: (
        rl.CUSUM(0.5, d.number(1, 3), n=5, sided=d.choice(["two", "upper"])),
        d.change() | {"reference": d.randint(60, 200), "estimate": d.choice(["center", "sigma"])},
    ),
}


def exactly(x):
    return Fraction(x) if isinstance(x, float) else Fraction(*mpmath.libmp.to_rational(x._mpf_))


def assert_within_error(length, promise, ends):
    mean, error = exactly(length.mean()), exactly(length.error)
    assert max(abs(mean - exactly(end)) for end in ends) <= error <= mean / 10**promise


@pytest.mark.parametrize("seed", range(effort(3, 40)))
@pytest.mark.parametrize("kind", PROVED)
def test_floats_and_digits_against_the_bounds(kind, seed):
    draw = Draw(f"{kind} {seed}")
    chart, conditions = PROVED[kind](draw)
    digits = draw.randint(1, effort(16, 30))
    floats = chart.run_length(**conditions)
    ends = floats.bounds(max(digits + 8, 17))
    assert_within_error(floats, 10, ends)
    assert_within_error(chart.run_length(**conditions, digits=digits), digits, ends)
    for of, at in [("std", None), ("pmf", 6), ("cdf", 25)]:
        if at is None or "reference" not in conditions:  # of an average, only moments are proved
            value = getattr(floats, of)(*([at] if at else []))
            low, high = floats.bounds(11, of=of, at=at)
            assert low * (1 - 1e-10) <= value <= high * (1 + 1e-10)


@pytest.mark.parametrize("seed", range(effort(1, 12)))
@pytest.mark.parametrize("kind", UNPROVED)
def test_floats_and_digits_against_more_digits(kind, seed):
    draw = Draw(f"{kind} {seed}")
    chart, conditions = UNPROVED[kind](draw)
    digits = draw.randint(1, effort(8, 14))
    truth = [chart.arl(**conditions, digits=max(digits + 8, 14))]
    assert_within_error(chart.run_length(**conditions), 10, truth)
    assert_within_error(chart.run_length(**conditions, digits=digits), digits, truth)


@pytest.mark.parametrize("digits", [20, 35])
def test_the_error_of_a_closed_form_is_mostly_its_rounding(digits):
    ratios = []
    for L in range(1, 7):
        length = rl.Shewhart(L=L).run_length(digits=digits)
        with mpmath.workdps(80):
            ratios.append(abs(length.mean() - 1 / mpmath.erfc(L / mpmath.sqrt(2))) / length.error)
    assert 0.1 < max(ratios) <= 1
