"""An absorbing Markov chain for users to look at, or to bring."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, DRAWING
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import choice, has_symbols, is_sympy
from exactrl.numerics._errors import Imprecise, TooLarge
from exactrl.numerics._formulas import precision_for
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Chance, Matrix, Number, Result
from exactrl.plots._diagram import draw_diagram
from exactrl.plots._figures import entitle
from exactrl.plots._text import latex_text
from exactrl.runlength._chain import Vector
from exactrl.runlength._chain_matrices import as_table, read_matrices
from exactrl.runlength._chain_pair import ChainPair, LawAfterChange, LawOnAllStates
from exactrl.runlength._costs import Cost
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import MAX_CHAIN, ChainLaw
from exactrl.runlength._portable import Portable
from exactrl.runlength._rewards import Rewards, expected_reward
from exactrl.runlength._sparse_chain import AnyChain, SparseChain
from exactrl.runlength._steady import STARTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from exactrl.runlength._explanation import Explanation

_MAX_SHOWN = 30  # states; a diagram or a typeset matrix of more cannot be read
_COSTS: dict[Cost, str] = {"interval": "intervals", "size": "sizes"}

BeforeAndAfter: TypeAlias = Callable[[bool], tuple["ChainRunLength", "ChainRunLength"]]
"""Gives a chart's run lengths before a change and after it, for the sake of their chains.

