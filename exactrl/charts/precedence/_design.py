"""The search for the narrowest limits that meet an in-control target.

Limits are order statistics, so only finitely many designs exist. They are put in a nested sequence,
along which every in-control measure is monotone, and the last one that meets the target is found by
bisection from a cheap first guess.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import special

from exactrl.charts.precedence._rule import false_alarm_rate
from exactrl.numerics._arithmetic import DOUBLE, RATIONALS
from exactrl.numerics._checks import one_of, real
from exactrl.numerics._errors import AccuracyError, DesignWarning
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import last_true
from exactrl.numerics._types import Floats
from exactrl.runlength._distribution import RunLength
from exactrl.solvers.phase1._conditional import ConditionalARL
from exactrl.solvers.phase1.order_statistics._average import AverageOverLimits
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel
from exactrl.solvers.phase1.order_statistics._outer import AverageOverOuterLimits

MAX_M = 1_000_000
EQUAL = 1e-11
"""A computed value this close to a target, relatively, is on it."""


class NestedLimits:
    """Nested pairs of limits with balanced tails, numbered from 0, the widest.

    A limit's tail is the in-control chance that one plotted point is on or beyond it. Each pair
    moves one limit of the pair before it inward, the one whose move keeps the tails nearer to
    each other; for the median the tails are equal and both limits move.
    """

    def __init__(self, like: PrecedenceModel) -> None:
        """The pairs for a chart with the sizes, the rule and the sides of `like`."""
        self._like = like
        m = like.m
        self._log_tails = [_log_tails(m, like.n, side.rank) for side in like.sides]
        # For each side, the order of its limit in each pair, counted from its own end.
        if len(like.sides) == 1:
            self._orders = [np.arange(1, m + 1)]
        elif 2 * like.j == like.n + 1:
            self._orders = [np.arange(1, m // 2 + 1)] * 2
        else:
            # Each limit has m - 1 moves. All are taken in the order of the tail halfway through
            # the move, until after m - 2 of them the limits are neighbours.
            halfway = [np.logaddexp(tail[:-1], tail[1:]) for tail in self._log_tails]
            moves = np.argsort(np.concatenate(halfway), kind="stable")[: m - 2]
            of_lower = moves < m - 1
            self._orders = [1 + np.cumsum([0, *moved]) for moved in (of_lower, ~of_lower)]
        if like.outer:
            is_inside = np.min(self._orders, axis=0) > like.outer
            self._orders = [orders[is_inside] for orders in self._orders]
            if not is_inside.any():
                raise ValueError(f"no balanced limits lie inside outer = {like.outer}")

    def __len__(self) -> int:
        return len(self._orders[0])

    def __getitem__(self, index: int) -> PrecedenceModel:
        like = self._like
        a = int(self._orders[0][index]) if like.a else None
        b = like.m + 1 - int(self._orders[-1][index]) if like.b else None
        return replace(like, a=a, b=b)

    def narrowest(
        self, meets: Callable[[PrecedenceModel], bool], arl: float, guarantee: float = 0.5
    ) -> int | None:
        """The last pair that meets a target.

        The search begins where about the share `guarantee` of reference samples reach `arl`.
        """
        last = len(self) - 1
        guess = last_true(lambda i: not self._plug_in_arl(i) < arl, 0, last, len(self) // 4) or 0
        # In units of one order, a limit has a binomial variance, and two limits average theirs.
        orders = np.array([of_side[guess] for of_side in self._orders])
        variance = np.mean(orders * (1 - orders / self._like.m)) / len(orders)
        # The ARL is convex in the tails, so the averaged one is about a step ahead of the plug-in.
        guess += 1 - round(special.ndtri(guarantee) * math.sqrt(variance))
        return last_true(lambda i: meets(self[i]), 0, last, guess)

    def _plug_in_arl(self, index: int) -> float:
        """The ARL of a pair if its tails were at their means, which takes no integral."""
        like = self._like
        orders = [of_side[index] for of_side in self._orders]
        if like.outer:
            orders += [like.outer] * len(orders)
        limits = []
        for side, logs, order in zip(like.sides * 2, self._log_tails * 2, orders, strict=False):
            tail = np.exp(logs[order - 1])
            limits.append(side.level(tail, 1 - tail))
        with DOUBLE.active():
            return self._like.chain(*limits).moments(1)[0]


def _log_tails(m: int, n: int, rank: int) -> Floats:
    """log P(Y(rank) <= X(i)) for i from 1 to m, from the law of the number of X below Y(rank).

    That number is the precedence statistic, and its law is beta-binomial.
    """
    w = np.arange(m)
    log_masses = (
        special.betaln(rank + w, n - rank + 1 + m - w)
        - special.betaln(w + 1, m - w + 1)
        - special.betaln(rank, n - rank + 1)
        - math.log(m + 1)
    )
    return np.logaddexp.accumulate(log_masses)


def averaged(model: PrecedenceModel) -> AverageOverLimits:
    """The law of the run length, averaged over all the limits that the chart has."""
    return AverageOverOuterLimits(model) if model.outer else AverageOverLimits(model)


def conditional_arls(model: PrecedenceModel, precision: Precision = FLOAT) -> ConditionalARL:
    if model.outer:
        raise AccuracyError(
            "the distribution of the conditional ARL, and so a guarantee, is not computed with "
            "outer limits: give run_length your own limits or levels"
        )
    return ConditionalARL(AverageOverLimits(model), precision)


def arl_of(model: PrecedenceModel) -> float:
    return RunLength(averaged(model)).mean()


@dataclass(frozen=True)
class PrecedenceTarget:
    """What a design must meet."""

    wording: str
    meets: Callable[[PrecedenceModel], bool]
    attained: Callable[[PrecedenceModel], str]
    """What a chart gives instead, in words."""
    miss: Callable[[PrecedenceModel], float]
    """How far a chart's figure is from the target, on either side."""
    arl: float
    """Roughly the ARL that meets it."""
    guarantee: float = 0.5
    """And the share of reference samples that reach that ARL."""

    @classmethod
    def of(cls, arl0: object, far: object, median: object, guarantee: object) -> "PrecedenceTarget":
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
            return cls._by_arl(float(arl))
        return cls._by_guarantee(arl, float(real("guarantee", guarantee, above=0, below=1)))

    @classmethod
    def _by_arl(cls, arl: float) -> "PrecedenceTarget":
        return cls(
            f"an ARL0 of {arl:g}",
            lambda model: arl_of(model) >= arl * (1 - EQUAL),
            lambda model: f"{arl_of(model):.6g}",
            lambda model: abs(arl_of(model) - arl),
            arl,
        )

    @classmethod
    def _by_guarantee(cls, arl: Fraction, share: float) -> "PrecedenceTarget":
        return cls(
            f"a conditional ARL of {float(arl):g} with probability {share:g}",
            lambda model: conditional_arls(model).cdf(arl) <= (1 - share) * (1 + EQUAL),
            lambda model: f"a probability of {conditional_arls(model).sf(arl):.4g}",
            lambda model: abs(conditional_arls(model).sf(arl) - share),
            float(arl),
            share,
        )

    @classmethod
    def _by_far(cls, far: Fraction) -> "PrecedenceTarget":
        def rate(model: PrecedenceModel) -> Fraction:
            return RATIONALS.fraction(false_alarm_rate(model))

        return cls(
            f"a false-alarm rate of {float(far):g}",
            lambda model: rate(model) <= far,
            lambda model: f"{float(rate(model)):.4g}",
            lambda model: float(abs(rate(model) - far)),
            float(1 / far),
        )

    @classmethod
    def _by_median(cls, median: int) -> "PrecedenceTarget":
        def length(model: PrecedenceModel) -> RunLength:
            return RunLength(averaged(model))

        half = 0.5 * (1 - 2e-13)  # a chance of a half but for rounding reaches the median
        return cls(
            f"a median run length of {median}",
            lambda model: length(model).cdf(median - 1) < half,
            lambda model: f"{length(model).median():.0f}",
            lambda model: abs(length(model).median() - median),
            median / math.log(2),  # as for a geometric run length
        )


