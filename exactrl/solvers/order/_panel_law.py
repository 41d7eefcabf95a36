"""The run length when the last point matters by its value: under a moving-range rule, or under
rules on order with a drift.

The line is cut into panels, in a pattern that repeats with the limit C on the moving range and has
an edge at each zone's line and each break of the density. The last point's density is then
analytic on every panel, and y - C and y + C are Gauss nodes when y is. A cell is a node of the
rules' graph and a panel. It holds its mass, and the parts of that below and above each Gauss node.
The outermost panels take the whole of the tails, and each panel is given its exact chance.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import intervals
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import running_rule
from exactrl.numerics._types import Ints
from exactrl.solvers._zones import Zones, finite, place
from exactrl.solvers.order._last_point import WalkingLaw
from exactrl.solvers.order._legendre_step import EdgeSum, Graph
from exactrl.statistics._law import Break, Continuous, PointLaw

MAX_PANELS = 600
MAX_MOVES = 2_000_000


class PeriodicMesh(NamedTuple):
    edges: Number
    period: int
    """The panels in a length C."""
    nodes: Number
    weights: Number
    """Like the nodes, a row for each panel."""


class CellGraph:
    """The moves among cells. The start is the first, and the signals follow the first `size`."""

    def __init__(
        self,
        nodes: Graph,
        owners: Sequence[int],
        period: int,
        start: int,
        signals: Sequence[frozenset[int]],
    ) -> None:
        zones, count = np.array(owners), len(owners)
        node, panel = np.nonzero(nodes.zones[: nodes.size, None] == zones)
        node, panel = np.append(0, node), np.append(start, panel)
        if len(node) * count > MAX_MOVES:
            raise _too_large()
        ahead = np.arange(count) - panel[:, None]
        if start < 0:  # the first point has none before it
            ahead[0] = 2 * count

        def targets(ahead: Number) -> Ints:
            to = nodes.moves[node[:, None], zones, (ahead > 0).astype(int)]
            jump = (abs(ahead) > period) & (panel >= 0)[:, None]
            jumped = len(nodes.zones) + np.maximum(to - nodes.size + 1, 0)
            return np.where(jump, jumped, to) * count + np.arange(count)

        split = ((ahead == 0) | (abs(ahead) == period)) & (panel >= 0)[:, None]
        below, above, source = targets(ahead + 0.5), targets(ahead - 0.5), np.nonzero(split)[0]
        keys = np.union1d(np.append(below, above), node[1:] * count + panel[1:])
        self.size, self.panels = len(node), np.append(0, keys % count)
        self.signals = [signals[i] for i in keys[self.size - 1 :] // count - nodes.size]
        self.whole = EdgeSum(1 + keys.searchsorted(below[~split]), np.nonzero(~split)[0])
        parts = 1 + keys.searchsorted(np.append(below[split], above[split]))
        self.parts = EdgeSum(parts, np.append(2 * source, 2 * source + 1))


_cells = lru_cache(maxsize=16)(CellGraph)


class PanelStep:
    """One point, given its chance at each node."""

    def __init__(self, ar: Arithmetic, cells: CellGraph, chances: Number) -> None:
        self.ar, self.cells, self.signals = ar, cells, cells.signals
        self.degree, self._chances = chances.shape[1], chances[cells.panels]

    def __call__(self, density: Number) -> tuple[Number, Number]:
        ar, cells = self.ar, self.cells
        after, whole = ar.zeros(self._chances.shape), ar.zeros(len(self._chances))
        cells.parts.add(density[:, 1:].reshape(-1, self.degree), after)
        cells.whole.add(density[:, 0], whole)
        after += whole[:, None]
        after *= self._chances
        shares = _gauss(ar, self.degree)[2]
        return ar.matmul(after[: cells.size], shares), after[cells.size :].sum(axis=1)


class PanelLaw(WalkingLaw):
    @property
    def method(self) -> str:  # type: ignore[override]
        return f"piecewise Gauss rules in the last point, on {self._graph().size} states"

    def __post_init__(self) -> None:
        super().__post_init__()
        points = self.points
        laws = [points.final, *[points.before] * points.delayed]
        self._laws = [law for law in laws if isinstance(law, Continuous)]
        if self._laws != laws or (points.drift and _breaks(DOUBLE, self._laws[0])):
            raise AccuracyError(
                f"the run length under {self.rule} needs a density, and with a drift one that has "
                "no end or corner: use simulate"
            )
        self._gap = 0.0 if self.gap is None else float(place(DOUBLE, self.gap))
        with DOUBLE.active():
            self._rarest, depths = min(map(self._jump, laws)), list(map(self._depth, laws))
        if depths[0] > 280:
            raise AccuracyError("with a moving range, an ARL beyond about 1e280 is not computed")
        # The rarer a signal, the steeper the density where it comes from.
        self._width = min(
            float(law.moments(DOUBLE).sd) * min(1.5, 4 / math.sqrt(1 + depth))
            for law, depth in zip(laws, depths, strict=True)
        )
        self._layouts: dict[tuple[Arithmetic, int, bool], tuple[PeriodicMesh, CellGraph]] = {}

    def _most(self, ar: Arithmetic) -> float:
        return max(40 if ar is DOUBLE else 2 * ar.aim + 25, self._longest_trend + 10)

    def _signals(self, apart: bool = True) -> list[frozenset[int]]:
        """Those of the graph, then the moving range alone, then with each of the former."""
        numbers = [self.rule.members.index(each) for each in self._counted]
        moving = frozenset(range(len(self.names))).difference(numbers)
        plain = [frozenset(numbers[i] for i in fired) for fired in super()._signals(apart)]
        return [*plain, moving, *(fired | moving for fired in plain)]

    def _origin(self, step: PanelStep, law: PointLaw) -> Number:
        """The last point of a head start is at the lower edge of its panel."""
        density = np.zeros((step.cells.size, 2 * step.degree + 1), dtype=int)
        density[0, : step.degree + 1] = 1
        return step.ar.array(density)

    def _step(self, ar: Arithmetic, law: PointLaw, degree: int, apart: bool = False) -> PanelStep:
        assert isinstance(law, Continuous)
        if (ar, degree, apart) not in self._layouts:
            self._layouts[ar, degree, apart] = self._layout(ar, degree, apart)
        mesh, cells = self._layouts[ar, degree, apart]
        p, q = (np.array(side) for side in law.tails(ar, mesh.edges))
        (low, high), close = law.ends(ar), self._close(ar)
        below = mesh.edges <= (low.place + close if low else mesh.edges[0])
        above = mesh.edges >= (high.place - close if high else mesh.edges[-1])
        below[0] = above[-1] = True
        below[-1] = above[0] = False
        p[below], q[below], p[above], q[above] = ar.array([0, 1, 1, 0])
        chances = ar.centre(intervals(p, q))
        shape: Number = ar.centre(law.density(ar, mesh.nodes) * mesh.weights)
        empty = ~(shape.sum(axis=1) > 0)
        shape[empty] = mesh.weights[empty]
        return PanelStep(
            ar, cells, ar.centre(shape / shape.sum(axis=1)[:, None] * chances[:, None])
        )

    def _close(self, ar: Arithmetic) -> Number:
        """Breaks that are no further apart than this are one."""
        return ar.number(self._width) * ar.number(10) ** ar.number(-ar.aim - 2.2)

    def _layout(self, ar: Arithmetic, degree: int, apart: bool) -> tuple[PeriodicMesh, CellGraph]:
        lines = [place(ar, line) for line in finite(self.bounds)]
        last = [] if self.last is None else [ar.number(self.last)]
        breaks = [Break(x) for x in lines + last]
        breaks += [each for law in self._laws for each in _breaks(ar, law)]
        with DOUBLE.active():
            aim = 3 if self.rough else ar.aim
            low, high = (side * self._reach(side, aim, degree, apart) for side in (-1, 1))
        low = min(low, high - self._width)
        if high - low > MAX_PANELS * self._width:
            raise _too_large()
        breaks = [each for each in breaks if low - self._width < each.place < high + self._width]
        gap = ar.number(high - low + 4 * self._width)
        gap = gap if self.gap is None else min(gap, place(ar, self.gap))
        mesh = _mesh(ar, degree, breaks, (low, high), gap, self._width, self._close(ar))
        middles = (mesh.edges[:-1] + mesh.edges[1:]) / 2
        zones = np.zeros(len(middles), int) + sum(line == -math.inf for line in self.bounds)
        zones += sum(middles > line for line in lines)
        start = int((middles < last[0]).sum()) if last else -1
        signals = tuple(self._signals(apart))
        return mesh, _cells(self._graph(apart), tuple(zones), mesh.period, start, signals)

    def _jump(self, law: PointLaw) -> float:
        """The logarithm of a lower bound on the chance of a moving range beyond its limit."""
        x = law.moments(DOUBLE).mean - self._gap * np.linspace(0, 1, 9)
        chances = law.tails(DOUBLE, x)[0] * law.tails(DOUBLE, x + self._gap)[1]
        return math.log10(max(chances.max(), 1e-300))

    def _depth(self, law: PointLaw) -> float:
        """Roughly, minus the logarithm of the chance of a signal."""
        chances = Zones(self.bounds, law).chances(DOUBLE)
        if any(each._ordinal for each in self._counted) or self._repeats(int(np.argmax(chances))):
            return 0
        return -max(self._jump(law), math.log10(max(sum(sorted(chances)[:-1]), 1e-300)))

    def _reach(self, side: int, aim: float, degree: int, apart: bool) -> float:
        """How far out the panels must go, times the side.

        Beyond a line past which every point signals, nothing more is needed. Otherwise it must be
        rare, beside a signal, that a point is outside and its neighbour within C of there.
        """
        nodes, width, gap = self._graph(apart), self._width, self._gap
        lines = [side * float(place(DOUBLE, line)) + width / 1e3 for line in finite(self.bounds)]
        last = [] if self.last is None else [side * float(self.last) + width / 1e3]
        outer = 0 if side < 0 else -1
        if lines and finite([self.bounds[outer]]) and (nodes.moves[:, outer] >= nodes.size).all():
            far = max(lines) + gap * apart + width * (apart and not gap)
        else:
            spans = width / 2 * np.arange(2 * MAX_PANELS)
            far = max([-math.inf, *lines, *(x + gap for x in last)])
            for law in self._laws:
                x = law.moments(DOUBLE).mean + side * spans
                tails = (law.tails(DOUBLE, y)[side > 0] for y in (x, x - side * gap))
                rare: Number = sum(map(np.log10, tails)) < self._rarest - aim - 1
                span = spans[rare.argmax()] * (0.9 + degree / aim / 7) if rare.any() else math.inf
                far = max(far, side * x[0] + span)
            if side * self.points.drift > 0:
                mean = self.points.final.moments(DOUBLE).mean
                step = abs(next(self.points.early(DOUBLE)).moments(DOUBLE).mean - mean)
                far += span + step * self._memory
        ends = [law.ends(DOUBLE)[side > 0] for law in self._laws]
        edge = max(side * float(end.place) if end else math.inf for end in ends)
        return max([min(far, edge), *last])


def _breaks(ar: Arithmetic, law: Continuous) -> list[Break]:
    return [*filter(None, law.ends(ar)), *law.corners(ar)]


def _mesh(
    ar: Arithmetic,
    degree: int,
    breaks: list[Break],
    span: tuple[float, float],
    gap: Number,
    width: float,
    close: Number,
) -> PeriodicMesh:
    """Toward a branch point panels shrink, and in the last one a power of the variable is taken."""
    origin = breaks[0].place if breaks else ar.number(span[0])
    powers: dict[float, tuple[Number, int]] = {0.0: (ar.number(0), 1)}

    def add(x: Number, power: int) -> Number:
        x = x - math.floor(float((x + close) / gap)) * gap
        key = next((key for key, (y, _) in powers.items() if abs(x - y) < close), len(powers))
        x, known = powers.get(key, (ar.centre(x), 1))
        powers[key] = x, math.lcm(power, known)
        return x

    for at, p in breaks:
        add(at - origin, 4 if p is None else min(p.denominator, math.ceil(12 / (p + 1))))
    for x in [x for x, power in powers.values() if power > 1]:
        apart = [abs(x - y + k * gap) for y, _ in powers.values() for k in (-1, 0, 1)]
        size = min(width, *(float(each) for each in apart if each > close)) / 3
        while size < min(width, float(gap) / 2):
            for side in (-1, 1):
                add(x + side * size, 1)
            size *= 2.7
    marks = sorted(powers.values(), key=lambda mark: mark[0])
    pattern = []
    for (x, power), (y, _) in zip(marks, [*marks[1:], (gap, 1)], strict=True):
        parts = math.ceil(float(y - x) / width)
        pattern += [(x + (y - x) * i / parts, 1 if i else power) for i in range(parts)]
    first, last = (math.floor(float((end - origin) / gap)) for end in span)
    if (last - first - 1) * len(pattern) > MAX_PANELS:
        raise _too_large()
    edges = np.array([origin + k * gap + x for k in range(first - 1, last + 2) for x, _ in pattern])
    orders = np.resize([power for _, power in pattern], len(edges))
    kept = slice((edges < span[0] + 1e-13 * width).sum() - 1, (edges < span[1]).sum() + 1)
    edges, orders = ar.centre(edges[kept]), orders[kept, None]
    u, weights, _ = _gauss(ar, degree)
    falling, lengths = orders[1:] > 1, np.diff(edges)[:, None]
    v, order = np.where(falling, 1 - u, u), np.maximum(orders[:-1], orders[1:]).astype(ar.dtype)
    along = lengths * v**order
    nodes = np.where(falling, edges[1:, None] - along, edges[:-1, None] + along)
    return PeriodicMesh(
        edges, len(pattern), ar.centre(nodes), ar.centre(weights * v ** (order - 1))
    )


@lru_cache(maxsize=32)
def _gauss(ar: Arithmetic, degree: int) -> tuple[Number, Number, Number]:
    """Nodes, weights, and what takes masses at nodes to their sum and its parts about each node."""
    u, weights, below = running_rule(ar, degree)
    return u, weights, np.hstack([ar.array(np.ones((degree, 1))), below, 1 - below])


def _too_large() -> AccuracyError:
    return AccuracyError(
        f"the last point would need more than {MAX_PANELS} panels, or {MAX_MOVES:,} moves among "
        "them: use simulate"
    )