Both start in the zero state, and have every state that either can reach, in one order. The argument
says whether the causes of a signal are told apart.
"""


class MarkovChain(Portable):
    """A finite absorbing Markov chain, whose time to absorption is a run length.

    The arguments are kept as attributes of the same names. These are SymPy matrices if any entry is
    from SymPy, and otherwise numpy arrays. `N` and `C` are sparse if `N` was, and `intervals` and
    `sizes` are None if they were left out.

    Parameters
    ----------
    N
        The probabilities of moving between the transient states, as a square matrix. It may be one
        of `scipy.sparse`.
    C
        The probabilities of moving from each transient state to each absorbing one. If it is left
        out, one absorbing state takes what `N` leaves. Give it when absorption is rare, since
        floats near 1 in `N` cannot hold a small remainder.
    start
        The probability of starting in each state. If it is left out, the chain starts in the first.
    states
        The labels of the transient states.
    outcomes
        The labels of the absorbing states.
    intervals
        For each state, the time until the next sample; 1 if left out. The run length's `ats` is
        their expected total.
    sizes
        For each state, the size of the next sample; 1 if left out. The run length's `anos` is their
        expected total.

    Examples
    --------
    >>> MarkovChain([[0.5, 0.5], [0.5, 0]]).run_length().mean()
    6.0
    >>> MarkovChain([[0.5, 0.5], [0.5, 0]], intervals=[2, 0.25]).run_length().ats()
    8.5
    """

    _change: "Callable[[], tuple[ChainRunLength, ChainRunLength]] | None" = None
    """For a chart's chain, that chart's `BeforeAndAfter`."""
    _costs_default_to_one = True
    """Not so for a chart's chain, since a chart that does not record its sizes may yet have any."""
    _about_states = "These are the chain's states that a run can reach before its signal."

    def __init__(
        self,
        N: Matrix,
        C: Matrix | None = None,
        start: Matrix | None = None,
        *,
        states: Sequence[str] | None = None,
        outcomes: Sequence[str] | None = None,
        intervals: Matrix | Sequence[object] | None = None,
        sizes: Matrix | Sequence[object] | None = None,
    ) -> None:
        """Check the matrices, the labels, and each state's sampling interval and sample size."""
        matrices = self._matrices = read_matrices(N, C, start)
        self.states = _labels("states", states, _numbered(matrices.size))
        count = matrices.outcomes
        usual = ["signal"] if count == 1 else [f"signal {i}" for i in range(count)]
        self.outcomes = _labels("outcomes", outcomes, usual)
        self.N, self.C, self.start = matrices.shown()
        self._costs = {
            cost: Rewards(name, given, self.states, positive=True)
            for (cost, name), given in zip(_COSTS.items(), (intervals, sizes), strict=True)
            if given is not None
        }
        self.intervals = None if intervals is None else self._costs["interval"].shown()
        self.sizes = None if sizes is None else self._costs["size"].shown()

    @documented(ACCURACY)
    def run_length(
        self,
        *,
        start: str = "zero",
        before: "MarkovChain | Matrix | None" = None,
        digits: int | None = None,
        exact: bool = False,
    ) -> RunLength[Result]:
        """The distribution of the time to absorption, as a `RunLength`.

        A steady state is that of the chain before the change. That chain is `before`, or else the
        in-control chain of the chart that this one came from. With neither, nothing changes, and
        the steady state is this chain's own.

        Parameters
        ----------
        start
            Where the run begins: "zero" for the chain's own start, or the "conditional" or the
            "cyclical" steady state.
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
        if start == "zero" and before is not None:
            raise ValueError("before goes with start='conditional' or start='cyclical'")
        if start == "zero":
            precision = precision_for(self._formulas, digits, exact)
            law = LawAfterChange(_MatrixPair(self, self))
            return ChainRunLength(law, precision, self._remembered())
        if before is not None:
            in_control, changed = self._on_same_states(before), self
        elif self._change is not None:
            in_control, changed = (length.chain() for length in self._change())
        else:
            in_control, changed = self, self
        precision = precision_for([*in_control._formulas, *changed._formulas], digits, exact)
        law = LawAfterChange(_MatrixPair(in_control, changed), start)
        if in_control is self:
            law.method += f", from its own {start} steady state"
        return ChainRunLength(law, precision, change_between(in_control, changed, precision))

    def to_latex(self) -> str:
        """The transition matrix with its labels, and the start vector, for math mode."""
        if len(self) > MAX_CHAIN:
            raise ValueError(f"a matrix shows at most {MAX_CHAIN:,} states, not {len(self):,}")
        import sympy

        exact = self._matrices.exact

        def line(label: str, row: Vector) -> str:
            cells = [row.get(i, 0) for i in range(len(self) + len(self.outcomes))]
            if exact.formulas:
                shown = [sympy.latex(sympy.S.One * x, order="rev-grlex") for x in cells]
            else:
                shown = [f"{float(x):.4g}" for x in cells]
            return " & ".join([label, *shown])

        labels = [rf"\text{{{latex_text(label)}}}" for label in (*self.states, *self.outcomes)]
        lines = [line(label, row) for label, row in zip(labels, exact.rows, strict=False)]
        head = rf"\begin{{array}}{{c|{'c' * len(self)}|{'c' * len(self.outcomes)}}} & "
        parts = head + " & ".join(labels), " \\\\\n".join(lines), line("t = 0", exact.start)
        return " \\\\ \\hline\n".join(parts) + r" \end{array}"

    @documented(DRAWING)
    def plot(self, ax: "Axes | None" = None, *, title: str | None = None) -> "Axes":
        """Draw the state diagram, for up to 30 states.

        If more than three arrows would lead to a signal, they are left out, and each state has its
        chance of a signal written below its name.
        """
        if len(self) > _MAX_SHOWN:
            raise ValueError(f"a state diagram shows at most {_MAX_SHOWN} states, not {len(self)}")
        import sympy

        exact = self._matrices.exact

        def written(p: Chance) -> str:
            if exact.formulas:
                return sympy.sstr(p, order="rev-grlex").replace(" ", "")
            return f"{float(p):.3g}"

        edges = {
            (state, target): written(p)
            for state, row in enumerate(exact.rows)
            for target, p in row.items()
        }
        ax = draw_diagram(ax, self.states, self.outcomes, edges, list(exact.start))
        return entitle(ax, title)

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        shown = ", ".join(self.states[:_MAX_SHOWN])
        more = ", ..." if len(self) > _MAX_SHOWN else ""
        return f"<MarkovChain of {len(self)} transient states: {shown}{more}>"

    def _repr_latex_(self) -> str | None:
        return f"$${self.to_latex()}$$" if len(self) <= _MAX_SHOWN else None

    @property
    def _formulas(self) -> list[Any]:
        """All that was given in SymPy."""
        in_costs = (formula for costs in self._costs.values() for formula in costs.formulas)
        return [*self._matrices.formulas, *in_costs]

    def _entries(self) -> list[Chance]:
        """The distinct chances that are formulas."""
        exact = self._matrices.exact
        return list({p for row in (*exact.rows, exact.start) for p in row.values() if is_sympy(p)})

    def _remembered(self) -> BeforeAndAfter | None:
        """What this chain knows of its chart, to be handed on to the chain of its run length."""
        change = self._change
        return None if change is None else lambda apart: change()

    def _on_same_states(self, before: "MarkovChain | Matrix") -> "MarkovChain":
        """The argument `before`, as a chain with this one's states in their order.

        States are matched by their labels, or by position if either chain was given none.
        """
        size = len(self)
        if not isinstance(before, MarkovChain):
            matrix = as_table("before", before)
            if matrix.shape != (size, size):
                raise ValueError(f"before must be {size} by {size}, as N is, not {matrix.shape}")
            return MarkovChain(matrix, start=self.start, states=self.states)
        if before.states != self.states and set(before.states) == set(self.states):
            places = {label: place for place, label in enumerate(before.states)}
            reordered = before._matrices.reordered([places[label] for label in self.states])
            return MarkovChain(*reordered, states=self.states)
        is_unlabelled = _numbered(size) in (before.states, self.states)
        if before.states == self.states or (len(before) == size and is_unlabelled):
            return before
        raise ValueError(f"before must have the same states as {self!r}, unlike {before!r}")


@dataclass(eq=False)
class _MatrixPair(ChainPair):
    """Two chains with their states in one order. Labels and costs are those after the change."""

    before: MarkovChain
    after: MarkovChain

    def __post_init__(self) -> None:
        self.names, self.about_states = self.after.outcomes, self.after._about_states

    def shape(self, changed: bool) -> AnyChain:
        return (self.after if changed else self.before)._matrices.shape()

    def chain(self, ar: Arithmetic, changed: bool) -> AnyChain:
        return (self.after if changed else self.before)._matrices.chain(ar)

    def labels(self) -> Sequence[str]:
        return self.after.states

    def cause(self, way: int) -> tuple[Hashable, ...]:
        return (self.after.outcomes[way],)

    def costs(self, ar: Arithmetic, cost: Cost) -> Sequence[Number] | None:
        if cost in self.after._costs:
            return self.after._costs[cost].in_arithmetic(ar)
        return [ar.number(1)] * len(self.after) if self.after._costs_default_to_one else None

    def recorded_costs(self) -> Sequence[Cost]:
        return list(self.after._costs)


class ChainRunLength(RunLength):
    """The run length of one finite chain, which can show that chain."""

    _law: ChainLaw

    def __init__(
        self, law: ChainLaw, precision: Precision, change: BeforeAndAfter | None = None
    ) -> None:
        super().__init__(law, precision)
        self._change = change

    def chain(self, *, apart: bool = False) -> MarkovChain:
        law, precision = self._law.embedding(apart), self._precision
        N, C, start, ways = _in_arrays(law, precision) or _entry_by_entry(law, precision)
        outcomes = [" & ".join(map(str, law.legend.cause(way))) for way in ways] or ["signal"]
        costs: dict[str, Any] = {
            _COSTS[cost]: precision.compute(partial(law.costs, cost=cost))  # type: ignore[arg-type]
            for cost in law.recorded_costs()
        }
        chain = MarkovChain(N, C, start, states=law.legend.states(), outcomes=outcomes, **costs)
        own = self._own_chain
        chain._costs_default_to_one = own is not None and own._costs_default_to_one
        if self._change is not None:
            chain._change = partial(self._change, apart)
        return chain

    def total(self, rewards: object) -> Any:
        """The expected sum of the rewards of the states that a run visits before its signal."""
        law: Any = self._law
        if self._own_chain is None:
            checked, places = (
                Rewards("rewards", rewards, law.legend.states()),
                range(len(law.shape)),
            )
        else:
            checked, places = Rewards("rewards", rewards, self._own_chain.states), law.states
        precision = self._precision
        if precision.exact or any(map(has_symbols, checked.formulas)):
            known = getattr(precision.field, "generators", ())
            exact = precision.digits is None
            precision = precision_for([*known, *checked.formulas], precision.digits, exact)
        return precision.compute(lambda ar: [expected_reward(ar, law, checked, places)])[0]

    def _explained(self, limit: int) -> "Explanation":
        from exactrl.runlength._derivation import ChainInControl, derivation

        arl, in_control = self.mean(), None
        if self._law.origin != ("zero", 0) and self._change is not None:
            before, after = self._change(False)
            in_control = ChainInControl(before._law, before._precision, after._law.legend.states())
        return derivation(self._law, self._precision, arl, limit, in_control)

    @cached_property
    def _own_chain(self) -> MarkovChain | None:
        """The `MarkovChain` whose run length this is, if it is not a chart's."""
        pair = getattr(self._law, "pair", None)
        return pair.after if isinstance(pair, _MatrixPair) else None


