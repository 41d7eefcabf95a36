"""How the MDSE, REWMA and MSEWMA charts, and the MEWMA, advance many runs at once.

Whitening an observation and taking its components along the directions are both linear, so one
matrix, the "map", does both. BLAS applies it to a whole block faster than a kernel could, and
_kernels.py does the rest.
"""

from typing import Any, ClassVar, Protocol

import numpy as np

from exactrl.charts.directional import _kernels
from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._matrices import root_of
from exactrl.numerics._types import Array, ArrayLike, Bools, Floats, Ints
from exactrl.processes._multivariate import MultivariateNormal
from exactrl.processes._normals import EDGES, HEIGHTS, seeded
from exactrl.processes._process import Process

# The observations drawn at a time: enough to vectorise, and few enough to stay in the cache.
# Seeded results depend on it.
_CHUNK = 64


class DirectionalChart(Protocol):
    """What the runner needs of a chart. `MDSE` describes each member."""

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
    def _direction_matrix(self, p: int) -> Floats: ...
    def _estimate(self, values: Floats, tol: float) -> tuple[Floats, Floats]: ...


class DirectionalRunner(Runner):
    """Runs a chart with its known centre and covariance, or with each run's own estimates.

    Only in the second case does a state have a `center` and a `map`. `tol` is the accuracy to
    which those are estimated.
    """

    values_at_once = 40_000  # so that a block stays in the processor's cache
    batch = 256

    def __init__(self, chart: DirectionalChart, tol: float) -> None:
        self.limits, self.n, self.p = np.array([float(chart.L)]), chart.n, chart.p
        self._chart, self._tol = chart, tol
        self._known_map: Any = None  # `start` sets it, once it has the number of variables

    def reference_size(self, asked: int | None) -> int:
        """No Phase I is needed with a known covariance, which is I for a chart of no directions."""
        known = self._chart.cov is not None or (self.p and not self._chart._directed)
        return 0 if asked is None and known else super().reference_size(asked)

    def _map(self, whitener: Array) -> Floats:
        """The matrix that takes a centred observation, as a row, to the mapped observation."""
        if not self._chart._directed:
            return whitener.T
        directions = self._chart._direction_matrix(len(whitener)) @ whitener.T
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return np.hstack([whitener.T, whitener.T @ directions.T])

    def start(self, reference: Floats) -> State:
        chart = self._chart
        runs, m, p = reference.shape
        state = {}
        if m:
            estimates = [chart._estimate(x, self._tol) for x in reference]
            state["center"] = np.array([center for center, _ in estimates])[:, None]
            state["map"] = np.array([self._map(whitener) for _, whitener in estimates])
        elif self._known_map is None:
            whitener = np.eye(p) if chart.cov is None else np.linalg.inv(root_of("cov", chart.cov))
            self._known_map = self._map(whitener)
        return state | {"vectors": np.zeros((runs, len(chart._direction_matrix(p))))}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        runs, length, p = data.shape
        if "map" in state:
            mapped = (data - state["center"]) @ state["map"]
        else:
            centred = data - self._chart.center if np.any(self._chart.center) else data
            mapped = (centred.reshape(-1, p) @ self._known_map).reshape(runs, length, -1)
        scores = self._new_block(state, length // self.n)
        arrays = state["vectors"], scores, state["blamed"]
        _kernels.run_on_observations(mapped, p, self.n, *self._constants(p), limits, stop, *arrays)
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
        """Fold the process's mean and covariance into the map, and let the kernel draw."""
        p, center = process.p, self._chart.center or 0
        width = self._known_map.shape[1]
        padded = p + (-p) % 4  # the kernel takes four columns at a pass
        matrix = np.zeros((width, padded))
        matrix[:, :p] = (scale * process._root @ self._known_map).T
        # Entries that are 0 but for rounding are made 0, so that the kernel can skip them.
        matrix[abs(matrix) < 1e-15 * abs(matrix).max(axis=1, keepdims=True)] = 0
        offset = (np.zeros(p) + process.mean - center + shift) @ self._known_map
        generator = seeded(rng), EDGES, HEIGHTS
        scratch = np.zeros(padded * _CHUNK), np.empty((width, _CHUNK)), np.empty(_CHUNK)
        scores = self._new_block(state, len(limits))
        arrays = limits, state["vectors"], scores, state["blamed"]
        constants = self._constants(p)
        _kernels.run_on_normals(*generator, matrix, offset, *scratch, p, *constants, *arrays)
        return scores

    def _new_block(self, state: State, points: int) -> Floats:
        """Give the state room for a block's diagnoses, and return room for its scores."""
        shape = len(state["vectors"]), points
        state["blamed"] = np.zeros(shape, np.int32)
        return np.zeros(shape)

    def _constants(self, p: int) -> tuple[float, float, bool, bool]:
        """The kernels' `lam`, `factor`, `signs` and `directed`.

        The factor is 1 over the steady-state variance of a component of the EWMA. A component of a
        whitened observation has the variance 1, and one of its sign has 1 / p.
        """
        chart, lam = self._chart, float(self._chart.lam)
        factor = (2 - lam) / lam * self.n * (p if chart._signs else 1)
        return lam, factor, chart._signs, chart._directed

    def diagnoses(self, state: State, runs: Bools, points: Ints) -> Ints | None:
        return state["blamed"][runs, points] if self._chart._directed else None
