"""The lines of a Shewhart chart of whole numbers, which are placed among them exactly."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactrl.charts.classical._lines import Lines
from exactrl.numerics._checks import real
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Floats, Ints
from exactrl.rules._order import MovingRange
from exactrl.rules._rules import LIMIT, Rule
from exactrl.solvers.finite._runs_rules_on_lattice import LatticeRunsRules, places
from exactrl.statistics._lattice import ENDLESS, Discrete


@dataclass
class WholeLines(Lines):
    statistic: Discrete

    def rules(
        self, rule: Rule, head: tuple[int, ...] = (), mean: Fraction | None = None
    ) -> LatticeRunsRules:
        """The machine, with the lines about the in-control mean or about an estimate of it."""
        mean = self.statistic.mean if mean is None else mean
        unit, variance = real("L", self.L) / LIMIT, self.statistic.variance_at(mean)
        lines = {cut: Surd(mean, cut * unit, variance).edges() for cut in rule._cuts()}
        for side, limit in zip((-1, 1), self.limits or (), strict=False):
            edge = (side * ENDLESS,) * 2 if limit is None else Surd(real("limits", limit)).edges()
            for cut, line in lines.items():
                pushed = min(line, edge) if cut < side * LIMIT else max(line, edge)
                lines[cut] = edge if cut == side * LIMIT else pushed
        gaps = [x.c * unit for x in rule.members if isinstance(x, MovingRange)]
        gap = Surd(Fraction(0), gaps[0], variance).edges()[1] if gaps else ENDLESS
        edges = tuple(sorted(edge for line in lines.values() for edge in line))
        return LatticeRunsRules(rule, self.statistic.values, edges, head, gap)

    def drawn(self, cut: Fraction) -> float | None:
        line, values = super().drawn(cut), self.statistic.values
        return line if line is not None and values[0] - 1e-9 <= line <= values[-1] + 1e-9 else None


def zoned(rule: Rule, edges: Ints, values: Floats) -> Floats:
    """Each value as the rule sees it. `edges` are the machine's, or a row of them to a row."""
    place = np.zeros(values.shape, np.int16)
    for edge in edges.T:
        place += values > edge[..., None]
    return np.array([float(letter.value) for letter in places(rule)])[place]
