"""Runs rules as a scheme."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._axis import between
from exactrl.numerics._formulas import precision_for
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Floats
from exactrl.rules._automaton import automaton
from exactrl.rules._rules import Rule
from exactrl.rules._zones import zone_letters
from exactrl.runlength._chain import Chain
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import MAX_CHAIN
from exactrl.runlength._trials import Trials
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.zones._ordinal import OrdinalLaw
from exactrl.solvers.zones._zones import Zones
from exactrl.statistics._law import PointLaw, Timeline


@dataclass
class Ruling(Scheme):
    """A rule, where each of its lines lies, and the points that count as plotted already."""

    rule: Rule
    bounds: Sequence[Fraction]
    head_start: Sequence[Fraction] = ()

    def __post_init__(self) -> None:
        self.letters = zone_letters(sorted(self.rule._cuts()))
        self.ordinal = any(member._ordinal for member in self.rule.members)

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        zones, before = (
            Zones(self.bounds, law, precision.exact) for law in (points.final, points.before)
        )
        if precision.exact:
            precision = precision_for([*zones.expressions(), *before.expressions()], None, True)
        history = self._history()
        if self.ordinal:
            last = self.head_start[-1] if history else None
            law = OrdinalLaw(self.rule, self.letters, zones, before, history, last, points.start)
            return RunLength(law, precision)
        return Trials(
            self.rule,
            self.letters,
            lambda ar: [zones.chances(ar)],
            history=tuple(zone for zone, _ in history),
            start=points.start,
            before=lambda ar: [before.chances(ar)],
        ).run_length(precision)

    def means(self, law: PointLaw, moves: Floats) -> Floats:
        """The ARLs after each move of a law, by one elimination; NaN where a zone vanishes."""
        machine = automaton(self.rule, self.letters, limit=MAX_CHAIN)
        with DOUBLE.active():
            levels = [(0, 1), *(law.tails(DOUBLE, float(x) - moves) for x in self.bounds), (1, 0)]
            chances = [between(*pair) for pair in itertools.pairwise(levels)]
            arls = Chain.driven(machine, chances).moments(1)[0]
            return np.where((np.min(chances, axis=0) > 1e-290) & (arls < 1e290), arls, np.nan)

    def _history(self) -> tuple[tuple[int, int], ...]:
        """The zone and the step of each point of the head start."""
        points, bounds = list(self.head_start), self.bounds
        if on := set(points).intersection(bounds):
            raise ValueError(
                f"head_start must lie within zones, not on the line at {float(on.pop()):g}"
            )
        return tuple(
            (bisect.bisect(bounds, point), (point > last) - (point < last))
            for last, point in zip(points[:1] + points, points, strict=False)
        )
