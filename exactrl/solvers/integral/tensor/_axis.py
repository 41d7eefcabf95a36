"""Functions of one real part of the state, as polynomials on a few wide panels."""

import math
from collections.abc import Sequence

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats, Ints


def order_for(steps: float, fineness: float) -> int:
    """The nodes that a panel so many steps wide needs for 11 digits, times a `fineness`.

    A step is the distance over which the law of the next state moves by one standard deviation.
    The formula is fitted to a normal distribution function: 12 nodes for 2.5 steps, 46 for 24.
    """
    return max(math.ceil(fineness * (4.5 + 3.2 * math.sqrt(steps) + 1.1 * steps)), 2)


class PolynomialAxis:
    """Gauss-Legendre nodes on the panels between some edges, with so many on each."""

    def __init__(self, edges: Floats, orders: Sequence[int]) -> None:
        self.edges, self._orders = edges, orders
        self._firsts = np.cumsum([0, *orders])
        pieces = zip(edges, np.diff(edges), orders, strict=False)
        self.nodes = np.concatenate(
            [x + width * legendre_rule(DOUBLE, n)[0] for x, width, n in pieces]
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def panel_of(self, places: Floats) -> Ints:
        """The panel of each place, or the nearest one."""
        return np.searchsorted(self.edges[1:-1], places)

    def lagrange(self, places: Floats) -> Floats:
        """Each node's polynomial at some places, along a new last axis.

        The places of one row are in one panel. Those beyond the edges count as being on them.
        """
        places = np.clip(places, self.edges[0], self.edges[-1])
        if len(self._orders) == 1:
            return self._in_panel(places, 0)
        values = np.zeros((*places.shape, len(self)))
        panels = self.panel_of(places[:, places.shape[1] // 2])
        for panel in np.unique(panels).tolist():
            rows = np.flatnonzero(panels == panel)
            columns = slice(*self._firsts[panel : panel + 2])
            values[rows, :, columns] = self._in_panel(places[rows], panel)
        return values

    def _in_panel(self, places: Floats, panel: int) -> Floats:
        """The barycentric formula, with the weights of Wang and Xiang (2012) for Gauss nodes."""
        nodes, weights = legendre_rule(DOUBLE, self._orders[panel])
        barycentric = (-1) ** np.arange(len(nodes)) * np.sqrt(nodes * (1 - nodes) * weights)
        low, high = self.edges[panel : panel + 2]
        terms = ((places - low) / (high - low))[..., None] - nodes
        terms += 1e-200  # changes only a 0, and so gives a place that is on a node its whole weight
        np.divide(barycentric, terms, out=terms)
        terms *= 1 / (terms @ np.ones(len(nodes)))[..., None]
        return terms
