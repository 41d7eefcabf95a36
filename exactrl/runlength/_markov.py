"""An absorbing Markov chain for users to look at, or to bring."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._checks import choice, is_sympy
from exactrl.numerics._elimination import add_up
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._formulas import in_arithmetic, precision_for
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Array, Chance, Matrix, Result
from exactrl.plots._diagram import draw_diagram
from exactrl.plots._text import latex_text
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._chances import ROUNDING, chance, completed
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import MAX_CHAIN, ChainLaw, Legend, outline, require_steady_state
from exactrl.runlength._portable import Portable
from exactrl.runlength._steady import STARTS, steady_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_SHOWN = 30


class MarkovChain(Portable):
    """A finite absorbing Markov chain.

    Parameters
    ----------
    N
        The chances of moving between transient states, as a square matrix.
    C
        The chances of moving to each absorbing state; if left out, one state takes what N leaves.
        Give C when absorption is rare, since floats in N near 1 cannot hold it.
    start
        The chance of starting in each state; the first state if left out.
    states, outcomes
        Labels for the transient and the absorbing states.

    The attributes of the same names hold SymPy matrices if any entry is from SymPy, and otherwise
    numpy arrays.

    Examples
    --------
    >>> MarkovChain([[0.5, 0.5], [0.5, 0]]).run_length().mean()
    6.0
    """

    _change: "Callable[[], tuple[ChainRunLength, ChainRunLength]] | None" = None
    """For a chart's chain, that chart's `Change`."""

    def __init__(
        self,
        N: Matrix,
        C: Matrix | None = None,
        start: Matrix | None = None,
        *,
        states: Sequence[str] | None = None,
        outcomes: Sequence[str] | None = None,
    ) -> None:
        moves = _table("N", N)
        size = len(moves)
        if moves.shape != (size, size) or not 1 <= size <= MAX_CHAIN:
            raise ValueError(f"N must be square, of size 1 to {MAX_CHAIN:,}, not {moves.shape}")
        ways = None if C is None else _table("C", C)
        first = _table("start", [1] + [0] * (size - 1) if start is None else start).ravel()
        if len(first) != size or (ways is not None and len(ways) != size):
            raise ValueError(f"start must have {size} entries and C {size} rows, as N has")
        parts = [part for part in (moves, ways, first) if part is not None]
        self._given = [x for part in parts for x in part.flat if is_sympy(x)]
        self.states = _labels("states", states, _numbered(size))
        count = 1 if ways is None else ways.shape[1]
        usual = ["signal"] if count == 1 else [f"signal {i}" for i in range(count)]
        self.outcomes = _labels("outcomes", outcomes, usual)
        self._rows = []
        for i, state in enumerate(moves):
            row = _sparse(f"row {i} of N", [*state, *(() if ways is None else ways[i])])
            if ways is None:
                row |= _deficit(i, row, size)
            self._rows.append(_whole(f"row {i} of N and C", row))
        self._start = _whole("start", _sparse("start", first))
        long = any(hasattr(x, "_mpf_") and not is_sympy(x) for x in moves.flat)
        whole = self._matrix(self._rows, size + count)
        self.N, self.C = whole[:, :size], whole[:, size:]
        self.start = self._matrix([self._start], size)[0, :]
        if long:
            self.N, self.start = moves, first
            self.C = self.C if ways is None else ways

    def run_length(
        self,
        *,
        start: str = "zero",
        before: "MarkovChain | Matrix | None" = None,
        digits: int | None = None,
        exact: bool = False,
    ) -> RunLength[Result]:
        """The time to absorption, from the start or a conditional or cyclical steady state.

        The steady state is that of the chain before the change: `before` if it is given, or else
        the in-control chain of the chart that this chain came from. With neither, nothing changes,
        and it is the steady state of this chain itself.

        Parameters
        ----------
        before
            The in-control chain: a `MarkovChain` on the same states, or just its matrix N, which
            then starts where this chain does.

        Examples
        --------
        >>> shifted = MarkovChain([[0.5, 0.5], [0.5, 0]])
        >>> round(shifted.run_length(start="cyclical", before=[[0.9, 0.1], [0.9, 0]]).mean(), 6)
        5.818182
        """
        start = choice("start", start, STARTS)
        if start == "zero":
            if before is not None:
                raise ValueError("before goes with start='conditional' or start='cyclical'")
            precision = precision_for(self._given, digits, exact)
            law = self._law(self._shape(), self._in)
            return ChainRunLength(law, precision, self._remembered())
        if before is not None:
            in_control, changed = self._on_same_states(before), self
        elif self._change is not None:
            in_control, changed = (length.chain() for length in self._change())
        else:
            in_control, changed = self, self
        precision = precision_for([*in_control._given, *changed._given], digits, exact)
        law = changed._law_from_steady_state(in_control, start)
        if in_control is self:
            law.method += f", from its own {start} steady state"
        return ChainRunLength(law, precision, change_between(in_control, changed, precision))

    def to_latex(self) -> str:
        """The transition matrix with its labels, and the start vector, for math mode."""
        import sympy

        def line(label: str, row: Vector) -> str:
            cells = [row.get(i, 0) for i in range(len(self) + len(self.outcomes))]
            if self._given:
                shown = [sympy.latex(sympy.S.One * x, order="rev-grlex") for x in cells]
            else:
                shown = [f"{float(x):.4g}" for x in cells]
            return " & ".join([label, *shown])

        labels = [rf"\text{{{latex_text(label)}}}" for label in (*self.states, *self.outcomes)]
        lines = [line(label, row) for label, row in zip(labels, self._rows, strict=False)]
        head = rf"\begin{{array}}{{c|{'c' * len(self)}|{'c' * len(self.outcomes)}}} & "
        parts = head + " & ".join(labels), " \\\\\n".join(lines), line("t = 0", self._start)
        return " \\\\ \\hline\n".join(parts) + r" \end{array}"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the state diagram, for up to 30 states."""
        if len(self) > _MAX_SHOWN:
            raise ValueError(f"a state diagram shows at most {_MAX_SHOWN} states, not {len(self)}")
        import sympy

        edges = {
            (state, target): sympy.sstr(p, order="rev-grlex").replace(" ", "")
            if self._given
            else f"{float(p):.3g}"
            for state, row in enumerate(self._rows)
            for target, p in row.items()
        }
        return draw_diagram(ax, self.states, self.outcomes, edges, list(self._start))

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        shown = ", ".join(self.states[:_MAX_SHOWN]) + ", ..." * (len(self) > _MAX_SHOWN)
        return f"<MarkovChain of {len(self)} transient states: {shown}>"

    def _repr_latex_(self) -> str | None:
        return f"$${self.to_latex()}$$" if len(self) <= _MAX_SHOWN else None

    @classmethod
    def _of(cls, law: ChainLaw, precision: Precision) -> "MarkovChain":
        places: list[tuple[int, int]] = []
        outcomes: list[str] = []

        def entries(ar: Arithmetic) -> list[Number]:
            chain = law.chain(ar)
            size = len(chain.rows)
            outcomes[:] = [" & ".join(map(str, law.legend.cause(key))) for key in chain.ways]
            every = [*chain.rows, chain.start]
            found = {(i, k): p for i, row in enumerate(every) for k, p in row.items()}
            for k, way in enumerate(chain.ways.values(), size):
                found |= {(i, k): p for i, p in way.items()}
            places[:] = found
            return list(found.values())

        values, states = precision.compute(entries), law.legend.states()
        outcomes = outcomes or ["signal"]
        size = len(states)
        whole = np.zeros((size + 1, size + len(outcomes)), dtype=object)
        for place, value in zip(places, values, strict=True):
            whole[place] = value
        N, C, start = whole[:size, :size], whole[:size, size:], whole[size, :size]
        return cls(N, C, start, states=states, outcomes=outcomes)

    def _remembered(self) -> "Change | None":
        """What this chain knows of its chart, to be handed on to the chain of its run length."""
        change = self._change
        return None if change is None else lambda apart: change()

    def _on_same_states(self, before: "MarkovChain | Matrix") -> "MarkovChain":
        """The argument `before`, as a chain with this one's states in their order.

        States are matched by their labels, or by position if either chain was given none.
        """
        size = len(self)
        if not isinstance(before, MarkovChain):
            matrix = _table("before", before)
            if matrix.shape != (size, size):
                raise ValueError(f"before must be {size} by {size}, as N is, not {matrix.shape}")
            return MarkovChain(matrix, start=self.start, states=self.states)
        if set(before.states) == set(self.states):
            order = [before.states.index(label) for label in self.states]
        elif len(before) == size and _numbered(size) in (before.states, self.states):
            order = list(range(size))
        else:
            raise ValueError(f"before must have the same states as {self!r}, unlike {before!r}")
        columns = [*order, *range(size, size + len(before.outcomes))]
        rows = np.array([[before._rows[i].get(j, 0) for j in columns] for i in order], dtype=object)
        first = [before._start.get(i, 0) for i in order]
        return MarkovChain(rows[:, :size], rows[:, size:], first, states=self.states)

    def _law_from_steady_state(self, in_control: "MarkovChain", start: str) -> ChainLaw:
        """The time to absorption from the steady state of another chain on the same states."""
        visited = in_control._shape().reachable()
        require_steady_state(outline(in_control._shape().only(visited)), start)

        def build(ar: Arithmetic) -> Chain:
            masses = steady_state(ar, in_control._in(ar).only(visited), start)
            return replace(self._in(ar), start={visited[i]: mass for i, mass in masses.items()})

        return self._law(replace(self._shape(), start=dict.fromkeys(visited, 1)), build)

    def _law(
        self, shape: Chain, build: Callable[[Arithmetic], Chain], kept: Sequence[int] = ()
    ) -> ChainLaw:
        """The law of a chain on our states: on those `kept`, or else those that it can reach."""
        kept = kept or shape.reachable()
        legend = Legend(
            lambda: [self.states[state] for state in kept],
            lambda column: (self.outcomes[column],),
            self.outcomes,
        )
        return ChainLaw(shape.only(kept), lambda ar: build(ar).only(kept), legend)

    def _shape(self) -> Chain:
        """The chain with 1 for each chance that is not 0."""
        return self._chain(lambda _: 1)

    def _in(self, ar: Arithmetic) -> Chain:
        """The chain in an arithmetic."""

        def number(value: Chance) -> Number:
            converted = in_arithmetic(ar, value)
            if isinstance(converted, float) and converted < 1e-290:
                raise Imprecise("a chance is below the range of a float")
            return converted

        return self._chain(number)

    def _entries(self) -> list[Chance]:
        return list({p for row in (*self._rows, self._start) for p in row.values() if is_sympy(p)})

    def _chain(self, number: Callable[[Chance], Number]) -> Chain:
        size = len(self)
        rows = [{target: number(p) for target, p in row.items()} for row in self._rows]
        exits = [[p for target, p in row.items() if target >= size] for row in rows]
        moves = [{target: p for target, p in row.items() if target < size} for row in rows]
        start = {state: number(p) for state, p in self._start.items()}
        ways: dict[Hashable, Vector] = {
            column: {i: row[size + column] for i, row in enumerate(rows) if size + column in row}
            for column in range(len(self.outcomes))
        }
        return Chain(moves, [add_up(out) if out else None for out in exits], start, ways)

    def _matrix(self, rows: Sequence[Vector], columns: int) -> Any:
        matrix = np.zeros((len(rows), columns), dtype=object if self._given else float)
        for i, row in enumerate(rows):
            matrix[i, list(row)] = list(row.values())
        if not self._given:
            matrix.flags.writeable = False
            return matrix
        import sympy

        return sympy.ImmutableMatrix(matrix.tolist())


