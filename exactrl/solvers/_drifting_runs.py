"""The run lengths of many charts under a drift, which are all followed point by point together.

Each point has its own law, so no chain repeats. Probabilities are read off directly, and a moment
is the sum

    E[(T - s)^r] = the sum over t >= s of ((t + 1 - s)^r - (t - s)^r) P(T > t),

for runs that are never shorter than s. It stops once what is left of every run would be negligible,
even if that lasted for as long as any run is followed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._types import Floats, Number
from exactrl.runlength._law import Kind

_NEGLIGIBLE = 1e-13
_UNDERFLOW = 1e-290


class DriftingRuns:
    """`points` gives P(T = t) and P(T > t) for t from 1, each as an array over the charts.

    No more than `most` points are followed.
    """

    def __init__(self, points: Iterator[tuple[Floats, Floats]], most: int) -> None:
        self._points, self._most = points, most
        pmf, sf = next(points)
        self._pmf, self._sf = [0 * pmf, pmf], [0 * sf + 1, sf]

    def moments(self, order: int, skip: int = 0) -> list[Number]:
        powers = np.arange(1, order + 1)[:, None]
        sums, t = np.zeros((order, len(self._sf[0]))), skip
        while True:
            left = self._follow_to(t)
            sums += ((t + 1.0 - skip) ** powers - (t - skip + 0.0) ** powers) * left
            if not (abs(left) * float(self._most) ** powers > _NEGLIGIBLE * abs(sums)).any():
                return list(sums)
            t += 1

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> list[Number]:
        self._follow_to(steps[-1], _NEGLIGIBLE if kind == "cdf" else _UNDERFLOW)
        if kind == "cdf":
            return [np.sum(self._pmf[: t + 1], axis=0) for t in steps]
        known = self._pmf if kind == "pmf" else self._sf
        return [known[t] if t < len(known) else 0 * known[0] for t in steps]

    def generating(self, z: Number) -> Number:
        self._follow_to(self._most + 1, _NEGLIGIBLE * _NEGLIGIBLE)
        return np.polynomial.polynomial.polyval(float(z), np.array(self._pmf))

    def _follow_to(self, t: int, least: float = _UNDERFLOW) -> Floats:
        """P(T > t), which counts as 0 once every run has less than the chance `least` to go on."""
        while len(self._sf) <= t:
            if not (abs(self._sf[-1]) > least).any():
                return 0 * self._sf[-1]
            if len(self._sf) > self._most:
                raise TooLarge(
                    f"with a reference, a drift is followed for at most {self._most:,} points: "
                    "use simulate"
                )
            pmf, sf = next(self._points)
            self._pmf.append(pmf)
            self._sf.append(sf)
        return self._sf[t]
