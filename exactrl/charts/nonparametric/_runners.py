"""How the charts of Li and Qiu (2020) and Xue and Qiu (2021) advance many runs at once.

Each runner estimates from Phase I with numpy, and lays out the arrays on which the compiled steps
of _cell_cusum.py and _decorrelation.py then work. Every array of a state has a row for each run.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from exactrl.charts.nonparametric import _cell_cusum, _decorrelation
from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._types import Array, Bools, Floats, Ints
from exactrl.schemes._cusum import CusumRule
from exactrl.schemes._running import CompiledRule, compiled_statistic
from exactrl.statistics._reference import check_reference, chosen_f0, lags_for

# Proportional fitting stops when no count moves by 1e-9. Where zeros in the table leave the model
# without a finite fit it only creeps towards one, and 200 sweeps are near enough.
_FIT_TOLERANCE = 1e-9
_MAX_FIT_SWEEPS = 200
# An empty cell must not be impossible, so a fitted count below 0.01 becomes half an observation.
_EMPTY_BELOW = 0.01
_EMPTY_COUNT = 0.5
# The arrays of a state in the order in which `run_on_observations` takes them.
_KERNEL_STATE = (
    "counters",
    *("mean", "gamma", "past", "weights", "whitener"),
    *("values", "windows", "spans"),
    *("chances", "sums"),
)


def _scratch(p: int, max_lag: int) -> tuple[Floats, Floats, Floats]:
    """The arrays `rows`, `squares` and `work`, in which the predictor is fitted and applied."""
    return np.zeros((2, p, max_lag * p)), np.zeros((8, p, p)), np.zeros((max_lag + 1) * p)


def _estimates(reference: Floats, max_lag: int) -> State:
    """Each run's mean and autocovariances, laid out as in _decorrelation.py, and an empty past."""
    runs, m, p = reference.shape
    mean = reference.mean(axis=1)
    x = reference - mean[:, None]
    gamma = [np.swapaxes(x[:, : m - s], 1, 2) @ x[:, s:] / (m - s) for s in range(max_lag, -1, -1)]
    past = np.zeros((runs, max_lag * p))
    return {"mean": mean, "gamma": np.concatenate(gamma, axis=2), "past": past}


def _decorrelated(state: State, data: Floats, seen: int) -> tuple[Floats, Ints]:
    """The data decorrelated with fixed estimates, and the lags that each run's predictor used."""
    runs, _, p = data.shape
    max_lag = state["past"].shape[1] // p
    errors = np.array(data, order="C")
    lags_used = np.zeros(runs, np.int64)
    estimates = state["mean"], state["gamma"], state["past"]
    predictor = np.zeros((p, max_lag * p)), np.zeros((p, p))
    scratch = _scratch(p, max_lag)
    _decorrelation.decorrelate(errors, *estimates, seen, *predictor, *scratch, lags_used)
    return errors, lags_used


def two_way(counts: Array, p: int) -> Floats:
    """Fit to each row of 2^p counts the log-linear model with all two-way terms.

    The method is iterative proportional fitting (Deming and Stephan 1940): the fitted table is
    scaled to match the observed margin of each pair of variables in turn.
    """
    table = counts.reshape(-1, *[2] * p)
    fitted = np.full(table.shape, table[0].sum() / 2**p)
    axes = range(1, p + 1)
    for _ in range(_MAX_FIT_SWEEPS):
        last = fitted
        for pair in itertools.combinations(axes, min(p, 2)):
            others = tuple(axis for axis in axes if axis not in pair)
            observed_margin = table.sum(axis=others, keepdims=True)
            fitted_margin = fitted.sum(axis=others, keepdims=True)
            fitted = fitted * observed_margin / np.maximum(fitted_margin, 1e-300)  # 0 / 0 is 0
        if np.abs(fitted - last).max() < _FIT_TOLERANCE:
            break
    return fitted.reshape(counts.shape)