Change: TypeAlias = Callable[[bool], tuple["ChainRunLength", "ChainRunLength"]]
"""Gives a chart's run lengths before a change and after it, for the sake of their chains.

Both start in the zero state, and have every state that either can reach, in one order. The argument
says whether the causes of a signal are told apart.
"""


class ChainRunLength(RunLength):
    """The run length of one finite chain, which can show that chain."""

    _law: ChainLaw

    def __init__(self, law: ChainLaw, precision: Precision, change: Change | None = None) -> None:
        super().__init__(law, precision)
        self._change = change

    def chain(self, *, apart: bool = False) -> MarkovChain:
        chain = MarkovChain._of(self._law.embedding(apart), self._precision)
        if self._change is not None:
            chain._change = partial(self._change, apart)
        return chain


def change_between(before: MarkovChain, after: MarkovChain, precision: Precision) -> Change:
    """The change from one chain to another on the same states."""

    def whole(chain: MarkovChain) -> ChainRunLength:
        return ChainRunLength(chain._law(chain._shape(), chain._in, range(len(chain))), precision)

    return lambda apart: (whole(before), whole(after))


def _numbered(size: int) -> tuple[str, ...]:
    """The labels of states that were given none."""
    return tuple(map(str, range(size)))


def _table(name: str, given: object) -> Array:
    table = np.array(given.tolist() if hasattr(given, "tolist") else given, dtype=object)
    if table.ndim not in (1, 2) or not table.size:
        raise ValueError(f"{name} must be a matrix or a vector, not {given!r:.60}")
    return table.reshape(len(table), -1)


