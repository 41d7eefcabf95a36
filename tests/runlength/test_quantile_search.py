"""The search for quantiles is right for any law, and asks a smooth one few questions."""

import math
from fractions import Fraction

import numpy as np
import pytest

import exactrl as rl
from exactrl.runlength._law import Law


class Given(Law):
    """A law from its cumulative hazard, which counts the calls."""

    method = "a hazard"
    finite = moments = None

    def __init__(self, hazard, steps_per_call):
        self.hazard, self.steps_per_call, self.calls = hazard, steps_per_call, 0

    def probabilities(self, ar, kind, steps):
        self.calls += 1
        hazards = np.array([self.hazard(t) for t in steps], dtype=float)
        return np.exp(-hazards) if kind == "sf" else -np.expm1(-hazards)


BISECTION = 5 * 2 * 17  # doubling up to 2^17 and halving, for five levels
HAZARDS = {
    "geometric": (lambda t: t / 370, 12),
    "mixed": (lambda t: 2.5 * math.log1p(t / 800), 18),
    "slow to start": (lambda t: (t - 9 * -math.expm1(-t / 9)) / 500, 18),
    "long": (lambda t: 0.3 * math.log1p(t / 1e5), 32),
    "late": (lambda t: max(t - 100_000, 0) / 7, BISECTION),
    "stairs": (lambda t: math.isqrt(t // 1000) / 3, BISECTION),
    "sudden": (lambda t: 1e-9 * t + 800 * (t >= 54_321), BISECTION),
}


@pytest.mark.parametrize("steps_per_call", [1, 7])
@pytest.mark.parametrize("name", HAZARDS)
def test_five_quantiles(name, steps_per_call):
    hazard, calls = HAZARDS[name]
    law, levels = Given(hazard, steps_per_call), [0.05, 0.25, 0.5, 0.75, 0.95]
    for level, t in zip(levels, rl.RunLength(law).ppf(levels), strict=True):
        assert hazard(int(t) - 1) < -math.log1p(-level) <= hazard(int(t))
    assert law.calls <= calls


def test_the_ends_of_the_range():
    assert rl.RunLength(Given(lambda t: t / 1e200, 1)).median() == pytest.approx(
        math.log(2) * 1e200, rel=1e-12
    )
    assert rl.RunLength(Given(lambda t: t / 3, 1)).ppf(Fraction(1, 10**400)) == 1
    with pytest.raises(rl.AccuracyError, match="beyond"):
        rl.RunLength(Given(lambda t: math.log(t) / 1e4, 7)).median()
