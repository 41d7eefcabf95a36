"""The derivation of a finite chain's ARL, set out as in a textbook.

It has five steps: the states, the transition matrix N, the equations (I - N) m = 1, their solution,
and the ARL as the mean of m over the start. The matrix is the one that the run length itself uses,
in its own arithmetic. States are numbered from 0, as the rows of `chain().N` are.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Number
from exactrl.plots._markup import (
    Markup,
    code,
    formula,
    heading,
    indexed,
    is_too_long,
    joined,
    lines,
    paragraph,
    raised,
    table,
    text,
)
from exactrl.runlength._chain import Vector
from exactrl.runlength._embedded import ChainLaw, require_solvable
from exactrl.runlength._explanation import Explanation
from exactrl.runlength._sparse_chain import AnyChain, SparseChain

_SIGNAL = -1  # stands for the signal among the targets of a row
_START = -1  # stands for the start among the rows
_SPARE_DIGITS = 4  # an error in a chance is multiplied by the ARL, so chances get these beyond it
_FEWEST_DIGITS, _MOST_DIGITS = 6, 15  # of a chance in a matrix; a float has no more
_LONG_CHANCE = 24  # characters, past which a formula in a matrix is given a short name
_LONG_FORMULA = 1500  # symbols, numbers and operations, which fill about half a page


class ChainInControl(NamedTuple):
    """The chain before the change, on states with these labels."""

    law: ChainLaw
    precision: Precision
    labels: Sequence[str]


def derivation(
    law: ChainLaw, precision: Precision, arl: Any, limit: int, before: ChainInControl | None
) -> Explanation:
    """The five steps, for at most `limit` states, among which are those of the start."""
    labels, starts = law.legend.states(), sorted(law.shape.start)
    candidates = dict.fromkeys([*starts, *range(min(limit, len(labels)))])
    shown = sorted(itertools.islice(candidates, limit))
    rows = _rows(law, precision, shown)
    start = rows.pop(_START)
    arls = _arls(law, precision, shown)
    if len(starts) == 1:  # a shortcut may have given the mean, with other rounding errors
        arls[starts[0]] = arl
    writer = _NumberWriter(precision, list(arls.values()))
    blocks = [
        *_opening(law, limit),
        *_states(law, labels, shown),
        *_matrix(rows, len(labels), writer),
        *_equations(rows, limit, writer),
        *_solution(arls, writer),
        heading("5. The ARL"),
        *_origin(law, before, labels, limit, writer),
        *_average(start, shown, arl, writer),
    ]
    return Explanation(blocks, arl, {labels[state]: arls[state] for state in shown})


# The numbers


def _rows(law: ChainLaw, precision: Precision, states: Sequence[int]) -> dict[int, dict[int, Any]]:
    """The start and some rows of the matrix, with the chances of a signal, as users get them."""
    places: list[tuple[int, int]] = []

    def work(ar: Arithmetic) -> list[Number]:
        chain = law.chain(ar)
        vectors = {state: _row(chain, state) for state in states} | {_START: chain.start}
        found = {(i, j): vector[j] for i, vector in vectors.items() for j in sorted(vector)}
        places[:] = found
        return list(found.values())

    values = precision.compute(work)
    rows: dict[int, dict[int, Any]] = {state: {} for state in [*states, _START]}
    for (state, target), value in zip(places, values, strict=True):
        rows[state][target] = value
    return rows


def _row(chain: AnyChain, state: int) -> Vector:
    if isinstance(chain, SparseChain):
        moves = chain.moves[[state]]
        row = dict(zip(moves.indices.tolist(), moves.data.tolist(), strict=True))
    else:
        row = dict(chain.rows[state])
    signal = chain.exits[state]
    return row if signal is None else {**row, _SIGNAL: signal}


def _arls(law: ChainLaw, precision: Precision, states: Sequence[int]) -> dict[int, Any]:
    """The ARL from each of some states. It is infinite from one where a run may get stuck."""
    shape = law.shape
    stuck = set(range(len(shape))).difference(shape.steps_to(shape.signalling()))
    sure = sorted(set(range(len(shape))).difference(shape.steps_to(stuck)))
    places = {state: place for place, state in enumerate(sure)}

    def work(ar: Arithmetic) -> list[Number]:
        if not sure:
            return [math.inf] * len(states)
        require_solvable(ar, shape)
        chain = law.chain(ar).only(sure)
        ones = ar.array([1] * len(sure))
        means: Any
        if isinstance(chain, SparseChain):
            means = chain.factors.solve(ones)
        else:
            means = chain.factors.solve(ones, states[-1] + 1)
        return [means[places[state]] if state in places else math.inf for state in states]

    return dict(zip(states, precision.compute(work), strict=True))


class _NumberWriter:
    """Writes chances and ARLs. It gives long formulas among the chances the names q[1], q[2]..."""

    def __init__(self, precision: Precision, arls: Sequence[Any]) -> None:
        self.precision = precision
        self._names: dict[Any, Markup] = {}
        self._defined = 0
        self.arl_digits = precision.digits or round(DOUBLE.promise)
        finite = [] if precision.exact else [arl for arl in arls if arl < math.inf]
        self.needed_digits = _SPARE_DIGITS + math.ceil(math.log10(int(max(finite, default=1)) + 1))
        most = min(precision.digits or _MOST_DIGITS, _MOST_DIGITS)
        self.matrix_digits = min(max(self.needed_digits, _FEWEST_DIGITS), most)
        self.equation_digits = precision.digits or self.matrix_digits

    def chance(self, value: Any, digits: int) -> Markup:
        if not self.precision.exact:
            return text(significant(value, digits))
        if value not in self._names:
            if not is_too_long(value, _LONG_CHANCE):
                written = formula(value)
                if len(written.plain) <= _LONG_CHANCE:
                    return written
            self._names[value] = indexed("q", len(self._names) + 1)
        return self._names[value]

    def times(self, chance: Any, state: int) -> Markup:
        """The product of a chance and the ARL from a state."""
        factor = self.chance(chance, self.equation_digits)
        if factor.plain == "1":
            return indexed("m", state)
        is_compound = self.precision.exact and any(mark in factor.plain for mark in "+-/")
        return text(*(["(", factor, ")"] if is_compound else [factor]), " ", indexed("m", state))

    def definitions(self) -> Iterator[Markup]:
        """What the names stand for, of those that have been given since the last call."""
        new = list(self._names.items())[self._defined :]
        self._defined = len(self._names)
        if new:
            yield paragraph("The longer chances have these names:")
            yield lines(text(name, " = ", self.result(value, "chain()")) for value, name in new)

    def result(self, value: Any, source: str) -> Markup:
        """A result in full, or else the `source` from which a very long formula can be had."""
        if value == math.inf:
            return text("infinity")
        if not self.precision.exact:
            return text(significant(value, self.arl_digits))
        if is_too_long(value, _LONG_FORMULA):
            return text("a formula too long to show: see ", code(source))
        return formula(value)


def significant(value: Any, digits: int) -> str:
    """A float, or mpmath's number, to so many significant digits."""
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    import mpmath

    return mpmath.nstr(value, digits).removesuffix(".0")


