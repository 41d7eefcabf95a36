"""The integral equation as a matrix.

L is taken to be a polynomial on each panel, and the equation is required at every node and atom.
Entry (i, j) is then the integral, over the next point from state i, of the Lagrange polynomial of
node j at the next state. Rows add up to the chance of no signal, so the matrix acts as that of a
Markov chain, though a few of its entries are negative.
"""

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._types import Array, Floats, Ints
from exactrl.runlength._costs import Cost
from exactrl.schemes._expression import POINT, evaluation_in
from exactrl.schemes._ties import compare
from exactrl.solvers._point_axis import PointAxis
from exactrl.solvers.integral.general._equation import STATE, Axes, Equation, Move
from exactrl.solvers.integral.general._mesh import CollocationMesh, ModeMesh, chebyshev_coefficients
from exactrl.solvers.integral.general._quadrature import Landings, integrate_landings
from exactrl.solvers.integral.general._regions import Intervals, intervals_by_move


class Transitions:
    """One point's step, from the states of one mesh to those of another or of the same."""

    @np.errstate(all="ignore")  # floats overflow far out on the axis, also where balls are used
    def __init__(
        self, equation: Equation, source: CollocationMesh, target: CollocationMesh, axes: Axes
    ) -> None:
        """Integrate each move of each mode over the points that cause it."""
        ar = source.ar
        self._ar, self._equation, self._target = ar, equation, target
        self.matrix = ar.zeros((source.size, target.size))
        self.exits = ar.zeros(source.size)
        """The chance of a signal from each state."""
        self.can_signal = np.zeros(source.size, bool)
        """Whether that is positive, though it may be too small for a float."""
        self.costs: dict[Cost, Array] = {
            "interval": ar.zeros(source.size),
            "size": ar.zeros(source.size),
        }
        """The time from each state to the next sample, and that sample's size."""
        self.overflow = np.zeros((len(target.modes), 2, source.size))
        """The chance of landing below or above each mode's panels, from each state."""
        for mode, mesh in zip(equation.modes, source.modes, strict=True):
            landings: dict[int, list[Landings]] = {}
            for size in mode.sizes if len(mesh.states) else ():
                regions = intervals_by_move(mode, mesh.states, axes[size], size)
                for number, intervals in regions.items():
                    self._add_move(mode.moves[number], mesh, intervals, axes[size], landings)
            for number, each in landings.items():
                self._interpolate(mesh, number, each)
        if ar is DOUBLE:  # so that rounding cannot take a chance above 1, or an ARL below it
            totals = self.matrix.sum(axis=1) + self.exits
            totals[abs(totals - 1) > 1e-12] = 1  # a mode without panels has lost what lands in it
            self.matrix /= totals[:, None]
            self.exits /= totals

    def _add_move(
        self,
        move: Move,
        mesh: ModeMesh,
        intervals: Intervals,
        axis: PointAxis,
        landings: dict[int, list[Landings]],
    ) -> None:
        """Enter a move's signals and atoms, and add where else it lands to `landings`."""
        ar, rows = self._ar, mesh.first + intervals.rows
        at_states = evaluation_in(ar, {STATE: mesh.states[intervals.rows]})
        self.costs["interval"][rows] = at_states(move.interval)
        self.costs["size"][rows] = ar.number(move.size or self._equation.n)
        if move.target is None:
            np.add.at(self.exits, rows, axis.chances(intervals.low, intervals.high))
            self.can_signal[rows] = True
            return
        target = self._target.modes[move.target]
        if POINT in move.value.variables:
            found = integrate_landings(move.value, mesh.states, intervals, axis, target)
            landings.setdefault(move.target, []).extend(found)
            return
        chances = axis.chances(intervals.low, intervals.high)
        if not move.value.variables:
            column = target.first + self._equation.atoms[move.target].index(move.value)
            np.add.at(self.matrix[:, column], rows, chances)
            return
        # L may jump at the very state to which an atom is taken, so that one is an atom too.
        places = ar.centre(at_states(move.value))
        atoms = tied_atoms(places.astype(float), target)
        on_atom = (atoms >= 0) & (intervals.rows < len(mesh.atoms))
        np.add.at(self.matrix, (rows[on_atom], target.first + atoms[on_atom]), chances[on_atom])
        rest, places = intervals.rows[~on_atom], places[~on_atom]
        panels = target.panel_of(places.astype(float))
        points = intervals.low[~on_atom, None]
        found = [Landings(rest, panels, places[:, None], chances[~on_atom, None], points)]
        landings.setdefault(move.target, []).extend(found)

    def _interpolate(self, source: ModeMesh, number: int, landings: list[Landings]) -> None:
        """Share out the weight of each landing in a mode among the nodes of its panel.

        What lands beyond the mode's panels is counted at their end, and noted as overflow.
        """
        ar, target = self._ar, self._target.modes[number]
        count, order = len(target.widths), target.order
        moments = ar.zeros((len(source.states), count, order))
        for rows, panels, places, weights, _ in landings:
            for side, beyond in enumerate((panels < 0, panels >= count)):
                lost = weights[beyond].sum(axis=1).astype(float)
                np.add.at(self.overflow[number, side], source.first + rows[beyond], lost)
            if not count:
                continue
            own = np.clip(panels, 0, count - 1)
            t = 2 * (places - target.edges[own, None]) / target.widths[own, None] - 1
            t[panels < 0], t[panels >= count] = ar.number(-1), ar.number(1)
            np.add.at(moments, (rows, own), _chebyshev_moments(ar.centre(t), weights, order))
        entries = ar.matmul(
            ar.centre(moments).reshape(-1, order), chebyshev_coefficients(ar, order)
        )
        own_rows = slice(source.first, source.first + len(source.states))
        self.matrix[own_rows, target.node_columns] = entries.reshape(len(source.states), -1)


def tied_atoms(places: Floats, target: ModeMesh) -> Ints:
    """The atom that each place is tied with, or -1."""
    if not len(target.atoms):
        return np.full(len(places), -1)
    tied = compare(places[:, None], target.atoms.astype(float)) == 0
    return np.where(tied.any(axis=1), tied.argmax(axis=1), -1)


def _chebyshev_moments(t: Array, weights: Array, order: int) -> Array:
    """For each row, the weighted sums of the Chebyshev polynomials below `order` at its t."""
    twice = 2 * t
    before, term = weights * t, weights  # the recurrence starts from T(-1) = T(1)
    moments = []
    for _ in range(order):
        moments.append(term.sum(axis=1))
        before, term = term, twice * term - before
    return np.stack(moments, axis=1)