class CellRunner(Runner):
    """The CUSUM of cell counts alone, on data that are the cells' numbers. It serves `design`."""

    limits = np.array([math.inf])
    standalone = True

    def __init__(self, k: float, chances: Floats) -> None:
        self._k, self._chances = float(k), np.array(chances)
        self.batch = max(16, min(self.batch, 50_000 // len(chances)))  # a point costs every cell

    def start(self, reference: Floats) -> State:
        return {"sums": np.zeros((len(reference), 2, len(self._chances)))}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        scores = np.zeros(data.shape[:2])
        cells = np.ascontiguousarray(data[..., 0])
        _cell_cusum.run_on_cells(cells, self._chances, state["sums"], self._k, limits, scores)
        return scores


class CategoricalRunner(Runner):
    """The G-CUSUM, the G-MCUSUM and their special cases, from the observations themselves.

    Each variable is sorted into so many categories, after decorrelation unless `max_lag` is None.
    A chart that `learns` updates its estimates until its first signal. `f0` names the model of the
    cells' in-control chances, as in `GMCUSUM`.
    """

    def __init__(
        self,
        k: float,
        h: float | Sequence[float],
        categories: int,
        max_lag: int | None,
        learns: bool,
        f0: str,
        p: int | None,
    ) -> None:
        self.limits, self.p = np.array(h, dtype=float, ndmin=1), p
        self._k, self._categories, self._max_lag = float(k), categories, max_lag
        self._learns, self._f0 = learns, f0
        self.batch = 512 if p == 1 else 32  # a point of several variables costs far more

    def phase1(self, reference: Floats, *, cells: bool) -> tuple[State, Floats, Ints]:
        """The estimates, the decorrelated data and, if asked, their cells as split by medians."""
        check_reference(reference, self._categories, cells=True)
        runs, m, p = reference.shape
        state = _estimates(reference, lags_for(self._max_lag or 0, m))
        if self._max_lag is None:
            points, state["lags_used"] = reference, 0
        else:
            points, state["lags_used"] = _decorrelated(state, reference, 0)
        if not cells:
            return state, points, np.zeros((runs, m), np.int64)
        above = points > np.median(points, axis=1, keepdims=True)
        place_values = 2 ** np.arange(p)[::-1]  # the first variable gives the leading binary digit
        return state, points, above @ place_values

    def chances(self, cells: Ints, p: int) -> Floats:
        """Each run's in-control chances of the cells, from the cells of its Phase I."""
        runs, m = cells.shape
        size = self._categories**p
        f0 = chosen_f0(self._f0, m, p, self._learns)
        if f0 == "uniform":
            return np.full((runs, size), 1 / size)
        counts = np.array([np.bincount(row, minlength=size) for row in cells], dtype=float)
        if f0 == "adaptive":
            counts = counts + 1
        elif f0 == "two-way":
            counts = two_way(counts, p)
        counts = np.where(counts < _EMPTY_BELOW, _EMPTY_COUNT, counts)
        return counts / counts.sum(axis=1, keepdims=True)

    def start(self, reference: Floats) -> State:
        """The estimates from each run's Phase I, with its CUSUM at 0."""
        runs, m, p = reference.shape
        state, points, cells = self.phase1(reference, cells=self._f0 != "uniform")
        max_lag = state["past"].shape[1] // p
        chances = self.chances(cells, p)
        counters = np.zeros((runs, _cell_cusum.SHORTENED + 1), np.int64)
        counters[:, _cell_cusum.COUNT] = m
        counters[:, _cell_cusum.FROZEN] = not self._learns
        counters[:, _cell_cusum.LAGS_ASKED] = _cell_cusum.STALE
        counters[:, _cell_cusum.SHORTENED] = state.pop("lags_used") < max_lag
        state |= {
            "counters": counters,
            "weights": np.zeros((runs, p, max_lag * p)),
            "whitener": np.zeros((runs, p, p)),
            "values": np.sort(np.swapaxes(points, 1, 2)),
            "chances": chances,
            "sums": np.zeros((runs, 2, chances.shape[1])),
            "adaptive": np.full(runs, chosen_f0(self._f0, m, p, self._learns) == "adaptive"),
        }
        self._reserve(state, m + 64 if self._learns else m)  # `advance` adds more as it is needed
        return state

    def _reserve(self, state: State, size: int) -> None:
        """Make room for so many values of each variable, and for the windows on their quantiles."""
        runs, p, held = state["values"].shape
        values = np.empty((runs, p, size))
        values[..., :held] = state["values"]
        state["values"] = values
        half_width = math.isqrt(size) // 2 + 3  # about a standard deviation of the median's rank
        state["windows"] = np.empty((runs, p, self._categories - 1, 4 * half_width))
        state["spans"] = np.zeros((runs, p, self._categories - 1, 2), np.int64)

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        runs, length, p = data.shape
        needed = int(state["counters"][:, _cell_cusum.COUNT].max()) + length
        if self._learns and needed > state["values"].shape[2]:
            self._reserve(state, max(needed, 2 * state["values"].shape[2]))
        data, scores = np.ascontiguousarray(data), np.zeros((runs, length))
        options = self._k, stop, self._max_lag is not None, bool(state["adaptive"][0])
        arrays = [state[name] for name in _KERNEL_STATE]
        scratch = *_scratch(p, state["past"].shape[1] // p), np.zeros(p)
        _cell_cusum.run_on_observations(data, limits, scores, *options, *arrays, *scratch)
        return scores

    def shortened(self, state: State) -> bool:
        return bool(state["counters"][:, _cell_cusum.SHORTENED].any())


class NormRunner(Runner):
    """The COT, SC-COT and Z charts, which watch the size of each standardised observation.

    With an allowance k, its Euclidean length goes into a CUSUM. With None, the score is its largest
    entry in absolute value. The variables are standardised together if `joint`, and otherwise one
    by one, each against `max_lag` of its own lags. With no Phase I, which only COT allows, they are
    taken to be standardised already.
    """

    batch = 256

    def __init__(self, k: float | None, h: float, max_lag: int, joint: bool, p: int | None) -> None:
        self.limits, self.p = np.array([float(h)]), p
        self._k, self._max_lag, self._joint = k, max_lag, joint
        self.standalone = joint and p is not None

    def _series(self, data: Floats) -> Floats:
        """The series to standardise: one for each run, or for each variable of each run."""
        return data if self._joint else np.swapaxes(data, 1, 2).reshape(-1, data.shape[1], 1)

    def start(self, reference: Floats) -> State:
        if self.standalone and self._k is not None and not reference.shape[1]:
            return _cusum(self._k, "upper").start(len(reference))
        check_reference(reference, 2, cells=False, jointly=self._joint)
        runs, max_lag = len(reference), lags_for(self._max_lag, reference.shape[1])
        series = self._series(reference)
        by_series = _estimates(series, max_lag)
        by_series["shortened"] = _decorrelated(by_series, series, 0)[1] < max_lag
        by_run = {
            name: array.reshape(runs, len(series) // runs, *array.shape[1:])
            for name, array in by_series.items()
        }
        return by_run if self._k is None else by_run | _cusum(self._k, "upper").start(runs)

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        """Standardise a block of data, and take the size of each observation."""
        points = self._standardised(state, data) if "mean" in state else data
        if self._k is None:
            return abs(points).max(axis=2)
        return _cusum(self._k, "upper").scores(state, np.linalg.norm(points, axis=2))

    def _standardised(self, state: State, data: Floats) -> Floats:
        runs, length = data.shape[:2]
        series = self._series(data)
        by_series = {  # these are views, so the kernel updates the state's own `past`
            name: state[name].reshape(len(series), *state[name].shape[2:])
            for name in ("mean", "gamma", "past")
        }
        points = _decorrelated(by_series, series, self._max_lag)[0]
        if not self._joint:
            points = np.swapaxes(points.reshape(runs, -1, length), 1, 2)
        return points

    def shortened(self, state: State) -> bool:
        return bool(state["shortened"].any())


class SelfStartingRunner(Runner):
    """The self-starting CUSUM of Hawkins (1987).

    For normal data, an observation standardised by the mean and standard deviation of all before
    it has a t distribution. Taken to the same quantile of the normal, these values are independent
    and standard normal, and go into an ordinary two-sided CUSUM.

    A state's `moments` are the number, sum and sum of squares of the observations so far, measured
    from the mean of Phase I so that the variance does not cancel.
    """

    def __init__(self, k: float, h: float) -> None:
        self.limits, self._k = np.array([float(h)]), float(k)

    def start(self, reference: Floats) -> State:
        runs, m = reference.shape[:2]
        if m < 2 or not np.ptp(reference, axis=1).all():
            raise ValueError("reference must have at least 2 observations that are not all equal")
        squares = reference.var(axis=1) * m
        return {
            "origin": reference.mean(axis=1),
            "moments": np.column_stack([np.full(runs, m), np.zeros(runs), squares]),
            **_cusum(self._k, "two").start(runs),
            "frozen": np.zeros((runs, 1), bool),
        }

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        x = data[..., 0] - state["origin"]
        learning = np.broadcast_to(~state["frozen"], x.shape)
        scores, moments, sums = self._scores(state, x, learning)
        if not stop:  # estimates stay as they were at the first signal, so go over the block again
            signalled = np.logical_or.accumulate(scores > limits, axis=1)
            if signalled.any():
                scores, moments, sums = self._scores(state, x, learning & ~signalled)
                state["frozen"] = state["frozen"] | signalled[:, -1:]
        state.update(sums, moments=moments)
        return scores

    def _scores(self, state: State, x: Floats, learning: Bools) -> tuple[Floats, Floats, State]:
        """A block's scores, and the moments and sums after it. The state is left as it was."""
        learnt = np.where(learning, x, 0.0)
        added = np.stack([learning, learnt, learnt * learnt], axis=2)
        moments = np.cumsum(np.concatenate([state["moments"][:, None], added], axis=1), axis=1)
        n, total, squares = np.moveaxis(moments[:, :-1], 2, 0)
        variance = (squares - total**2 / n) / (n - 1)
        t = (x - total / n) / np.sqrt(variance * (1 + 1 / n))
        smaller_tail = np.maximum(special.stdtr(n - 1, -abs(t)), 1e-300)  # so that z is finite
        z = -np.sign(t) * special.ndtri(smaller_tail)
        sums = {name: state[name].copy() for name in ("modes", "reals")}
        return _cusum(self._k, "two").scores(sums, z), moments[:, -1], sums


def _cusum(k: float, sided: str) -> CompiledRule:
    """Page's CUSUM, whose score is its sum, or the larger of two, whatever its limit."""
    return compiled_statistic(CusumRule(k=(-k, k), h=(1, 1), sided=sided), "h")