def _labels(name: str, given: Sequence[str] | None, usual: Sequence[str]) -> tuple[str, ...]:
    labels = tuple(usual if given is None else map(str, given))
    if len(set(labels)) != len(labels) or len(labels) != len(usual):
        raise ValueError(f"{name} must be {len(usual)} different labels, not {given!r:.60}")
    return labels


def _sparse(name: str, row: Iterable[object]) -> dict[int, Chance]:
    return {i: chance(f"an entry in {name}", p) for i, p in enumerate(row) if p != 0}


def _whole(name: str, row: dict[int, Chance]) -> dict[int, Chance]:
    return dict(zip(row, completed(name, list(row.values())), strict=True))


def _deficit(state: int, row: dict[int, Chance], column: int) -> dict[int, Chance]:
    """What a row of N leaves to absorption. The rounding of floats such as 1/3 leaves nothing."""
    left: Any = Fraction(1) - sum(row.values())
    if is_sympy(left):
        left = left.cancel()
        return {} if left == 0 else {column: chance(f"what row {state} of N leaves", left)}
    if left < -ROUNDING:
        raise ValueError(f"row {state} of N must add up to at most 1, not {float(1 - left):.15g}")
    rounded = len(row) > 1 and any(p.denominator > 10**14 for p in row.values())
    return {column: left} if left > (2e-16 * len(row) if rounded else 0) else {}
