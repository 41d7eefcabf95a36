"""A recursion's run as steps: some with laws and limits of their own, and then a chain.

The mesh at each time is made for what follows it: it has edges where the coming steps leave marks.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._steady import long_run
from exactrl.solvers.recursion._course import Opening, System, require_nodes
from exactrl.solvers.recursion._layer import Layer, Rows
from exactrl.solvers.recursion._mesh import Mesh
from exactrl.solvers.recursion._panels import Panels
from exactrl.solvers.recursion._resolution import resolving_unit
from exactrl.solvers.recursion._stride import Mark, Span, Stride
from exactrl.solvers.recursion._track import Track
from exactrl.statistics._law import Continuous, PointLaw, Timeline

MAX_OPENING = 20_000
MAX_ENTRIES = 2e9
"""The most entries in the matrices of all opening steps, for normal points in double precision."""
MAX_PATH = 60


class Stepping(ABC):
    """A recursion on the plotted points. Its numbers are the user's: floats or fractions."""

    varying = False
    """Whether its first limits are narrower, whatever the points."""
    symmetric = False
    """Whether it treats Y and -Y alike, on one track."""

    @abstractmethod
    def maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        """For each sum, the offset and the factor that make a point its stride."""

    @abstractmethod
    def origins(self, ar: Arithmetic) -> list[Number]:
        """For each sum, where its starting value is carried."""

    @abstractmethod
    def tracks(self, ar: Arithmetic, t: int | None = None) -> list[Track]:
        """The tracks at a point of the opening, counted from 1, or else after it."""

    def opening(self, digits: float) -> int:
        """How many points have tracks of their own."""
        return 0

    def cut(self, ar: Arithmetic) -> Span:
        """The limits beyond which one point signals."""
        return None, None

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        return None

    def strides(self, ar: Arithmetic, law: PointLaw) -> list[Stride]:
        found = []
        for offset, factor in self.maps(ar):
            low, high = (None if y is None else (y - offset) * factor for y in self.cut(ar))
            cut = (low, high) if factor > 0 else (high, low)
            found.append(Stride(ar, cast(Continuous, law.mapped(offset, factor)), cut))
        return found


class _Stage(NamedTuple):
    """One point: its strides, the tracks that they lead to, and whether all later are the same."""

    strides: list[Stride]
    tracks: list[Track]
    last: bool


