"""The run length of Westgard's rules when the controls of a run are not alike.

That is so if rules also follow each level by itself, if each level has its own error, or if a rule
takes the range of a run. The chain then reads a whole run at each step. A letter is the zone of
each control, and whether their range is too wide. A state is that of the automaton of all controls
in order, together with that of each level's own automaton. As for any runs rules, the ARLs solve

    (I - N) m = 1.

`solvers/finite/_control_chances.py` has the chances of the letters.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._formulas import precision_for
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Bools, Ints
from exactrl.rules._automaton import Automaton, automaton, minimise
from exactrl.rules._rules import Letter, Rule
from exactrl.rules._westgard import WIDEST_RANGE, multirule, range_rule_number
from exactrl.rules._zones import zone_letters
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._trials import Trials
from exactrl.solvers._zones import Zones
from exactrl.solvers.finite._analytical_runs import MAX_FORMULA
from exactrl.solvers.finite._control_chances import ControlChances, RangeRule
from exactrl.statistics._law import PointLaw

MAX_MOVES = 4_000_000
"""The most states times letters, which take some seconds to list."""
_MAX_RANGE_LETTERS = 10_000
"""Each letter is integrated at some hundreds of nodes. This allows four controls in eight zones."""
_SIGNAL = 2  # minus an automaton's entry for a signal of its first rule, or of any rule


@dataclass(frozen=True)
class WholeRuns:
    """Rules of these names for n controls, on their own scale, where the 3s line is at 3."""

    names: str
    n: int
    per_level: bool

    def run_length(
        self,
        stretch: Fraction,
        before: PointLaw,
        after: Sequence[PointLaw],
        start: str,
        precision: Precision,
    ) -> RunLength:
        """The run length if each line is `stretch` times as far out, with a law for each level."""
        if any(member._ordinal for member in self.rule.members):
            raise AccuracyError(
                "a rule on trends is not computed together with per_level, range-4s or an error "
                "for each level: use simulate"
            )
        bounds = [cut * stretch for cut in self._cuts]
        in_control = [Zones(bounds, before, precision.exact)] * self.n
        changed = [Zones(bounds, law, precision.exact) for law in after]
        states = len(self.automaton(False))  # which refuses a chain that is too large
        if precision.exact:
            formulas = [x for zones in (*changed, *in_control) for x in zones.expressions()]
            precision = precision_for(formulas, None, True)
            symbols = len(getattr(precision.field, "generators", ()))
            if self._has_range or self.n * states * symbols > MAX_FORMULA:
                raise AccuracyError("these rules have no formula of a useful size: use digits")
        rule = RangeRule(WIDEST_RANGE * stretch, self._can_occur) if self._has_range else None
        return Trials(
            self.rule,
            self._letters,
            ControlChances(changed, rule),
            start=start,
            before=ControlChances(in_control, rule),
            build=self.automaton,
            about_letters=(
                "A trial is an analytical run. Its brackets hold the zone of each control, and "
                "the word wide if their range breaks the rule on ranges."
            ),
        ).run_length(precision)

    @cached_property
    def rule(self) -> Rule:
        return multirule(self.names, self.n)

    @cached_property
    def _cuts(self) -> list[Fraction]:
        return sorted(self.rule._cuts())

    @property
    def _has_range(self) -> bool:
        return self.n > 1 and range_rule_number(self.rule) is not None

    # The letters

    @cached_property
    def _runs(self) -> tuple[Ints, Bools]:
        """For each letter, the zone of each control, and whether the range is too wide."""
        zones = np.indices((len(self._cuts) + 1,) * self.n).reshape(self.n, -1).T
        if not self._has_range:
            return zones, np.zeros(len(zones), bool)
        if 2 * len(zones) > _MAX_RANGE_LETTERS:
            raise TooLarge(f"range-4s is not computed for {self.n} such controls: use simulate")
        is_wide = np.repeat([False, True], len(zones))
        return np.vstack([zones, zones])[self._can_occur], is_wide[self._can_occur]

    @cached_property
    def _can_occur(self) -> Bools:
        """Whether each choice of zones allows a narrow range, and then whether each a wide one."""
        edges: list[Any] = [-math.inf, *self._cuts, math.inf]
        zones = list(itertools.pairwise(edges))
        narrow, wide = [], []
        for run in itertools.product(zones, repeat=self.n):
            spans = [(a[0] - b[1], a[1] - b[0]) for a, b in itertools.permutations(run, 2)]
            narrow.append(max(least for least, _ in spans) < WIDEST_RANGE)
            wide.append(max(most for _, most in spans) > WIDEST_RANGE)
        return np.array(narrow + wide)

    @cached_property
    def _letters(self) -> tuple[Letter, ...]:
        names = [letter.name for letter in zone_letters(self._cuts)]
        return tuple(
            Letter("[" + " ".join(names[zone] for zone in run) + (" wide]" if is_wide else "]"))
            for run, is_wide in zip(*self._runs, strict=True)
        )

    # The states

    @lru_cache(maxsize=8)  # noqa: B019 (equal rules share their automaton)
    def automaton(self, apart: bool) -> Automaton:
        """The smallest automaton of whole runs. `apart` tells the rules' signals apart."""
        letters = zone_letters(self._cuts)
        across = automaton(self.rule, letters, apart=apart).array
        level = automaton(multirule(self.names, 1), letters, apart=apart).array
        sizes = [len(across), *[len(level)] * (self.n if self.per_level else 0)]
        if math.prod(sizes) > 2**62:  # a state could not be coded as one integer
            raise self._too_large()
        seen = newest = np.zeros(1, np.int64)
        codes, rows = [], []
        while len(newest):
            if len(seen) * len(self._runs[0]) > MAX_MOVES:
                raise self._too_large()
            codes.append(newest)
            rows.append(self._targets(newest, sizes, across, level, apart))
            newest = np.setdiff1d(rows[-1][rows[-1] >= 0], seen)
            seen = np.union1d(seen, newest)
        targets, numbers = np.vstack(rows), np.concatenate(codes).argsort()
        numbered = np.where(targets < 0, targets, numbers[seen.searchsorted(targets)])
        table = tuple(map(tuple, numbered.tolist()))
        return Automaton(self._letters, *minimise(table, [0] * len(table)))

    def _targets(
        self, codes: Ints, sizes: list[int], across: Ints, level: Ints, apart: bool
    ) -> Ints:
        """For each of some states and each letter, the next state's code or a negative signal."""
        zones, is_wide = self._runs
        of_all, *of_levels = (part[:, None] for part in np.unravel_index(codes, sizes))
        for control in zones.T:  # its rules hold their signals until the last
            of_all = across[of_all, control]
        parts = [of_all, *(level[x, z] for x, z in zip(of_levels, zones.T, strict=False))]
        range_bit = _SIGNAL << (range_rule_number(self.rule) or 0) if apart else _SIGNAL
        signals = reduce(np.bitwise_or, [np.maximum(-x, 0) for x in parts], is_wide * range_bit)
        return np.where(signals, -signals, np.ravel_multi_index(parts, sizes, mode="clip"))

    def _too_large(self) -> TooLarge:
        return TooLarge(
            f"the chain of these rules for {self.n} controls has more than {MAX_MOVES:,} moves: "
            "use simulate"
        )
