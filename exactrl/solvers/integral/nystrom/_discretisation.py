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
from exactrl.solvers.integral._chain import EarlyStep, masses_after
from exactrl.solvers.integral._cycles import ChainSystem
from exactrl.solvers.integral._refinement import require_nodes
from exactrl.solvers.integral.nystrom._gauss_mesh import GaussMesh
from exactrl.solvers.integral.nystrom._increment import Increment, Singularity, Span
from exactrl.solvers.integral.nystrom._panels import PanelMesh
from exactrl.solvers.integral.nystrom._resolution import resolving_unit
from exactrl.solvers.integral.nystrom._state_space import StateSpace
from exactrl.solvers.integral.nystrom._transition import DiscreteStates, Transition
from exactrl.statistics._law import Continuous, PointLaw, Timeline

MAX_EARLY_STEPS = 20_000
MAX_ENTRIES = 2e9
"""The most entries in the matrices of all opening steps, for normal points in double precision."""
MAX_PATH = 60


class Recursion(ABC):
    """A recursion on the plotted points. Its numbers are the user's: floats or fractions."""

    varying = False
    """Whether its first limits are narrower, whatever the points."""
    symmetric = False
    """Whether it treats Y and -Y alike, on one space."""

    @abstractmethod
    def maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        """For each sum, the offset and the factor that make a point its increment."""

    @abstractmethod
    def origins(self, ar: Arithmetic) -> list[Number]:
        """For each sum, where its starting value is carried."""

    @abstractmethod
    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        """The spaces at a point of the opening, counted from 1, or else after it."""

    def opening(self, digits: float) -> int:
        """How many points have spaces of their own."""
        return 0

    def cut(self, ar: Arithmetic) -> Span:
        """The limits beyond which one point signals."""
        return None, None

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        return None

    def increments(self, ar: Arithmetic, law: PointLaw) -> list[Increment]:
        found = []
        for offset, factor in self.maps(ar):
            low, high = (None if y is None else (y - offset) * factor for y in self.cut(ar))
            cut = (low, high) if factor > 0 else (high, low)
            found.append(Increment(ar, cast(Continuous, law.mapped(offset, factor)), cut))
        return found


class _Stage(NamedTuple):
    """One point: its increments, the spaces that they lead to, and whether all later are the
    same."""

    increments: list[Increment]
    spaces: list[StateSpace]
    last: bool