def change_of(pair: ChainPair, precision: Callable[[], Precision]) -> BeforeAndAfter:
    """The two run lengths of a pair of chains, in a precision that can hold both."""

    def change(apart: bool) -> tuple[ChainRunLength, ChainRunLength]:
        both = pair.with_both().told_apart() if apart else pair.with_both()
        before, after = LawOnAllStates(both, changed=False), LawOnAllStates(both, changed=True)
        return ChainRunLength(before, precision()), ChainRunLength(after, precision())

    return change


def change_between(before: MarkovChain, after: MarkovChain, precision: Precision) -> BeforeAndAfter:
    """The same, for two chains on the same states. Each keeps its own outcomes and costs."""

    def whole(chain: MarkovChain) -> ChainRunLength:
        return ChainRunLength(LawOnAllStates(_MatrixPair(chain, chain), changed=True), precision)

    return lambda apart: (whole(before), whole(after))


def _in_arrays(law: ChainLaw, precision: Precision) -> tuple[Any, Any, Any, list] | None:
    """A large chain's N, C and start in floats, and the ways out that are the columns of C."""
    if not precision.double:
        return None
    try:
        with DOUBLE.active():
            chain = law.chain(DOUBLE)
    except Imprecise:
        return None
    if not isinstance(chain, SparseChain):
        return None
    columns = [chain.spread(way) for way in chain.ways.values()] or [chain.exits]
    N, C = chain.moves, scipy.sparse.csr_array(np.column_stack(columns))
    if len(chain) <= MAX_CHAIN:
        N, C = N.toarray(), C.toarray()
    return N, C, chain.spread(chain.start), list(chain.ways)