# The five steps


def _opening(law: ChainLaw, limit: int) -> Iterator[Markup]:
    """What kind of chain it is, and whether it is abridged or only an approximation."""
    size = len(law.shape)
    states = "1 state" if size == 1 else f"{size:,} states"
    yield paragraph(
        f"The run length is the number of steps that a Markov chain of {states} takes to signal. "
        "Its mean is the average run length (ARL)."
    )
    if law.bias:
        yield paragraph(
            "This chain only approximates the chart. Its ARL differs from the chart's own by "
            f"{law.bias:.2g}."
        )
    if size > limit:
        yield paragraph(
            f"Only {limit:,} of the states are shown, but the solution uses all of them. ",
            code("explain(limit=...)"),
            " shows more, and ",
            code("chain()"),
            " gives the whole matrix.",
        )


def _states(law: ChainLaw, labels: Sequence[str], shown: Sequence[int]) -> Iterator[Markup]:
    legend = law.legend
    yield heading("1. States")
    yield paragraph(legend.about_states)
    columns = {
        "state": [str(state) for state in shown],
        "label": [labels[state] for state in shown],
        "meaning": [legend.meaning(state) for state in shown],
    }
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    yield table(list(filled), zip(*filled.values(), strict=True))


def _matrix(rows: Mapping[int, Vector], size: int, writer: _NumberWriter) -> Iterator[Markup]:
    yield heading("2. Transition matrix")
    yield paragraph(
        "Each row has the chances of the next step from one state. The columns of the states make "
        "up the matrix N, and the last column is the chance of a signal."
    )
    yield _grid(rows, {state: state for state in rows}, len(rows) < size, writer)
    yield from writer.definitions()


