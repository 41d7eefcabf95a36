"""The law of the mean of the subgroups' standard deviations, or of their ranges.

The subgroups are independent, so the moment generating function of the sum is the m-th power of
that of one term, which is an integral over the term's density. It is taken by Gauss rules on the
interval where the tilted density matters, with panels added for the oscillation of exp(iyx).
`SumLaw` inverts it. The power multiplies every error by m, so rounding needs care.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._special import apply
from exactrl.numerics._types import Array
from exactrl.statistics._laplace_inversion import SumLaw, VerticalLine, complex_product
from exactrl.statistics._quadrature import by_doubling, composite_rule, floats, log_cutoff
from exactrl.statistics._sigma_law import SigmaLaw

_EXTRA_CUTOFF = 6
"""A term's density is followed down by a further factor exp(-6), since m multiplies the loss."""
_SEARCH_CELLS = 128
"""The cells of the grid on which the interval that matters is sought."""
_SLIGHT_TILT = 0.2
"""A tilt below this, in reciprocal standard deviations of a term, leaves its transform near 1."""
_RADIANS_PER_NODE = 1.7
"""The oscillation that a Gauss rule can follow to full accuracy. It fails altogether at 4."""
_MANY_TERMS = 10
"""With more terms than this the rule is made half as fine again, since m multiplies its error."""


class SubgroupAverage(SumLaw):
    """The mean of m independent values of a log-concave law, over its expectation."""

    def __init__(self, m: int, term: SigmaLaw, term_mean: Callable[[Arithmetic], Any]) -> None:
        self.terms, self._term, self.term_mean = m, term, term_mean
        self.dimension, self.power = m * term.dimension, m * term.power
        self.sd = term.sd / term.mean / math.sqrt(m)

    def rate(self, ar: Arithmetic) -> Any:
        return self.terms * self.term_mean(ar) ** 2 * self._term.rate(ar)

    def expected_sum(self, ar: Arithmetic) -> Any:
        return self.terms * self.term_mean(ar)

    def log_mgf(self, ar: Arithmetic, line: VerticalLine, top: float = math.inf) -> Array:
        """m times the logarithm of one term's transform, taken about a pivot near its mean."""
        if isinstance(ar, Ball):
            ar = replace(ar, aim=ar.aim + int(math.log10(self.terms)))
        low, high, noise = self._tilted_support(ar, line.tilt, top)
        width = ar.number(high) - ar.number(low)
        # A slight tilt is kept out of the weights and left to expm1, because m would multiply the
        # rounding error of their sum, which is near 1.
        is_slight = abs(line.tilt) * self._term.sd <= _SLIGHT_TILT and high < top
        weights_tilt = 0.0 if is_slight else line.tilt
        pivot = ar.number((low + high) / 2) if weights_tilt else self.term_mean(ar)

        def discretised(panels: int) -> tuple[Array, Array, Any]:
            """Nodes less the pivot, their shares of the tilted density, and its log integral."""
            nodes, weights = composite_rule(ar, panels)
            x = ar.centre(low + width * nodes)
            logs = self._term.log_density(ar, x) + weights_tilt * (x - pivot)
            log_peak = logs[floats(logs).argmax()]
            masses = np.exp(logs - log_peak) * weights * width
            return x - pivot, masses / masses.sum(), log_peak + np.log(masses.sum())

        _, _, first_guess = discretised(1)
        _, panels = by_doubling(ar, lambda size: np.exp(discretised(size)[2] - first_guess), noise)
        for_density = panels * 1.5 if self.terms > _MANY_TERMS else panels
        radians = line.step * line.size * (high - low)
        for_oscillation = radians / (_RADIANS_PER_NODE * len(composite_rule(ar, 1)[0]))
        x, shares, log_integral = discretised(math.ceil(for_density + for_oscillation))
        if not weights_tilt:  # then the integral is 1 and the mean is the pivot, but for rounding
            x, log_integral = x - shares @ x, 0

        logs = _log_mean_exp(ar, x, shares, line._replace(tilt=line.tilt - weights_tilt))
        offset = pivot - self.term_mean(ar) if self.is_centred(top) else pivot
        return self.terms * (logs + log_integral + line.points(ar) * offset)

    def _tilted_support(
        self, ar: Arithmetic, tilt: float, top: float
    ) -> tuple[float, float, float]:
        """The interval where a tilted term matters, and the size of the terms of its log density.

        A generous interval is found from the term's normal tail, and is then narrowed on a grid.
        """
        term, cutoff = self._term, log_cutoff(ar) + _EXTRA_CUTOFF
        rate, k = float(term.rate(DOUBLE)), term.dimension
        radius = math.sqrt(2 * cutoff / rate) + term.mean
        low, high = max(tilt / rate - radius, 0), max(tilt, 0) / rate + radius
        if tilt < 0:  # the term then lies below a gamma variable of shape k and rate -tilt
            high = min(high, (k + math.sqrt(2 * k * cutoff) + cutoff) / -tilt)
        edges = np.linspace(low, min(high, top), _SEARCH_CELLS + 1)
        middles = (edges[:-1] + edges[1:]) / 2
        logs = term.log_density(DOUBLE, middles) + tilt * middles
        matter = np.flatnonzero(logs > logs.max() - cutoff)
        first, last = max(matter[0] - 1, 0), min(matter[-1] + 2, _SEARCH_CELLS)  # a cell to spare
        mode = middles[logs.argmax()]
        return edges[first], edges[last], 4 * (term._noise(mode) + abs(tilt * mode))


