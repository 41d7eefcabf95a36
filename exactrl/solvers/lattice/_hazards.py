"""A run length in floats, followed point by point until its tail is geometric."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from exactrl.numerics._arithmetic import Number
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats
from exactrl.runlength._chain import Chain, Kind

_MAX_WORK = 4e9


class Hazards:
    """From each point's chances of a signal and of none, given none so far, and the state after.

    `cost` is the operations to a point, and `tolerance` the change at which the walk has settled.
    """

    def __init__(
        self, walk: Iterator[tuple[float, float, Floats]], cost: float, tolerance: float = 1e-13
    ) -> None:
        rates, logs, total, check, last = [], [], 0.0, 16, None
        for t, (hazard, rest, state) in enumerate(walk, 1):
            rates.append(hazard)
            logs.append(math.log1p(-hazard) if hazard < 0.5 else np.log(rest))
            if (total := total + logs[-1]) < -745:
                break
            if t == check:
                steady = np.ptp(rates[4 * t // 5 - 1 :]) < tolerance * hazard
                if (
                    steady
                    and last is not None
                    and abs(state - last).sum() < tolerance * state.sum()
                ):
                    break
                if t * (cost + 10_000) > _MAX_WORK:
                    raise AccuracyError(f"the chart has not settled after {t:,} points: simulate")
                check, last = 5 * t // 4, state
        self._rates, self._slope, self._rest = np.array(rates), logs[-1], rest
        self._logs = np.cumsum([0, *logs], dtype=np.longdouble).astype(float)

    def probabilities(self, _: object, kind: Kind, steps: Sequence[int]) -> list[Number]:
        t = np.array(steps, dtype=float) - (kind == "pmf")
        known = np.minimum(t, len(self._rates)).astype(int)
        logs = self._logs[known] + np.where(t > known, (t - known) * self._slope, 0)
        if kind == "pmf":
            return list(np.exp(logs) * self._rates[np.minimum(known, len(self._rates) - 1)])
        return list(np.exp(logs) if kind == "sf" else -np.expm1(logs))

    def moments(self, order: int, skip: int = 0) -> list[Number]:
        alive, now = np.exp(self._logs), len(self._rates) - skip
        t = np.maximum(np.arange(1.0, len(alive)) - skip, 0)
        tail = [1, *Chain([{0: self._rest}], [self._rates[-1]], {0: 1}).moments(order)]
        return [
            t**r @ (alive[:-1] * self._rates)
            + alive[-1]
            * sum(math.comb(r, i) * float(now) ** (r - i) * tail[i] for i in range(r + 1))
            for r in range(1, order + 1)
        ]


def walked(chain: Chain) -> Hazards:
    """For a large chain, at the cost of its entries for each point."""
    from scipy.sparse import csr_array

    size = len(chain.rows)
    matrix = csr_array(
        (
            [chance for row in chain.rows for chance in row.values()],
            [target for row in chain.rows for target in row],
            np.cumsum([0, *map(len, chain.rows)]),
        ),
        (size, size),
    ).T.tocsr()
    exits = np.array([out or 0.0 for out in chain.exits])

    def walk() -> Iterator[tuple[float, float, Floats]]:
        masses = np.array([chain.start.get(state, 0) for state in range(size)], dtype=float)
        while True:
            hazard, masses = masses @ exits, matrix @ masses
            masses /= (rest := masses.sum())
            yield hazard, rest, masses

    return Hazards(walk(), matrix.nnz + 4 * size)
