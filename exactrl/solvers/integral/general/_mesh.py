"""The states of the discretised chain: atoms, and Gauss-Legendre nodes on panels."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._special import chebyshev_basis
from exactrl.numerics._types import Array, Floats, Ints


class ModeMesh:
    """One mode's states: its atoms, and then `order` nodes on each panel between the `edges`.

    A function of the state is known at the atoms, and is a polynomial on each panel. The mode's
    first state has the number `first` in the whole chain.
    """

    def __init__(self, ar: Arithmetic, atoms: Array, edges: Array, order: int, first: int) -> None:
        self.atoms, self.edges, self.order, self.first = atoms, edges, order, first
        self.widths = np.diff(edges)
        nodes = edges[:-1, None] + self.widths[:, None] * legendre_rule(ar, order)[0]
        self.states = np.concatenate([atoms, ar.centre(nodes.ravel())])
        self.atom_columns = slice(first, first + len(atoms))
        self.node_columns = slice(first + len(atoms), first + len(self.states))

    @cached_property
    def rough_edges(self) -> Floats:
        return self.edges.astype(float)

    def panel_of(self, places: Floats) -> Ints:
        """The panel of each place: -1 below the first, and their number above the last."""
        return np.searchsorted(self.rough_edges, places) - 1


class CollocationMesh:
    """The states of all modes, in one arithmetic. State 0 is the start."""

    def __init__(
        self, ar: Arithmetic, atoms: Sequence[Array], edges: Sequence[Array], order: int
    ) -> None:
        self.ar, self.order = ar, order
        self.modes: list[ModeMesh] = []
        self.size = 0
        for own_atoms, own_edges in zip(atoms, edges, strict=True):
            self.modes.append(ModeMesh(ar, own_atoms, own_edges, order, self.size))
            self.size += len(self.modes[-1].states)

    @cached_property
    def cells(self) -> Ints:
        """For each state, the number of its atom or panel among all of them."""
        counts = [[1] * len(mode.atoms) + [self.order] * len(mode.widths) for mode in self.modes]
        repeats = np.concatenate(counts).astype(int)
        return np.repeat(np.arange(len(repeats)), repeats)


@lru_cache(maxsize=64)
def chebyshev_coefficients(ar: Arithmetic, order: int) -> Array:
    """The matrix that takes a polynomial's values at a panel's nodes to its Chebyshev series."""
    values = chebyshev_basis(ar, 2 * legendre_rule(ar, order)[0] - 1, order)
    return ar.centre(ar.solve(values, ar.eye(order)))
