"""The search for the narrowest limits that meet an in-control target."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import special

from exactrl.charts.precedence._rule import false_alarm_rate
from exactrl.numerics._arithmetic import DOUBLE, RATIONALS
from exactrl.numerics._checks import one_of, real
from exactrl.numerics._errors import DesignWarning
from exactrl.numerics._roots import last_true
from exactrl.numerics._types import Floats
from exactrl.runlength._distribution import RunLength
from exactrl.solvers.phase1._conditional import ConditionalARL
from exactrl.solvers.phase1.limits._law import OverLimits
from exactrl.solvers.phase1.limits._model import Model

MAX_M = 1_000_000
EQUAL = 1e-11
"""A computed value this close to a target, relatively, is on it."""


class Candidates:
    """Nested pairs of limits with balanced tails, numbered from 0, the widest.

    A limit's tail is the in-control chance that one plotted point is on or beyond it. Each pair
    moves one limit of the pair before it inward, the one whose move keeps the tails nearer to
    each other; for the median the tails are equal and both limits move.
    """

    def __init__(self, like: Model) -> None:
        self._like = like
        m = like.m
        self._tails = [_log_tails(m, like.n, side.rank) for side in like.sides]
        if len(like.sides) == 1:
            self._counts = [np.arange(1, m + 1)]
        elif 2 * like.j == like.n + 1:
            self._counts = [np.arange(1, m // 2 + 1)] * 2
        else:
            halfway = np.concatenate([np.logaddexp(tail[:-1], tail[1:]) for tail in self._tails])
            lower = np.argsort(halfway, kind="stable")[: m - 2] < m - 1
            self._counts = [1 + np.cumsum([0, *moves]) for moves in (lower, ~lower)]

    def __len__(self) -> int:
        return len(self._counts[0])

    def __getitem__(self, index: int) -> Model:
        like = self._like
        return replace(
            like,
            a=like.a and int(self._counts[0][index]),
            b=like.b and like.m + 1 - int(self._counts[-1][index]),
        )

    def narrowest(
        self, meets: Callable[[Model], bool], arl: float, sure: float = 0.5
    ) -> int | None:
        """The last pair that meets a target, searching from those about so sure of this ARL."""

        def long_enough(index: int) -> bool:
            tails = [
                np.exp(tail[counts[index] - 1])
                for tail, counts in zip(self._tails, self._counts, strict=True)
            ]
            pairs = zip(tails, self._like.sides, strict=True)
            limits = [(tail, 1 - tail)[:: -side.sign] for tail, side in pairs]
            with DOUBLE.active():
                return not self._like.chain(*limits).moments(1)[0] < arl

        guess = last_true(long_enough, 0, len(self) - 1, len(self) // 4) or 0
        variance = np.mean([x[guess] * (1 - x[guess] / self._like.m) for x in self._counts])
        guess += 1 - round(special.ndtri(sure) * math.sqrt(variance / len(self._counts)))
        return last_true(lambda index: meets(self[index]), 0, len(self) - 1, guess)


def _log_tails(m: int, n: int, rank: int) -> Floats:
    """log P(Y(rank) <= X(i)) for i from 1 to m, from the law of the number of X below Y(rank)."""
    w = np.arange(m)
    masses = (
        special.betaln(rank + w, n - rank + 1 + m - w)
        - special.betaln(w + 1, m - w + 1)
        - special.betaln(rank, n - rank + 1)
        - math.log(m + 1)
    )
    return np.logaddexp.accumulate(masses)


def arl0_of(model: Model) -> float:
    return RunLength(OverLimits(model)).mean()


@dataclass(frozen=True)
class Target:
    """What a design must meet."""

    wording: str
    meets: Callable[[Model], bool]
    attained: Callable[[Model], str]
    arl: float
    """Roughly the ARL that meets it."""
    sure: float = 0.5
    """And the share of reference samples that reach that ARL."""

    @classmethod
    def of(cls, arl0: object, far: object, median: object, guarantee: object) -> "Target":
        """From the arguments of `Precedence.design`."""
        name = one_of(arl0=arl0, far=far, median=median)
        if guarantee is not None and name not in (None, "arl0"):
            raise ValueError(f"guarantee goes with arl0, not with {name}")
        if far is not None:
            return cls._by_far(real("far", far, low=1e-100, below=1))
        if median is not None:
            return cls._by_median(math.ceil(real("median", median, low=1, high=1e100)))
        arl = real("arl0", 370 if arl0 is None else arl0, low=1, high=1e100)
        if guarantee is None:
            return cls(
                f"an ARL0 of {float(arl):g}",
                lambda model: arl0_of(model) >= float(arl) * (1 - EQUAL),
                lambda model: f"{arl0_of(model):.6g}",
                float(arl),
            )
        share = float(real("guarantee", guarantee, above=0, below=1))
        return cls(
            f"a conditional ARL of {float(arl):g} with probability {share:g}",
            lambda model: ConditionalARL(OverLimits(model)).cdf(arl) <= (1 - share) * (1 + EQUAL),
            lambda model: f"a probability of {ConditionalARL(OverLimits(model)).sf(arl):.4g}",
            float(arl),
            share,
        )

    @classmethod
    def _by_far(cls, far: Fraction) -> "Target":
        def rate(model: Model) -> Fraction:
            return RATIONALS.fraction(false_alarm_rate(model))

        return cls(
            f"a false-alarm rate of {float(far):g}",
            lambda model: rate(model) <= far,
            lambda model: f"{float(rate(model)):.4g}",
            float(1 / far),
        )

    @classmethod
    def _by_median(cls, median: int) -> "Target":
        return cls(
            f"a median run length of {median}",
            lambda model: RunLength(OverLimits(model)).cdf(median - 1) < 0.5 * (1 - 2e-13),
            lambda model: f"{RunLength(OverLimits(model)).median():.0f}",
            median / math.log(2),
        )


def design(like: Model, target: Target) -> Model:
    """The narrowest candidate that meets the target."""
    candidates = Candidates(like)
    index = candidates.narrowest(target.meets, target.arl, target.sure)
    if index is None:
        raise ValueError(
            f"no limits give {target.wording} with m = {like.m}: the best attainable is "
            f"{target.attained(candidates[0])}, and {_size_needed(like, target)}"
        )
    model = candidates[index]
    if not model.finite(1):
        warnings.warn(
            f"the narrowest limits that give {target.wording} with m = {like.m} have an infinite "
            "ARL0, owed to rare reference samples: judge them by the median run length, design "
            "by median or guarantee, or take a larger m",
            DesignWarning,
            stacklevel=3,
        )
    return model


def _size_needed(like: Model, target: Target) -> str:
    def too_small(m: int) -> bool:
        return not target.meets(replace(like, m=m, a=like.a and 1, b=like.b and m))

    enough = like.m
    while enough < MAX_M:
        low, enough = enough, min(4 * enough, MAX_M)
        if not too_small(enough):
            largest = last_true(too_small, low, enough - 1, (low + enough) // 2) or low
            return f"it would take m = {largest + 1}"
    return f"it would take an m beyond the limit of {MAX_M:,}"
