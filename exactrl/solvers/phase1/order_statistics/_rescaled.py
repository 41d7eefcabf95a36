"""Terms of an averaged moment in floats, where the moment overflows and its density underflows.

Near to divergence, limits still matter whose pL and pU are far below 1e-100. But once both are
below 1e-18, the r-th moment of a rule that needs k exceedances is homogeneous in them to within
rounding:

    moment(c pL, c pU) = c^(-rk) moment(pL, pU).

So the chain is solved with the larger chance raised to 1e-18, and the factor c^(rk) is joined to
the density as a logarithm. That spares such moments ball arithmetic, which takes seconds.

The levels of the limits must themselves remain floats. Terms are watched where those are about to
underflow, and if they still matter there, the work is handed on to balls.
"""

import math

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._axis import Levels
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import Floats
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.order_statistics._model import PointLevel, PrecedenceModel

_TINY = 1e-18
_MAX_POWER = 12  # of rk, so that _TINY^(-rk) leaves a float room for the moment's constant
_MAX_MARGIN = 3  # with a larger e - rk, the terms die away before any moment overflows
_NEAR_UNDERFLOW = 1e-280


class RescaledMoments:
    """The moments 1, ..., r of the chain, times the density of the limits."""

    def __init__(self, model: PrecedenceModel, measure: Measure) -> None:
        self._model, self._measure = model, measure
        self._last_terms: Floats | float = 0.0  # the largest where a level is about to underflow

    @staticmethod
    def suits(model: PrecedenceModel, order: int) -> bool:
        """Whether moments may overflow, but die away while one observation's level is a float."""
        if not 0 < order * model.shortest <= _MAX_POWER or model.start != "zero":
            return False
        if model.margin(order) > _MAX_MARGIN:
            return False
        margin, root, log = model.moment_tail(order)
        # The l = -log p at which a level of the reference or the Phase II data is down to e^-600.
        last = min(600 * side.rank / max(float(x.index), 1) for side, x in model.tails.items())
        # By then the integrand must have fallen by e^45, or 19 digits. Factors that rise are
        # counted against it, the root ten times over, because they move its peak outward too.
        root_term = root * math.sqrt(last) * (10 if root > 0 else 1)
        return margin * last - max(log, 0) * math.log(last) - root_term > 45

    def is_needed(self, limits: list[PointLevel]) -> bool:
        """Whether every limit has a tiny chance of being passed at some of these nodes."""
        pairs = zip(self._model.sides, limits, strict=True)
        return all(side.beyond(limit).min() < _TINY for side, limit in pairs)

    def terms(self, levels: list[Levels], limits: list[PointLevel], log_density: Floats) -> Floats:
        """The terms for limits that have these `levels` in the reference data."""
        model = self._model
        singles, logs = [], []
        for side, level, limit in zip(model.sides, levels, limits, strict=True):
            single = side.beyond(model.change.levels(DOUBLE, *level))  # for one observation
            chance = side.beyond(limit)
            by_series = _log_binomial_tail(side.rank, model.n, single)
            logs.append(np.where(chance > 1e-290, np.log(chance), by_series))
            singles.append(single)

        log_factor = np.maximum(math.log(_TINY) - np.maximum(logs[0], logs[-1]), 0)
        raised = [
            side.level(np.exp(log + log_factor), np.where(log_factor > 0, 1, side.within(limit)))
            for side, limit, log in zip(model.sides, limits, logs, strict=True)
        ]
        terms = model.measured(DOUBLE, self._measure, raised)
        for r, moment in enumerate(terms, 1):
            moment *= np.exp(log_density + r * model.shortest * log_factor)
        terms = np.where(np.isfinite(log_density + log_factor), terms, 0)

        outermost = np.minimum(levels[0][0], levels[-1][1])
        last = np.minimum(outermost, np.maximum(singles[0], singles[-1])) < _NEAR_UNDERFLOW
        self._last_terms = np.maximum(self._last_terms, terms[:, last].max(axis=1, initial=0))
        return terms

    def check_nothing_lost(self, averages: Floats) -> None:
        """Ask for a longer arithmetic unless the last terms are three digits below the promise."""
        if (self._last_terms > 1e-13 * averages).any():
            raise Imprecise("the limits that matter are beyond the range of a float")


def _log_binomial_tail(count: int, n: int, p: Floats) -> Floats:
    """log P(Binomial(n, p) >= count) for a small p: its first term, times a series in the odds."""
    series = special.hyp2f1(1, count - n, count + 1, p / (p - 1))
    return count * np.log(p) + (n - count) * np.log1p(-p) + np.log(series * math.comb(n, count))