def _log_mean_exp(ar: Arithmetic, x: Array, shares: Array, line: VerticalLine) -> Array:
    """The logarithm of the sum of share * exp(z x), for each z on a line. The shares add up to 1.

    Each z is a + b, where a is one of the first few points and b is a multiple of their span. With
    A = exp(a x) - 1 and B likewise, exp(z x) - 1 = A B + A + B. So the number of exponentials grows
    only as the root of the number of points, and a sum near 1 keeps the digits of its excess.
    """
    side = math.isqrt(line.size - 1) + 1
    first_points = line._replace(size=side).points(ar)
    fine = apply(ar, "expm1", np.outer(x, first_points))
    coarse = apply(ar, "expm1", np.outer((first_points - line.tilt) * side, x)) * shares
    excess = complex_product(ar, coarse, fine) + coarse.sum(axis=1)[:, None] + shares @ fine
    return apply(ar, "log1p", excess.ravel()[: line.size])


class UnequalSubgroupAverage(SumLaw):
    """The same for subgroups of several sizes, where each term is divided by its own expectation.

    There is one of the `parts` for each size.
    """

    max_digits = 10  # the parts' tilts are rounded to floats

    def __init__(self, parts: Sequence[SubgroupAverage]) -> None:
        self._parts = parts
        self.terms = sum(part.terms for part in parts)
        self.dimension = sum(part.dimension for part in parts)
        self.power = sum((part.power for part in parts), Fraction())
        self.sd = math.hypot(*(part.sd * part.terms for part in parts)) / self.terms

    def rate(self, ar: Arithmetic) -> Any:
        """Far out the parts are as if normal, so the reciprocals of their rates add."""
        return self.terms**2 / sum(part.terms**2 / part.rate(ar) for part in self._parts)

    def expected_sum(self, ar: Arithmetic) -> Any:
        return ar.number(self.terms)

    def log_mgf(self, ar: Arithmetic, line: VerticalLine, top: float = math.inf) -> Array:
        """The sum over the parts, put right for any that are not centred as the whole is."""
        logs: Any = 0
        to_add_back = -self.terms if self.is_centred(top) else 0
        for part in self._parts:
            unit = float(part.term_mean(DOUBLE))
            scaled = VerticalLine(line.tilt / unit, line.step / unit, line.size)
            logs = logs + part.log_mgf(ar, scaled, top * unit)
            if part.is_centred(top * unit):
                to_add_back += part.terms
        return logs + line.points(ar) * to_add_back