class Plan:
    """A scheme and a timeline in one arithmetic."""

    def __init__(self, ar: Arithmetic, scheme: Stepping, points: Timeline) -> None:
        self._ar, self._scheme, self._points = ar, scheme, points
        steady = points.start != "zero"
        self._opening = 0 if steady and scheme.varying else scheme.opening(ar.aim)
        if points.start == "cyclical" and scheme.opening(ar.aim):
            raise ValueError(
                "start='cyclical' needs fixed limits: use start='conditional' or tau"
                if scheme.varying
                else "start='cyclical' needs a head_start of at most h / 2 + k"
            )
        self.final, self.origins = scheme.strides(ar, points.final), scheme.origins(ar)
        self._before = scheme.strides(ar, points.before) if points.delayed else []
        early = [scheme.strides(ar, law) for law in itertools.islice(points.early(ar), 1)]
        self._all = [each for each in (self.final, self._before, *early) if each]
        self.plain = len(self._all) == 1 and not self._opening
        self.normal = all(strides[0].normal for strides in self._all)
        self.folded = scheme.symmetric and all(strides[0].mean == 0 for strides in self._all)
        self.tracks = scheme.tracks(ar)
        self._floor: dict[str, Any] = {}
        if self.tracks[0].low is None:
            track = self.tracks[0].floored(ar, self.origins[0], [each[0] for each in self._all])
            self.tracks, self._floor = [track], {"low": track.low, "near": track.near}
        self.unit = min(self.tracks[0].grain, *(strides[0].bulk[1] for strides in self._all))
        if not self.normal:
            self._resolve_densities()
        self.horizon = float(self._opening)
        """By this point a drift has taken the strides across the whole track."""
        if points.drift:
            stride, track = self.final[0], self.tracks[0]
            far = abs(stride.mean) + abs(track.high) + 10 * stride.sd
            self.horizon += min(float(far / (abs(early[0][0].mean - stride.mean) + 1e-300)), 1e300)

    def _resolve_densities(self) -> None:
        """Shorten the unit for any narrow peak by which a state can move to another."""
        for strides in self._all:
            for track, stride in zip(self.tracks, strides, strict=False):
                low, high = max(float(track.low), track.near), float(track.high)
                least, most = (float(track.carry(self._ar.number(x))) for x in (low, high))
                self.unit = resolving_unit(stride, self.unit, low - most, high - least)

    def recurs(self) -> bool:
        """Whether the final law gives a chance of a signal, however long the run has been."""
        for track, stride in zip(self.tracks, self.final, strict=False):
            limits = zip((-1, 1), (track.low, track.high), stride.ends, strict=True)
            for side, limit, end in list(limits)[track.held :]:
                if end is None or track.beyond(track.carry(limit) + end) == side:
                    return True
        return bool(sum(self.final[0].outer) > 0)

    def forced(self) -> bool:
        """Whether, on one held track, even the least strides signal before a drift turns them."""
        track, centre = self.tracks[0], self.origins[0]
        centre = track.carry(track.low) if self._before else centre
        for stage in itertools.islice(self._stages(0), MAX_OPENING):
            stride, track = stage.strides[0], stage.tracks[0]
            if stride.ends[0] is None:
                return False
            x, cut = max(centre + stride.ends[0], track.low), stride.cut[1]
            if x >= track.high or (cut is not None and stride.ends[0] >= cut):
                return True
            if track.carry(x) <= centre and stage.tracks is self.tracks:
                return False
            centre = track.carry(x)
        raise AccuracyError("the drift is too slow to decide whether the run ends")

    def paths(self) -> list[list[Mark]]:
        """On each track, the quickest way to a limit by bounded strides, forwards and backwards."""
        found: list[list[Mark]] = [[] for _ in self.tracks]
        for marks, track, origin, stride in zip(
            found, self.tracks, self.origins, self.final, strict=False
        ):
            for end in stride.ends if self.plain else ():
                path = [] if end is None else list(track.path(origin, end, MAX_PATH))
                if len(path) > 1 and (side := track.beyond(path[-1])):
                    x = track.high if side > 0 else track.low
                    for _ in range(len(path) + 3):
                        x = None if x is None else track.back(x - end)
                        path += [] if x is None else [x]
                    marks += map(Mark, path)
        return found

    def run(self, size: int, sharp: bool, least: int) -> Iterator[Opening | System]:
        """At least so many steps after the change, and then the chain if the laws settle."""
        ar, points = self._ar, self._points
        faint = [mark.faint for each in self._all if not self.normal for mark in each[0].marks]
        depth = min(math.ceil(size / 4 / min(faint)), 200) if faint else 0
        lead = self._opening + 1 + depth
        lead = min(points.tau, lead) if points.start == "zero" else lead
        source, fresh = [ar.array([origin]) for origin in self.origins], ar.number(1)
        cost = (1 if self.normal else 6) * (1 if ar is DOUBLE else 100) / MAX_ENTRIES
        masses, last, spent = fresh, None, 0.0
        known: dict[object, tuple[Rows, list[Stride]]] = {}  # holding strides keeps their id unique

        def rows(earlier: Layer | None, strides: list[Stride], layer: Layer) -> Rows:
            key = earlier, id(strides[0]), layer
            if key not in known:
                if len(known) > 2:
                    known.clear()
                known[key] = layer.rows(earlier.centres if earlier else source, strides), strides
            return known[key][0]

        for t, (stage, layer) in enumerate(self._layers(lead, depth, size, sharp), 1):
            parts: list[tuple[Number, Layer | None]] = [(masses, last)] * (last is not None)
            parts += [(ar.array([fresh]), None)] * (fresh is not None)
            steps = [(weights, rows(earlier, stage.strides, layer)) for weights, earlier in parts]
            signal = sum(weights @ step.exits for weights, step in steps)
            masses = ar.centre(sum(weights @ step.matrix for weights, step in steps))
            last, fresh, entries = layer, None, (len(masses) ** 2 + 10_000) * cost
            spent += entries * (not stage.last)
            if spent > 1 or entries * self._opening > 1:
                raise AccuracyError(
                    f"the limits or the mean keep changing for too many points, with "
                    f"{len(masses):,} nodes at each: use simulate"
                )
            if t > lead:
                yield Opening(signal, masses)
                if stage.last and t - lead >= least:
                    yield layer.system(rows(layer, self.final, layer), self.final[0])
                continue
            if t == self._opening + 1 and (points.tau > lead or points.start != "zero"):
                matrix, exits, _ = rows(layer, self._before, layer)
                if points.start == "cyclical":  # the start is a state, to which each signal leads
                    restart = np.append(masses, signal)
                    whole = np.block([[matrix, exits[:, None]], [restart[None]]])
                    masses, (signal,) = np.split(long_run(ar, whole, restart), [-1])
                elif points.tau:
                    masses = _after(ar, masses, matrix, points.tau - lead)
                else:
                    masses = long_run(ar, matrix, masses)
            if points.start == "cyclical":
                fresh = signal
            elif masses.sum() > 0:
                masses = ar.centre(masses / masses.sum())
            else:
                raise ValueError("in control, no run lasts until the change: give a smaller tau")

    def _stages(self, lead: int) -> Iterator[_Stage]:
        ar, scheme = self._ar, self._scheme
        early = (scheme.strides(ar, law) for law in self._points.early(ar))
        laws = itertools.chain([self._before] * lead, early, itertools.repeat(self.final))
        for t, strides in enumerate(laws, 1):
            if t > self._opening:
                yield _Stage(strides, self.tracks, strides is self.final)
            else:
                tracks = [replace(track, **self._floor) for track in scheme.tracks(ar, t)]
                yield _Stage(strides, tracks, False)

    def _layers(
        self, lead: int, depth: int, size: int, sharp: bool
    ) -> Iterator[tuple[_Stage, Layer]]:
        """Each stage, and the layer that it leads to, made with so many more stages in view."""
        ar, stages = self._ar, self._stages(lead)
        window = deque(itertools.islice(stages, depth + 1))
        paths, made = self.paths() if sharp else [[], []], None
        while True:
            stage = window.popleft()
            marks = self._marks([stage, *window], size / 4)
            if made != (made := (stage.tracks, marks)):
                meshes = [
                    Mesh(ar, track.low, track.high, size, self.folded)
                    if self.normal
                    else Panels(
                        ar,
                        (track.low, track.near, track.high),
                        own + more,
                        self.unit,
                        size / 4,
                        sharp,
                    )
                    for track, own, more in zip(stage.tracks, marks, paths, strict=False)
                ]
                layer = Layer(ar, stage.tracks, meshes)
            yield stage, layer
            window.append(next(stages))

    def _marks(self, stages: Sequence[_Stage], digits: float) -> list[list[Mark]]:
        """Those of a function of the state after the first of these stages."""
        marks: list[list[Mark]] = [[], []]
        for stage, earlier in itertools.pairwise(reversed(stages)):
            marks = [
                track.earlier(self._ar, own, stride, digits)
                for track, own, stride in zip(stage.tracks, marks, stage.strides, strict=False)
            ]
            if len(marks) > len(earlier.tracks):
                total, (upper, lower) = earlier.tracks[0].total, marks
                for place, faint, order, rough, sides in lower:
                    turned = frozenset(-side for side in sides)
                    upper.append(Mark(total - place, faint, order, rough, turned))
            require_nodes(self._ar, len(marks[0]), "the density has too many breaks")
        return marks


def _after(ar: Arithmetic, masses: Number, matrix: Number, steps: int) -> Number:
    """Masses after many steps, up to a factor."""
    while steps:
        masses = masses @ matrix if steps & 1 else masses
        if steps := steps >> 1:
            matrix = ar.matmul(matrix, matrix)
            matrix = ar.centre(matrix / ar.centre(matrix.sum()))
    return masses
