"""The runner and the compiled step of the MDSE, REWMA and MSEWMA charts."""

import math
from typing import Any, ClassVar, Protocol

import numpy as np

from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._compile import kernel
from exactrl.numerics._matrices import root_of
from exactrl.numerics._types import Array, ArrayLike, Bools, Floats, Ints, Words
from exactrl.processes._multivariate import MultivariateNormal
from exactrl.processes._normals import EDGES, HEIGHTS, fill, seeded
from exactrl.processes._process import Process

_CHUNK = 64


@kernel
def _largest(vector: Floats) -> int:
    best = 0
    for j in range(len(vector)):
        if abs(vector[j]) > abs(vector[best]):
            best = j
    return best


@kernel
def smooth_directions(
    mapped: Floats, p: int, n: int, lam: float, factor: float, signs: bool, directed: bool,
    limits: Floats, stop: bool, vectors: Floats, scores: Floats, blamed: Ints,
) -> None:  # fmt: skip
    """Equations (9) to (11), on each direction's component of the EWMA vector.

    A row of `mapped` has a whitened observation and then, if `directed`, its component along each
    direction. `blamed` gets the largest component's number at each signal.
    """
    first = p if directed else 0
    for run in range(mapped.shape[0]):
        vector = vectors[run]
        for t in range(scores.shape[1]):
            for g in range(n):
                row, weight, keep = mapped[run, t * n + g], lam / n, 1 - lam if g == 0 else 1.0
                if signs:
                    square = 0.0
                    for i in range(p):
                        square += row[i] * row[i]
                    weight = weight / math.sqrt(square) if square > 0 else 0.0
                parts = row[first:]
                for j in range(len(vector)):
                    vector[j] = keep * vector[j] + weight * parts[j]
            size = 0.0
            for j in range(len(vector)):
                square = vector[j] * vector[j]
                size = max(size, square) if directed else size + square
            scores[run, t] = factor * size
            if factor * size > limits[t]:
                blamed[run, t] = _largest(vector)
                if stop:
                    break


@kernel
def _multiply(matrix: Floats, offset: Floats, noise: Floats, out: Floats) -> None:
    """out = offset + matrix noise, four columns of the matrix at a time to spare stores."""
    chunk = out.shape[1]
    for j in range(len(out)):
        row = out[j]
        for t in range(chunk):
            row[t] = offset[j]
        for i in range(0, matrix.shape[1], 4):
            a, b, c, d = matrix[j, i], matrix[j, i + 1], matrix[j, i + 2], matrix[j, i + 3]
            if a == b == c == d == 0:  # as half are, if the chart has the process's covariance
                continue
            w, x = noise[i * chunk :], noise[(i + 1) * chunk :]
            y, z = noise[(i + 2) * chunk :], noise[(i + 3) * chunk :]
            for t in range(chunk):
                row[t] += a * w[t] + b * x[t] + c * y[t] + d * z[t]


@kernel
def _weigh(whitened: Floats, lam: float, weights: Floats) -> None:
    """lam over the length of each column."""
    for t in range(len(weights)):
        weights[t] = 1e-300
    for j in range(len(whitened)):
        row = whitened[j]
        for t in range(len(weights)):
            weights[t] += row[t] * row[t]
    for t in range(len(weights)):
        weights[t] = lam / math.sqrt(weights[t])


@kernel
def smooth_normals(
    source: Words, edges: Floats, heights: Floats, matrix: Floats, offset: Floats, noise: Floats,
    mapped: Floats, weights: Floats, p: int, lam: float, factor: float, signs: bool, directed: bool,
    limits: Floats, vectors: Floats, scores: Floats, blamed: Ints,
) -> None:  # fmt: skip
    """The same on normal data that it draws itself, up to each run's signal.

    Mapped observations are offset + matrix z. They are made a chunk at a time in `noise`, `mapped`
    and `weights`, where time runs last so that loops over it vectorise. They are independent, so
    what one run leaves of a chunk serves the next.
    """
    parts, keep, chunk = mapped[p if directed else 0 :], 1 - lam, len(weights)
    used = chunk
    for run in range(len(scores)):
        vector = vectors[run]
        for t in range(scores.shape[1]):
            if used == chunk:
                fill(source, edges, heights, noise[: p * chunk])
                _multiply(matrix, offset, noise, mapped)
                if signs:
                    _weigh(mapped[:p], lam, weights)
                used = 0
            column, weight, size = parts[:, used], weights[used] if signs else lam, 0.0
            used += 1
            for j in range(len(vector)):
                value = vector[j] = keep * vector[j] + weight * column[j]
                square = value * value
                size = (square if square > size else size) if directed else size + square
            scores[run, t] = factor * size
            if factor * size > limits[t]:
                blamed[run, t] = _largest(vector)
                break


