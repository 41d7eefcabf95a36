"""A precedence chart's rule: its chain, its false-alarm rate, and the paper's Theorem 1."""

import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from exactrl.numerics._arithmetic import RATIONALS, Arithmetic
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import Number
from exactrl.rules._automaton import automaton
from exactrl.rules._rules import INSIDE, LIMIT, LOWER, UPPER, Detector, KOfW, Letter, Rule, any_of
from exactrl.rules._zones import Beyond, Named
from exactrl.runlength._chain import Chain
from exactrl.solvers._scheme import ConditionalRunLength
from exactrl.solvers.phase1.order_statistics._average import AverageOverLimits
from exactrl.solvers.phase1.order_statistics._exact import expectation, polynomial_chances
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel

MAX_STATES = 300  # a chain is solved at each of some thousands of nodes
_MAX_THEOREM1 = 60  # the alternating sum loses digits in proportion to k
_LETTERS: dict[str, tuple[Letter, ...]] = {
    "two": (INSIDE, LOWER, UPPER),
    "lower": (INSIDE, LOWER),
    "upper": (INSIDE, UPPER),
}

OUTER_ZONE = 2 * LIMIT
"""Where a point on or beyond an outer limit stands, on the scale that rules see."""
_OUTER_RULE = Named("outer", Beyond(1, 1, OUTER_ZONE - 1))
_OUTER_LETTERS = {LOWER: Letter("LL", -OUTER_ZONE), UPPER: Letter("UU", OUTER_ZONE)}


@dataclass(frozen=True)
class _HeadStarted(KOfW):
    """A rule of k of w points, for which a point just before the first was beyond both limits."""

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        counters: list[Any] = super()._detectors(letters)
        return [replace(counter, start=1) for counter in counters]  # the newest mark is bit 0

    def _firings(self, points: Letter) -> dict[int, tuple[int, ...]]:
        """The head start has the position -1. A DR rule finds the same firings in both passes."""
        firings: dict[int, tuple[int, ...]] = {}
        for first in (-LIMIT, LIMIT):
            found = super()._firings(Letter(None, np.append(first, points.value)))
            firings |= {at - 1: tuple(i - 1 for i in members) for at, members in found.items()}
        return firings


class PrecedenceRule:
    """Rules of k of w points, with the automaton that follows them. It is a `RuleOnLimits`."""

    def __init__(self, rule: Rule, sided: str, outer: bool, head_start: bool) -> None:
        """`whole` is the rule with the head start, and with the signal at the outer limits."""
        self.members = cast(Sequence[KOfW], rule.members)
        self.shortest = min(member.k for member in self.members)
        self.width = max(member.w for member in self.members)
        self.head_start = head_start
        self.whole, letters = rule, _LETTERS[sided]
        if head_start:
            self.whole = any_of(
                [_HeadStarted(x.k, x.w, x.kind) if x.k > 1 else x for x in self.members]
            )
        if outer:
            self.whole |= _OUTER_RULE
            letters += tuple(_OUTER_LETTERS[letter] for letter in letters[1:])
        self.automaton = automaton(self.whole, letters, limit=MAX_STATES)

    def chain(self, chances: Sequence[Number]) -> Chain:
        return Chain.driven(self.automaton, chances)


def false_alarm_rate(model: PrecedenceModel) -> Number:
    """The chance that the rule's condition holds on a full window of in-control points."""
    chances = polynomial_chances(model, cast(PrecedenceRule, model.rule).width)
    return expectation(model, conditional_false_alarm_rate(model, chances))


def conditional_false_alarm_rate(model: PrecedenceModel, chances: Sequence[Number]) -> Number:
    """That chance given the limits, from those of being inside and beyond each, in any ring.

    Points are added from the newest back, counting those beyond each limit, and each member of
    the rule is tried when its window is complete. The newest point also signals if it is beyond an
    outer limit, but for an older one that is only an exceedance.
    """
    rule = cast(PrecedenceRule, model.rule)
    enough = max(member.k for member in rule.members)  # larger counts need not be told apart
    newest = older = chances[: 1 + len(model.sides)]
    if model.outer:
        older = [newest[0], *map(operator.add, newest[1:], chances[len(newest) :])]
    # For each count of exceedances at each limit, the chance of it and of no alarm so far.
    no_alarm: dict[tuple[int, ...], Number] = {(0,) * len(model.sides): 1}
    for length in range(1, rule.width + 1):
        complete = [member for member in rule.members if member.w == length]
        longer: dict[tuple[int, ...], Number] = defaultdict(int)
        for before, so_far in no_alarm.items():
            for zone, chance in enumerate(newest if length == 1 else older):
                counts = list(before)
                if zone:  # zone 0 is inside the limits
                    counts[zone - 1] = min(counts[zone - 1] + 1, enough)
                if not any(_fires(member, counts) for member in complete):
                    longer[tuple(counts)] += so_far * chance
        no_alarm = longer
    return 1 - sum(no_alarm.values())


def _fires(member: KOfW, counts: Sequence[int]) -> bool:
    """A DR rule counts the exceedances of both limits together, and a KL rule those of either."""
    return (sum(counts) if member.kind == "dr" else max(counts)) >= member.k


def _theorem1_coefficients(k: int) -> dict[int, int]:
    """The w with P(T = k) = sum of w[t] E[(pL + pU)^t] for the rule 2-of-2-dr, where k >= 2.

    This is Theorem 1 of Chakraborti, Eryilmaz and Human (2009), which counts arrangements of
    exchangeable trials and owes nothing to the Markov chain.
    """
    weights: dict[int, int] = defaultdict(int, {2: 1} if k == 2 else {})
    for y in range(1, k - 1):
        arrangements = sum(
            (-1) ** j * math.comb(y, j) * math.comb(k - 2 * (j + 1) - 1, y - 1)
            for j in range(min(y, (k - y - 2) // 2) + 1)
        )
        for i in range(y + 1):
            weights[k - y + i] += (-1) ** i * math.comb(y, i) * arrangements
    return weights


def theorem1(law: AverageOverLimits, ar: Arithmetic, k: int) -> Number:
    """P(T = k) for the rule 2-of-2-dr, by the paper's alternating sum."""
    model = law.model
    if model.change.in_control:
        beyond = 1 - polynomial_chances(model, k)[0]
        weights = _theorem1_coefficients(k)
        value = expectation(model, sum(w * beyond**t for t, w in weights.items()))
        return RATIONALS.convert(ar, value)
    if k > _MAX_THEOREM1:
        raise ValueError(f"out of control, Theorem 1 needs k <= {_MAX_THEOREM1}, not {k}")
    weights = _theorem1_coefficients(k)

    def powers(chain: ConditionalRunLength) -> list[Number]:
        beyond = cast(Chain, chain).exits[1]  # state 1 signals on any exceedance
        return [beyond**t for t in weights]

    means, digits = law.average(ar, powers, len(weights), 0)
    terms = means * ar.array(list(weights.values()))
    cancelled = ar.magnitude(sum(abs(terms))) - ar.magnitude(sum(terms))
    if digits - cancelled < ar.promise:
        raise Imprecise("the terms of Theorem 1 cancel")
    return sum(terms)
