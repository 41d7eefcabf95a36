"""One point of a chart whose last point is held at Gauss nodes on panels.

A cell is a node of the rules' graph together with the panel of the last point. A density has a row
for each cell, which holds the cell's mass, its mass below each Gauss node, and its mass above each.

Let the last point be y and the next y'. Usually their two panels decide whether y' is a rise, and
whether |y' - y| exceeds the limit C on the moving range, so the whole of the cell's mass moves to
one new cell. The exceptions are when the panels are the same, or exactly C apart. Then y', or
y' -+ C, is a Gauss node of the panel of y, and the mass below that node goes to one cell and the
mass above it to another.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Array, Ints
from exactrl.solvers.order._graph import Cause, EdgeSum, StateGraph
from exactrl.solvers.order._panel_mesh import MAX_MOVES, panel_rule, too_many_panels

NO_PANEL = -1
"""The panel of the last point, before there has been one."""


class CellGraph:
    """The moves among cells. Cell 0 is the start, and the cells after the first `size` are signals.

    `panel_zones` has the zone of each panel, and `period` is the number of panels in a length C.
    `signals` has the causes for the graph's absorbing nodes, then the cause for a moving range
    alone, and then for a moving range together with each of the former.
    """

    def __init__(
        self,
        graph: StateGraph,
        panel_zones: Sequence[int],
        period: int,
        start_panel: int,
        signals: Sequence[Cause],
    ) -> None:
        """List the cells, and find where a point in each panel leads from each of them."""
        zones, panel_count = np.array(panel_zones), len(panel_zones)
        nodes, panels = np.nonzero(graph.zones[: graph.size, None] == zones)
        nodes, panels = np.append(0, nodes), np.append(start_panel, panels)
        if len(nodes) * panel_count > MAX_MOVES:
            raise too_many_panels()

        # These arrays have a row for each cell, and a column for each panel of the next point.
        has_last_point = (panels != NO_PANEL)[:, None]
        panels_up = np.arange(panel_count) - panels[:, None]
        is_split = has_last_point & ((panels_up == 0) | (abs(panels_up) == period))

        def targets(distance: Array) -> Ints:
            """The key of the next cell, node * panel_count + panel, after a move of this size."""
            node = graph.moves[nodes[:, None], zones, np.where(distance > 0, 1, 0)]
            # Signals by the moving range are numbered as further nodes, in the order of `signals`.
            with_range = len(graph.zones) + np.maximum(node - graph.size + 1, 0)
            range_signals = has_last_point & (abs(distance) > period)
            return np.where(range_signals, with_range, node) * panel_count + np.arange(panel_count)

        # From below a node the move is a little longer than a whole number of panels, and from
        # above it a little shorter. Half a panel stands for "a little".
        from_below, from_above = targets(panels_up + 0.5), targets(panels_up - 0.5)
        transient_keys = nodes[1:] * panel_count + panels[1:]
        keys = np.union1d(np.append(from_below, from_above), transient_keys)

        def cells(some_keys: Ints) -> Ints:
            return 1 + keys.searchsorted(some_keys)  # the start has no key

        self.size = len(nodes)
        self.panels = np.append(0, keys % panel_count)
        """The panel of each cell. No move leads to the start, so its entry is never used."""
        signal_nodes = keys[self.size - 1 :] // panel_count
        self.signals = [signals[node - graph.size] for node in signal_nodes]
        self.whole_moves = EdgeSum(cells(from_below[~is_split]), np.nonzero(~is_split)[0])
        split_cells = np.nonzero(is_split)[0]
        self.split_moves = EdgeSum(
            cells(np.append(from_below[is_split], from_above[is_split])),
            np.append(2 * split_cells, 2 * split_cells + 1),
        )
        """Its source 2i is the masses of cell i below the nodes, and 2i + 1 those above them."""


cell_graph = lru_cache(maxsize=16)(CellGraph)


class PanelStep:
    """One point, which has these `chances` at the Gauss nodes, in a row for each panel."""

    def __init__(self, ar: Arithmetic, cells: CellGraph, chances: Array) -> None:
        self.ar, self.cells, self.signals = ar, cells, cells.signals
        self.degree = chances.shape[1]
        self._chances = chances[cells.panels]

    def __call__(self, density: Array) -> tuple[Array, Array]:
        """The density after one more point, and the mass that goes to each signal."""
        ar, cells = self.ar, self.cells
        at_nodes, whole = ar.zeros(self._chances.shape), ar.zeros(len(self._chances))
        cells.split_moves.add(density[:, 1:].reshape(-1, self.degree), at_nodes)
        cells.whole_moves.add(density[:, 0], whole)
        at_nodes += whole[:, None]
        at_nodes *= self._chances
        _, _, partial_sums = panel_rule(ar, self.degree)
        return ar.matmul(at_nodes[: cells.size], partial_sums), at_nodes[cells.size :].sum(axis=1)
