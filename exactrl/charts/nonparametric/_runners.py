"""Runners of the charts of Li and Qiu (2020) and Xue and Qiu (2021)."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from exactrl.charts.classical import _kernels
from exactrl.charts.nonparametric import _general, _predict
from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._types import Array, Bools, Floats, Ints
from exactrl.statistics._reference import check_reference, chosen_f0, lags_for


def _room(p: int, w: int) -> tuple[Floats, Floats, Floats]:
    """Scratch arrays for the predictor and for whitening."""
    return np.zeros((2, p, w * p)), np.zeros((8, p, p)), np.zeros((w + 1) * p)


def _estimates(reference: Floats, w: int) -> State:
    """The mean, the autocovariances up to lag w, and an empty past."""
    (count, m, p), mean = reference.shape, reference.mean(axis=1)
    x = reference - mean[:, None]
    lags = [np.swapaxes(x[:, : m - s], 1, 2) @ x[:, s:] / (m - s) for s in range(w, -1, -1)]
    return {"mean": mean, "gamma": np.concatenate(lags, axis=2), "past": np.zeros((count, w * p))}


def _decorrelated(state: State, data: Floats, seen: int) -> tuple[Floats, Any]:
    """Data under fixed estimates, and the order of each run's predictor."""
    out, p, size = np.array(data, order="C"), data.shape[2], state["past"].shape[1]
    orders = np.zeros(len(data), np.int64)
    arrays = state["mean"], state["gamma"], state["past"]
    room = np.zeros((p, size)), np.zeros((p, p)), *_room(p, size // p)
    _predict.decorrelate(out, *arrays, seen, *room, orders)
    return out, orders


def two_way(counts: Array, p: int) -> Floats:
    """The log-linear model with all two-way terms, by iterative proportional fitting."""
    table = counts.reshape(-1, *[2] * p)
    fitted = np.full(table.shape, table[0].sum() / 2**p)
    for _ in range(200):
        last = fitted
        for pair in itertools.combinations(range(1, p + 1), min(p, 2)):
            others = tuple(set(range(1, p + 1)) - set(pair))
            wanted, found = (each.sum(axis=others, keepdims=True) for each in (table, fitted))
            fitted = fitted * wanted / np.maximum(found, 1e-300)
        if np.abs(fitted - last).max() < 1e-9:
            break
    return fitted.reshape(counts.shape)


class CellRunner(Runner):
    """The CUSUM of cell counts alone, on data that are the cells' numbers."""

    limits, standalone = np.array([math.inf]), True

    def __init__(self, k: float, chances: Floats) -> None:
        self._k, self._chances = float(k), np.array(chances)
        self.batch = max(16, min(self.batch, 50_000 // len(chances)))

    def start(self, reference: Floats) -> State:
        return {"sums": np.zeros((len(reference), 2, len(self._chances)))}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        scores, cells = np.zeros(data.shape[:2]), np.ascontiguousarray(data[..., 0])
        _general.categorical(cells, self._chances, state["sums"], self._k, limits, scores)
        return scores


class GeneralRunner(Runner):
    """A chart that categorises each variable, after decorrelating them unless `max_lag` is None."""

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
        self.batch = 512 if p == 1 else 32

    def phase1(self, reference: Floats, *, cells: bool) -> tuple[State, Floats, Ints]:
        """The estimates, the decorrelated data and, if asked, their cells as split by medians."""
        check_reference(reference, self._categories, cells=True)
        state = _estimates(reference, lags_for(self._max_lag or 0, reference.shape[1]))
        raw = self._max_lag is None
        star, state["order"] = (reference, 0) if raw else _decorrelated(state, reference, 0)
        numbers = np.zeros(reference.shape[:2], np.int64)
        if cells:
            above = star > np.median(star, axis=1, keepdims=True)
            numbers = above @ 2 ** np.arange(reference.shape[2])[::-1]
        return state, star, numbers

    def chances(self, cells: Ints, p: int) -> Floats:
        (count, m), size = cells.shape, self._categories**p
        f0 = chosen_f0(self._f0, m, p, self._learns)
        if f0 == "uniform":
            return np.full((count, size), 1 / size)
        counts = np.array([np.bincount(row, minlength=size) for row in cells], dtype=float)
        if f0 in ("adaptive", "two-way"):
            counts = counts + 1 if f0 == "adaptive" else two_way(counts, p)
        counts = np.where(counts < 0.01, 0.5, counts)  # an empty cell must not be impossible
        return counts / counts.sum(axis=1, keepdims=True)

    def start(self, reference: Floats) -> State:
        count, m, p = reference.shape
        state, star, cells = self.phase1(reference, cells=self._f0 != "uniform")
        w, chances = state["past"].shape[1] // p, self.chances(cells, p)
        counters = np.tile([m, 0, not self._learns, -1, 0, 0], (count, 1))
        counters[:, _general.SHORTENED] = state.pop("order") < w
        state |= {
            "counters": counters,
            "weights": np.zeros((count, p, w * p)),
            "white": np.zeros((count, p, p)),
            "values": np.sort(np.swapaxes(star, 1, 2)),
            "chances": chances,
            "sums": np.zeros((count, 2, chances.shape[1])),
            "adaptive": np.full(count, chosen_f0(self._f0, m, p, self._learns) == "adaptive"),
        }
        self._make_room(state, m + 64 * self._learns)
        return state

    def _make_room(self, state: State, size: int) -> None:
        old = state["values"]
        state["values"] = np.empty((*old.shape[:2], size))
        state["values"][..., : old.shape[2]] = old
        shape = (*old.shape[:2], self._categories - 1)
        state["windows"] = np.empty((*shape, 4 * (math.isqrt(size) // 2 + 3)))
        state["spans"] = np.zeros((*shape, 2), np.int64)

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        needed = int(state["counters"][:, _general.COUNT].max()) + data.shape[1]
        if self._learns and needed > state["values"].shape[2]:
            self._make_room(state, max(needed, 2 * state["values"].shape[2]))
        p, scores = data.shape[2], np.zeros(data.shape[:2])
        names = "counters mean gamma past weights white values windows spans chances sums"
        options = self._k, stop, self._max_lag is None, bool(state["adaptive"][0])
        arrays = [state[name] for name in names.split()]
        room = *_room(p, state["past"].shape[1] // p), np.zeros(p)
        _general.general(np.ascontiguousarray(data), limits, scores, *options, *arrays, *room)
        return scores

    def shortened(self, state: State) -> bool:
        return bool(state["counters"][:, _general.SHORTENED].any())


class LengthRunner(Runner):
    """COT, SC-COT and Z: the length of each standardised observation, summed unless k is None.

    With `max_lag`, variables are decorrelated one by one; with `joint`, they are whitened together.
    """

    batch = 256

    def __init__(self, k: Any, h: float, max_lag: int, joint: bool, p: int | None) -> None:
        self.limits, self.p = np.array([float(h)]), p
        self._k, self._max_lag, self._joint = k, max_lag, joint

    def _apart(self, data: Floats) -> Floats:
        """Each variable as a series of its own."""
        return data if self._joint else np.swapaxes(data, 1, 2).reshape(-1, data.shape[1], 1)

    def start(self, reference: Floats) -> State:
        check_reference(reference, 2, cells=False, jointly=self._joint)
        count, w = len(reference), lags_for(self._max_lag, reference.shape[1])
        state = _estimates(self._apart(reference), w)
        state["short"] = _decorrelated(state, self._apart(reference), 0)[1] < w
        state = {
            name: part.reshape(count, len(part) // count, *part.shape[1:])
            for name, part in state.items()
        }
        return state | {"sums": np.zeros((count, 2))}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        count, length = data.shape[:2]
        flat = {
            name: state[name].reshape(state["short"].size, *state[name].shape[2:])
            for name in ("mean", "gamma", "past")
        }
        star = _decorrelated(flat, self._apart(data), self._max_lag)[0]
        star = star if self._joint else np.swapaxes(star.reshape(count, -1, length), 1, 2)
        if self._k is None:
            return abs(star).max(axis=2)
        scores = np.ascontiguousarray(np.linalg.norm(star, axis=2))
        _kernels.cusum(scores, state["sums"], float(self._k), False)
        return scores

    def shortened(self, state: State) -> bool:
        return bool(state["short"].any())


class SelfStartingRunner(Runner):
    """A two-sided CUSUM of Hawkins' (1987) standardised values, which are exactly normal."""

    def __init__(self, k: float, h: float) -> None:
        self.limits, self._k = np.array([float(h)]), float(k)

    def start(self, reference: Floats) -> State:
        count, size = reference.shape[:2]
        if size < 2 or not np.ptp(reference, axis=1).all():
            raise ValueError("reference must have at least 2 observations that are not all equal")
        mean = reference.mean(axis=1)
        squares = reference.var(axis=1) * size
        moments = np.column_stack([np.full(count, size), np.zeros(count), squares])
        sums, frozen = np.zeros((count, 2)), np.zeros((count, 1), bool)
        return {"origin": mean, "moments": moments, "sums": sums, "frozen": frozen}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        x = data[..., 0] - state["origin"]
        learning = np.broadcast_to(~state["frozen"], x.shape)
        scores, moments, sums = self._scores(state, x, learning)
        if not stop and (signalled := np.logical_or.accumulate(scores > limits, axis=1)).any():
            scores, moments, sums = self._scores(state, x, learning & ~signalled)
            state["frozen"] = state["frozen"] | signalled[:, -1:]
        state["moments"], state["sums"] = moments, sums
        return scores

    def _scores(
        self, state: State, x: Floats, learning: Bools | bool
    ) -> tuple[Floats, Floats, Floats]:
        added = np.stack([learning, x * learning, x * x * learning], axis=2)
        moments = np.cumsum(np.concatenate([state["moments"][:, None], added], axis=1), axis=1)
        size, total, squares = np.moveaxis(moments[:, :-1], 2, 0)
        t = (x - total / size) / np.sqrt((squares - total**2 / size) / (size - 1) * (1 + 1 / size))
        scores = -np.sign(t) * special.ndtri(np.maximum(special.stdtr(size - 1, -abs(t)), 1e-300))
        sums = state["sums"].copy()
        _kernels.cusum(scores, sums, self._k, True)
        return scores, moments[:, -1], sums
