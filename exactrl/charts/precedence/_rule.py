"""A precedence chart's rule: its chain, its false-alarm rate, and the paper's Theorem 1."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import cast

from exactrl.numerics._arithmetic import RATIONALS, Arithmetic, Number
from exactrl.numerics._errors import Imprecise
from exactrl.rules._automaton import automaton
from exactrl.rules._rules import INSIDE, LOWER, UPPER, KOfW, Rule
from exactrl.runlength._chain import Chain
from exactrl.solvers._scheme import Given
from exactrl.solvers.phase1.limits._exact import expectation, symbols
from exactrl.solvers.phase1.limits._law import OverLimits
from exactrl.solvers.phase1.limits._model import Model

MAX_STATES = 300
_MAX_THEOREM1 = 60
_LETTERS = {"two": (INSIDE, LOWER, UPPER), "lower": (INSIDE, LOWER), "upper": (INSIDE, UPPER)}


class Counted:
    """Rules of k of w points, as the average over the limits sees them."""

    def __init__(self, rule: Rule, sided: str) -> None:
        self.members = cast(Sequence[KOfW], rule.members)
        self.shortest = min(member.k for member in self.members)
        self.width = max(member.w for member in self.members)
        self.machine = automaton(rule, _LETTERS[sided], limit=MAX_STATES)

    def chain(self, chances: Sequence[Number]) -> Chain:
        return Chain.driven(self.machine, chances)


def false_alarm_rate(model: Model) -> Number:
    """The chance that the rule's condition holds on a full window of in-control points."""
    return expectation(model, alarm(model, symbols(model, cast(Counted, model.scheme).width)))


def alarm(model: Model, chances: Sequence[Number]) -> Number:
    """That chance given the limits, from those of being inside and beyond each, in any ring.

    Points are added from the newest back, counting those beyond each limit, and each member of
    the rule is tried when its window is complete.
    """
    scheme = cast(Counted, model.scheme)
    members, width = scheme.members, scheme.width
    quiet: dict[tuple[int, ...], Number] = {(0,) * len(model.sides): 1}
    most = max(member.k for member in members)
    for length in range(1, width + 1):
        longer: dict[tuple[int, ...], Number] = defaultdict(int)
        for (counts, weight), (letter, chance) in itertools.product(
            quiet.items(), enumerate(chances)
        ):
            counts = tuple(min(count + (i == letter), most) for i, count in enumerate(counts, 1))
            if not any(
                member.w == length and (sum if member.kind == "dr" else max)(counts) >= member.k
                for member in members
            ):
                longer[counts] += weight * chance
        quiet = longer
    return 1 - sum(quiet.values())


def _weights(k: int) -> dict[int, int]:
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


def theorem1(law: OverLimits, ar: Arithmetic, k: int) -> Number:
    """P(T = k) for the rule 2-of-2-dr, by the paper's alternating sum."""
    model = law.model
    if model.change.in_control:
        beyond = 1 - symbols(model, k)[0]
        weights = _weights(k)
        value = expectation(model, sum(w * beyond**t for t, w in weights.items()))
        return RATIONALS.convert(ar, value)
    if k > _MAX_THEOREM1:
        raise ValueError(f"out of control, Theorem 1 needs k <= {_MAX_THEOREM1}, not {k}")
    weights = _weights(k)

    def powers(chain: Given) -> list[Number]:
        beyond = cast(Chain, chain).exits[1]  # state 1 signals on any exceedance
        return [beyond**t for t in weights]

    means, digits = law.average(ar, powers, len(weights), 0)
    terms = means * ar.array(list(weights.values()))
    if digits - ar.magnitude(sum(abs(terms))) + ar.magnitude(sum(terms)) < ar.promise:
        raise Imprecise("the terms of Theorem 1 cancel")
    return sum(terms)
