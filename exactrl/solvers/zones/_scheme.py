"""Runs rules as a scheme."""

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._axis import between
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import precision_for
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Floats
from exactrl.rules._automaton import automaton
from exactrl.rules._order import MovingRange
from exactrl.rules._rules import Rule, any_of
from exactrl.rules._zones import zone_letters
from exactrl.runlength._chain import Chain
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import MAX_CHAIN
from exactrl.runlength._trials import Trials
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.zones._delay import Delayed
from exactrl.solvers.zones._ordinal import DriftingLaw, OrdinalLaw
from exactrl.solvers.zones._panels import PanelLaw
from exactrl.solvers.zones._walking import WalkingLaw
from exactrl.solvers.zones._zones import Line, Zones, place
from exactrl.statistics._law import Continuous, PointLaw, Timeline


@dataclass
class Ruling(Scheme):
    """A rule, where each of its lines lies, and the points that count as plotted already."""

    rule: Rule
    bounds: Sequence[Line]
    head_start: Sequence[Fraction] = ()
    gap: Line | None = None
    """The limit of the rule on the moving range."""

    def __post_init__(self) -> None:
        self.letters = zone_letters(sorted(self.rule._cuts()))
        self.ordinal = any(member._ordinal for member in self.rule.members)

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        if precision.exact and (points.drift or self.gap is not None):
            raise AccuracyError("with a drift or a moving range there is no formula: use digits")
        if self.gap is not None and self._spread(points) <= place(DOUBLE, self.gap):
            rest = any_of([each for each in self.rule.members if not isinstance(each, MovingRange)])
            return replace(self, rule=rest, gap=None).run_length(points, precision)
        zones, before = (
            Zones(self.bounds, law, precision.exact) for law in (points.final, points.before)
        )
        if precision.exact:
            precision = precision_for([*zones.expressions(), *before.expressions()], None, True)
        history = self._history()
        if self.ordinal or points.drift:
            kind: type[WalkingLaw] = OrdinalLaw if self.ordinal else DriftingLaw
            # A head start leaves a jump in the density, which a series cannot take to another law.
            jump = history and (points.tau or points.start == "cyclical") and zones != before
            if self.gap is not None or (self.ordinal and (points.drift or jump)):
                kind = PanelLaw
            chart = self.rule, self.letters, self.bounds
            last = self.head_start[-1] if history else None
            return RunLength(kind(*chart, points, history, last, zones.exact, self.gap), precision)
        return (partial(Delayed, tau=points.tau) if points.tau else Trials)(
            self.rule,
            self.letters,
            lambda ar: [zones.chances(ar)],
            history=tuple(zone for zone, _ in history),
            start=points.start,
            before=lambda ar: [before.chances(ar)],
        ).run_length(precision)

    def _spread(self, points: Timeline) -> float:
        """The largest moving range that there can be."""
        laws = [points.final, *[points.before] * (points.start != "zero" or points.tau > 0)]
        places = [float(point) for point in self.head_start[-1:]]
        for law in laws:
            ends = law.ends(DOUBLE) if isinstance(law, Continuous) else (None,)
            if points.drift or None in ends:
                return math.inf
            places += [end.place for end in ends if end]
        return max(places) - min(places)

    def means(self, law: PointLaw, moves: Floats) -> Floats:
        """The ARLs after each move of a law, by one elimination; NaN where a zone vanishes."""
        machine = automaton(self.rule, self.letters, limit=MAX_CHAIN)
        with DOUBLE.active():
            inner = (law.tails(DOUBLE, place(DOUBLE, x) - moves) for x in self.bounds)
            levels = [(0, 1), *inner, (1, 0)]
            chances = [between(*pair) for pair in itertools.pairwise(levels)]
            arls = Chain.driven(machine, chances).moments(1)[0]
            most = 1e4 if law.pointwise else 1e290
            return np.where((np.min(chances, axis=0) > 1e-290) & (arls < most), arls, np.nan)

    def _history(self) -> tuple[tuple[int, int], ...]:
        """The zone and the step of each point of the head start."""
        points = list(self.head_start)
        if not points:
            return ()
        bounds = [float(x(DOUBLE)) if callable(x) else x for x in self.bounds]
        if on := {point for point in points if point in bounds or float(point) in bounds}:
            raise ValueError(
                f"head_start must lie within zones, not on the line at {float(on.pop()):g}"
            )
        return tuple(
            (bisect.bisect(bounds, point), (point > last) - (point < last))
            for last, point in zip(points[:1] + points, points, strict=False)
        )