class Directed(Protocol):
    _signs: ClassVar[bool]
    _directed: ClassVar[bool]

    @property
    def lam(self) -> float: ...
    @property
    def L(self) -> float: ...
    @property
    def n(self) -> int: ...
    @property
    def p(self) -> int | None: ...
    @property
    def center(self) -> Any: ...
    @property
    def cov(self) -> ArrayLike | None: ...
    def _rows(self, p: int) -> tuple[list[str], Floats]: ...
    def _estimate(self, values: Floats, tol: float) -> tuple[Floats, Floats]: ...


class DirectionalRunner(Runner):
    """Maps observations by one matrix product, which BLAS does faster than a kernel could."""

    values_at_once = 40_000  # so that a block stays in the processor's cache

    def __init__(self, chart: Directed, tol: float) -> None:
        self.limits, self.n, self.p = np.array([float(chart.L)]), chart.n, chart.p
        self._chart, self._tol, self.batch = chart, tol, 256
        self._known: Any = None  # the map, if it is the same for every run

    def reference_size(self, asked: int | None) -> int:
        known = self._chart.cov is not None or (self.p and not self._chart._directed)
        return 0 if asked is None and known else super().reference_size(asked)

    def _map(self, whitener: Array) -> Floats:
        if not self._chart._directed:
            return whitener.T
        along = self._chart._rows(len(whitener))[1] @ whitener.T
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        return np.hstack([whitener.T, whitener.T @ along.T])

    def start(self, reference: Floats) -> State:
        chart, (count, m, p) = self._chart, reference.shape
        state = {}
        if m:
            estimates = [chart._estimate(x, self._tol) for x in reference]
            state["center"] = np.array([center for center, _ in estimates])[:, None]
            state["map"] = np.array([self._map(whitener) for _, whitener in estimates])
        elif self._known is None:
            whitener = np.eye(p) if chart.cov is None else np.linalg.inv(root_of("cov", chart.cov))
            self._known = self._map(whitener)
        return state | {"vectors": np.zeros((count, len(chart._rows(p)[1])))}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        chart, (count, length, p) = self._chart, data.shape
        if "map" in state:
            mapped = (data - state["center"]) @ state["map"]
        else:
            data = data - chart.center if np.any(chart.center) else data
            mapped = (data.reshape(-1, p) @ self._known).reshape(count, length, -1)
        scores, options = self._prepare(state, length // self.n, p)
        arrays = state["vectors"], scores, state["blamed"]
        smooth_directions(mapped, p, self.n, *options, limits, stop, *arrays)
        return scores

    def draws(self, process: Process, state: State) -> bool:
        return type(process) is MultivariateNormal and "map" not in state and self.n == 1

    def draw_and_advance(
        self,
        state: State,
        process: Any,
        rng: np.random.Generator,
        shift: Floats | float,
        scale: float,
        limits: Floats,
    ) -> Floats:
        p, center = process.p, self._chart.center or 0
        matrix = np.zeros((self._known.shape[1], p + -p % 4))
        matrix[:, :p] = (scale * process._root @ self._known).T
        matrix[abs(matrix) < 1e-15 * abs(matrix).max(axis=1, keepdims=True)] = 0
        offset = (np.zeros(p) + process.mean - center + shift) @ self._known
        room = np.zeros(matrix.shape[1] * _CHUNK), np.empty((len(offset), _CHUNK)), np.empty(_CHUNK)
        scores, options = self._prepare(state, len(limits), p)
        arrays = limits, state["vectors"], scores, state["blamed"]
        smooth_normals(seeded(rng), EDGES, HEIGHTS, matrix, offset, *room, p, *options, *arrays)
        return scores

    def _prepare(
        self, state: State, points: int, p: int
    ) -> tuple[Floats, tuple[float, float, bool, bool]]:
        """Room for a block's scores and diagnoses, and the kernels' constants."""
        chart, lam = self._chart, float(self._chart.lam)
        state["blamed"] = np.zeros((len(state["vectors"]), points), np.int32)
        factor = (2 - lam) / lam * self.n * (p if chart._signs else 1)
        return np.zeros(state["blamed"].shape), (lam, factor, chart._signs, chart._directed)

    def diagnoses(self, state: State, runs: Bools, points: Ints) -> Ints | None:
        return state["blamed"][runs, points] if self._chart._directed else None