class Discretisation:
    """A scheme and a timeline in one arithmetic."""

    def __init__(self, ar: Arithmetic, scheme: Recursion, points: Timeline) -> None:
        self._ar, self._scheme, self._points = ar, scheme, points
        steady = points.start != "zero"
        self._opening = 0 if steady and scheme.varying else scheme.opening(ar.aim)
        if points.start == "cyclical" and scheme.opening(ar.aim):
            raise ValueError(
                "start='cyclical' needs fixed limits: use start='conditional' or tau"
                if scheme.varying
                else "start='cyclical' needs a head_start of at most h / 2 + k"
            )
        self.final, self.origins = scheme.increments(ar, points.final), scheme.origins(ar)
        self._before = scheme.increments(ar, points.before) if points.delayed else []
        early = [scheme.increments(ar, law) for law in itertools.islice(points.early(ar), 1)]
        self._all = [each for each in (self.final, self._before, *early) if each]
        self.plain = len(self._all) == 1 and not self._opening
        self.normal = all(increments[0].normal for increments in self._all)
        self.folded = scheme.symmetric and all(increments[0].mean == 0 for increments in self._all)
        self.spaces = scheme.spaces(ar)
        self._floor: dict[str, Any] = {}
        if self.spaces[0].low is None:
            space = self.spaces[0].floored(ar, self.origins[0], [each[0] for each in self._all])
            self.spaces, self._floor = [space], {"low": space.low, "near": space.near}
        self.unit = min(self.spaces[0].grain, *(increments[0].bulk[1] for increments in self._all))
        if not self.normal:
            self._resolve_densities()
        self.horizon = float(self._opening)
        """By this point a drift has taken the increments across the whole space."""
        if points.drift:
            increment, space = self.final[0], self.spaces[0]
            far = abs(increment.mean) + abs(space.high) + 10 * increment.sd
            self.horizon += min(
                float(far / (abs(early[0][0].mean - increment.mean) + 1e-300)), 1e300
            )

    def _resolve_densities(self) -> None:
        """Shorten the unit for any narrow peak by which a state can move to another."""
        for increments in self._all:
            for space, increment in zip(self.spaces, increments, strict=False):
                low, high = max(float(space.low), space.near), float(space.high)
                least, most = (float(space.carry(self._ar.number(x))) for x in (low, high))
                self.unit = resolving_unit(increment, self.unit, low - most, high - least)

    def recurs(self) -> bool:
        """Whether the final law gives a chance of a signal, however long the run has been."""
        for space, increment in zip(self.spaces, self.final, strict=False):
            limits = zip((-1, 1), (space.low, space.high), increment.ends, strict=True)
            for side, limit, end in list(limits)[space.held :]:
                if end is None or space.beyond(space.carry(limit) + end) == side:
                    return True
        return bool(sum(self.final[0].outer) > 0)

    def forced(self) -> bool:
        """Whether, on one held space, even the least increments signal before a drift turns
        them."""
        space, centre = self.spaces[0], self.origins[0]
        centre = space.carry(space.low) if self._before else centre
        for stage in itertools.islice(self._stages(0), MAX_EARLY_STEPS):
            increment, space = stage.increments[0], stage.spaces[0]
            if increment.ends[0] is None:
                return False
            x, cut = max(centre + increment.ends[0], space.low), increment.cut[1]
            if x >= space.high or (cut is not None and increment.ends[0] >= cut):
                return True
            if space.carry(x) <= centre and stage.spaces is self.spaces:
                return False
            centre = space.carry(x)
        raise AccuracyError("the drift is too slow to decide whether the run ends")

    def paths(self) -> list[list[Singularity]]:
        """On each space, the quickest way to a limit by bounded increments, forwards and
        backwards."""
        found: list[list[Singularity]] = [[] for _ in self.spaces]
        for marks, space, origin, increment in zip(
            found, self.spaces, self.origins, self.final, strict=False
        ):
            for end in increment.ends if self.plain else ():
                path = [] if end is None else list(space.path(origin, end, MAX_PATH))
                if len(path) > 1 and (side := space.beyond(path[-1])):
                    x = space.high if side > 0 else space.low
                    for _ in range(len(path) + 3):
                        x = None if x is None else space.back(x - end)
                        path += [] if x is None else [x]
                    marks += map(Singularity, path)
        return found

    def run(self, size: int, sharp: bool, least: int) -> Iterator[EarlyStep | ChainSystem]:
        """At least so many steps after the change, and then the chain if the laws settle."""
        ar, points = self._ar, self._points
        digits_kept = [
            mark.digits_kept for each in self._all if not self.normal for mark in each[0].marks
        ]
        depth = min(math.ceil(size / 4 / min(digits_kept)), 200) if digits_kept else 0
        lead = self._opening + 1 + depth
        lead = min(points.tau, lead) if points.start == "zero" else lead
        source, fresh = [ar.array([origin]) for origin in self.origins], ar.number(1)
        cost = (1 if self.normal else 6) * (1 if ar is DOUBLE else 100) / MAX_ENTRIES
        masses, last, spent = fresh, None, 0.0
        known: dict[
            object, tuple[Transition, list[Increment]]
        ] = {}  # holding increments keeps their id unique

        def rows(
            earlier: DiscreteStates | None, increments: list[Increment], layer: DiscreteStates
        ) -> Transition:
            key = earlier, id(increments[0]), layer
            if key not in known:
                if len(known) > 2:
                    known.clear()
                known[key] = (
                    layer.rows(earlier.centres if earlier else source, increments),
                    increments,
                )
            return known[key][0]

        for t, (stage, layer) in enumerate(self._layers(lead, depth, size, sharp), 1):
            parts: list[tuple[Number, DiscreteStates | None]] = [(masses, last)] * (
                last is not None
            )
            parts += [(ar.array([fresh]), None)] * (fresh is not None)
            steps = [
                (weights, rows(earlier, stage.increments, layer)) for weights, earlier in parts
            ]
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
                yield EarlyStep(signal, masses)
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
                    masses = masses_after(ar, masses, matrix, points.tau - lead)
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
        early = (scheme.increments(ar, law) for law in self._points.early(ar))
        laws = itertools.chain([self._before] * lead, early, itertools.repeat(self.final))
        for t, increments in enumerate(laws, 1):
            if t > self._opening:
                yield _Stage(increments, self.spaces, increments is self.final)
            else:
                spaces = [replace(space, **self._floor) for space in scheme.spaces(ar, t)]
                yield _Stage(increments, spaces, False)

    def _layers(
        self, lead: int, depth: int, size: int, sharp: bool
    ) -> Iterator[tuple[_Stage, DiscreteStates]]:
        """Each stage, and the layer that it leads to, made with so many more stages in view."""
        ar, stages = self._ar, self._stages(lead)
        window = deque(itertools.islice(stages, depth + 1))
        paths, made = self.paths() if sharp else [[], []], None
        while True:
            stage = window.popleft()
            marks = self._marks([stage, *window], size / 4)
            if made != (made := (stage.spaces, marks)):
                meshes = [
                    GaussMesh(ar, space.low, space.high, size, self.folded)
                    if self.normal
                    else PanelMesh(
                        ar,
                        (space.low, space.near, space.high),
                        own + more,
                        self.unit,
                        size / 4,
                        sharp,
                    )
                    for space, own, more in zip(stage.spaces, marks, paths, strict=False)
                ]
                layer = DiscreteStates(ar, stage.spaces, meshes)
            yield stage, layer
            window.append(next(stages))

    def _marks(self, stages: Sequence[_Stage], digits: float) -> list[list[Singularity]]:
        """Those of a function of the state after the first of these stages."""
        marks: list[list[Singularity]] = [[], []]
        for stage, earlier in itertools.pairwise(reversed(stages)):
            marks = [
                space.earlier(self._ar, own, increment, digits)
                for space, own, increment in zip(
                    stage.spaces, marks, stage.increments, strict=False
                )
            ]
            if len(marks) > len(earlier.spaces):
                total, (upper, lower) = earlier.spaces[0].total, marks
                for place, digits_kept, order, rough, sides in lower:
                    turned = frozenset(-side for side in sides)
                    upper.append(Singularity(total - place, digits_kept, order, rough, turned))
            require_nodes(self._ar, len(marks[0]), "the density has too many breaks")
        return marks