def design(
    likes: Sequence[PrecedenceModel],
    target: PrecedenceTarget,
    nearest: bool,
    delay: Callable[[int, PrecedenceModel], float],
) -> tuple[int, PrecedenceModel]:
    """Find limits for each kind of chart, and choose the one that detects the change soonest.

    The result is its place among `likes`, and its model, which is what `delay` takes. A kind that
    cannot meet the target is passed over, unless none can.
    """
    found = {at: _limits_for(like, target, nearest) for at, like in enumerate(likes)}
    models = {at: model for at, model in found.items() if model}
    if not models:
        widest = [NestedLimits(like)[0] for like in likes]
        at = min(range(len(likes)), key=lambda at: target.miss(widest[at]))
        shortfall = (
            f"no limits give {target.wording} with m = {likes[at].m}: the best attainable is "
            f"{target.attained(widest[at])}, and {_size_needed(likes[at], target)}"
        )
        if not nearest:
            raise ValueError(shortfall)
        warnings.warn(shortfall, DesignWarning, stacklevel=3)
        return at, widest[at]
    at = min(models)
    if len(models) > 1:
        at = min(models, key=lambda at: delay(at, models[at]))
    if not models[at].finite(1):
        warnings.warn(
            f"the {'nearest' if nearest else 'narrowest'} limits that give {target.wording} with "
            f"m = {models[at].m} have an infinite ARL0, owed to rare reference samples: judge them "
            "by the median run length, design by median or guarantee, or take a larger m",
            DesignWarning,
            stacklevel=3,
        )
    return at, models[at]


def _limits_for(
    like: PrecedenceModel, target: PrecedenceTarget, nearest: bool
) -> PrecedenceModel | None:
    """The narrowest limits that meet the target or, if they are `nearest` to it, the next ones."""
    candidates = NestedLimits(like)
    index = candidates.narrowest(target.meets, target.arl, target.guarantee)
    if index is None:
        return None
    if nearest and index + 1 < len(candidates):
        return min(candidates[index], candidates[index + 1], key=target.miss)
    return candidates[index]


def _size_needed(like: PrecedenceModel, target: PrecedenceTarget) -> str:
    """In words, the least m whose widest limits, the sample's extremes, meet the target."""
    if like.outer:
        return "it would take a larger m or a smaller outer"
    extremes = replace(like, a=1 if like.a else None, b=like.m if like.b else None)
    m = least_reference(extremes, target)
    return f"it would take m = {m}" if m else f"it would take an m beyond the limit of {MAX_M:,}"


def least_reference(model: PrecedenceModel, target: PrecedenceTarget) -> int | None:
    """The least m that meets a target, if each limit keeps its order from its own end.

    Such limits widen as m grows. The result is None if even the largest m is too small.
    """

    def too_small(m: int) -> bool:
        return not target.meets(replace(model, m=m, b=model.b and model.b + m - model.m))

    low, high = sum(side.order for side in model.sides), model.m
    while too_small(high):
        if high == MAX_M:
            return None
        low, high = high, min(4 * high, MAX_M)
    largest = last_true(too_small, low, high, (low + high) // 2)
    return low if largest is None else largest + 1