def _grid(
    rows: Mapping[int, Vector], names: Mapping[int, object], is_cut: bool, writer: _NumberWriter
) -> Markup:
    """Rows of a matrix as a table, with dots for the columns of states that are left out."""

    def cell(row: Vector, target: int) -> Markup | str:
        return writer.chance(row[target], writer.matrix_digits) if target in row else "0"

    dots = ["..."] if is_cut else []
    body = [
        [str(names[state]), *(cell(row, target) for target in rows), *dots, cell(row, _SIGNAL)]
        for state, row in rows.items()
    ]
    return table(["from", *(f"to {names[state]}" for state in rows), *dots, "signal"], body)


def _equations(rows: Mapping[int, Vector], limit: int, writer: _NumberWriter) -> Iterator[Markup]:
    """One equation for each state, and a note on what the rounding of its chances does."""
    yield heading("3. Equations")
    yield paragraph(
        *("Let ", indexed("m", "i"), " be the ARL from state i. A run takes one step, and unless "),
        "that signals, it goes on from the state that it has reached. So m = 1 + N m:",
    )
    equations = []
    for state, row in rows.items():
        targets = [target for target in row if target != _SIGNAL]
        terms = [writer.times(row[target], target) for target in targets[:limit]]
        rest = [f"... ({len(targets) - limit:,} more)"] if len(targets) > limit else []
        equations.append(text(indexed("m", state), " = ", joined(" + ", ["1", *terms, *rest])))
    yield lines(equations)
    yield from writer.definitions()
    if not writer.precision.exact and writer.equation_digits < writer.needed_digits:
        yield paragraph(
            "A signal is so rare that these rounded chances are too coarse to solve by hand. The "
            "solution below works from the chances of a signal and never subtracts, so it keeps "
            "its digits (Grassmann, Taksar and Heyman 1985)."
        )


def _solution(arls: Mapping[int, Any], writer: _NumberWriter) -> Iterator[Markup]:
    yield heading("4. Solution")
    if not writer.precision.exact:
        yield paragraph("The equations are solved with their chances unrounded.")
    yield lines(
        text(indexed("m", state), " = ", writer.result(arl, "explain().arls"))
        for state, arl in arls.items()
    )
    if math.inf in arls.values():
        yield paragraph("The ARL is infinite from a state where a run may never signal.")


def _origin(
    law: ChainLaw,
    before: ChainInControl | None,
    labels: Sequence[str],
    limit: int,
    writer: _NumberWriter,
) -> Iterator[Markup]:
    """Where a delayed change finds the chart, with the in-control matrix that decides it."""
    if before is None:
        return
    start, tau = law.origin
    when = {
        "zero": f"after {tau:,} steps without a signal",
        "conditional": "in the conditional steady state, after a long time without a signal",
        "cyclical": "in the cyclical steady state, after a long time with a restart at each signal",
    }[start]
    rule = {
        "zero": raised("e M", tau),
        "conditional": text("the limit of ", raised("e M", "t"), " as t grows"),
        "cyclical": raised("e (I - M)", -1),
    }[start]
    reachable = before.law.shape.reachable()
    rows = _rows(before.law, before.precision, reachable[:limit])
    first = rows.pop(_START)
    numbers = {label: number for number, label in enumerate(labels)}
    names = {i: numbers.get(before.labels[i], repr(before.labels[i])) for i in reachable}
    begins = f"state {names[min(first)]}" if len(first) == 1 else "the chances given as its start"
    yield paragraph(
        f"The change comes {when}. Until then the chain follows this matrix M, from {begins}:"
    )
    yield _grid(rows, names, len(rows) < len(reachable), writer)
    yield from writer.definitions()
    yield paragraph(
        "Let e be the row vector of that start. The chances s of the states at the change are ",
        rule,
        ", scaled to add up to 1.",
    )


def _average(
    start: Vector, shown: Sequence[int], arl: Any, writer: _NumberWriter
) -> Iterator[Markup]:
    """The ARL, as that from the starting state or as a mean over several."""
    result = writer.result(arl, "mean()")
    if len(start) == 1:
        (state,) = start
        yield paragraph(f"The run starts in state {state}.")
        yield lines([text("ARL = ", indexed("m", state), " = ", result)])
        return
    terms = [writer.times(start[state], state) for state in shown if state in start]
    rest = [f"... ({len(start) - len(terms):,} more)"] if len(start) > len(terms) else []
    yield paragraph("Each state's ARL is weighted by the chance s that the run starts there.")
    yield lines([text("ARL = ", joined(" + ", [*terms, *rest])), text("ARL = ", result)])
    yield from writer.definitions()