def _entry_by_entry(law: ChainLaw, precision: Precision) -> tuple[Any, Any, Any, list]:
    """The same for any other chain, in the numbers that users receive."""
    size = len(law.shape)
    if size > MAX_CHAIN:
        raise TooLarge(f"beyond floats, a chain is shown for at most {MAX_CHAIN:,} states")
    places: list[tuple[int, int]] = []
    ways: list[Hashable] = []

    def entries(ar: Arithmetic) -> list[Number]:
        """Those of a table with the start below N, and with C to its right."""
        chain = law.chain(ar).in_rows()
        rows = [*chain.rows, chain.start]
        found = {(i, j): p for i, row in enumerate(rows) for j, p in row.items()}
        for column, way in enumerate(chain.ways.values(), size):
            found |= {(i, column): p for i, p in way.items()}
        places[:], ways[:] = found, chain.ways
        return list(found.values())

    values = precision.compute(entries)
    table = np.zeros((size + 1, size + max(len(ways), 1)), dtype=object)
    for place, value in zip(places, values, strict=True):
        table[place] = value
    return table[:size, :size], table[:size, size:], table[size, :size], ways


def _numbered(size: int) -> tuple[str, ...]:
    """The labels of states that were given none."""
    return tuple(map(str, range(size)))


def _labels(name: str, given: Sequence[str] | None, usual: Sequence[str]) -> tuple[str, ...]:
    labels = tuple(usual if given is None else map(str, given))
    if len(set(labels)) != len(labels) or len(labels) != len(usual):
        raise ValueError(f"{name} must be {len(usual)} different labels, not {given!r:.60}")
    return labels
