"""The run length of an EWMA of residuals, whose mean after a shift follows the fault signature."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import RATIONALS, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.processes._arma import Exact
from exactrl.processes._filters import response
from exactrl.solvers.recursion._law import RecursionLaw
from exactrl.solvers.recursion._schemes import MAX_OPENING, Data, Opening, Smoothing


class SignatureLaw(RecursionLaw):
    """The density is carried forward until the residuals' mean has settled; then it is a chain."""

    method = "integral equation on Gauss-Legendre nodes, following the fault signature"

    def __init__(self, scheme: Smoothing, model: Exact, shift: Any, scale: Any, start: str) -> None:
        super().__init__(scheme, shift, scale, 1, start)
        self._model = model

    def quick_mean(self) -> tuple[float, float] | None:
        return None if self._shift else super().quick_mean()

    def _number(self, ar: Arithmetic) -> Callable[[Number], Number]:
        return lambda value: ar.number(RATIONALS.fraction(value))

    def _first(self, ar: Arithmetic) -> Data:
        sigma = np.sqrt(self._number(ar)(self._model.sigma2))
        return Data(ar.decimal(self._shift) / sigma, ar.decimal(self._scale))

    def _data(self, ar: Arithmetic) -> Data:
        mean, sd = self._first(ar)
        return Data(mean * self._number(ar)(sum(self._model.ar) / sum(self._model.ma)), sd)

    def _later(self, ar: Arithmetic, grid: Any, masses: Number) -> Iterator[Opening]:
        number, (size, sd), final = self._number(ar), self._first(ar), self._data(ar).mean
        model, quiet = self._model, 0
        # The response less its limit has the same denominator, and decays without cancelling.
        gain = sum(model.ar) / sum(model.ma)
        top = [a - gain * b for a, b in itertools.zip_longest(model.ar, model.ma, fillvalue=0)]
        top = list(itertools.accumulate(top))[:-1]
        rest = response(ar, list(map(number, top)), list(map(number, model.ma)))
        for t, part in enumerate(itertools.islice(rest, 1, None), 2):
            quiet = quiet + 1 if ar.magnitude(size * part / sd) < -ar.aim - 3 else 0
            if quiet > len(top) or size == 0:
                return
            if t > MAX_OPENING:
                raise AccuracyError(
                    f"the fault signature does not settle in {MAX_OPENING:,} steps: an MA root is "
                    "too near the unit circle"
                )
            matrix, exits = grid.rows(Data(final + size * part, sd))
            signal, masses = masses @ exits, masses @ matrix
            yield Opening(signal, masses)
