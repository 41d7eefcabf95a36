"""Reading the matrices of a user's chain.

A float stands for the decimal that was typed, so a small chain is read entry by entry into
fractions and formulas. A large one of plain numbers stays in arrays, and is read in that way only
if more than double precision is asked of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._chain_iteration import SparseMatrix
from exactrl.numerics._checks import is_sympy
from exactrl.numerics._dense_elimination import MAX_DENSE
from exactrl.numerics._elimination import add_up
from exactrl.numerics._errors import Imprecise, TooLarge
from exactrl.numerics._formulas import in_arithmetic
from exactrl.numerics._types import Array, Chance, Floats, Number
from exactrl.rules._automaton import MAX_STATES
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._chances import ROUNDING, chance, completed
from exactrl.runlength._embedded import MAX_CHAIN
from exactrl.runlength._sparse_chain import AnyChain, SparseChain, is_large

MAX_ENTRIES = MAX_DENSE**2
"""The most entries of a dense matrix of floats, or the most that are stored in a sparse one."""
_LEAST_CHANCE = 1e-290  # a smaller float has begun to lose digits
_ENTRY_ROUNDING = 2e-16  # by which each entry of a row, such as 1/3, may have been rounded
_ROUNDED_ENTRIES = 16  # however long a row is, its errors add up to no more than those of so many
_LONG_DENOMINATOR = 10**14  # a decimal with more places was computed, and not typed
_MAX_TYPED = 20_000  # different entries; a matrix with more was computed, and is taken as it is
_COARSE = 2.0**22  # adding this rounds a chance to a multiple of 2^-30, and those add up exactly


class ChainMatrices(ABC):
    """A checked N, C and start, whose rows add up to 1."""

    size: int
    outcomes: int
    formulas: Sequence[Any] = ()
    """The entries that are from SymPy."""

    _as_given: tuple[Any, Any, Array]

    def reordered(self, order: Sequence[int]) -> tuple[Any, Any, Array]:
        """N, C and the start as they were given, with the states in another order."""
        moves, ways, first = self._as_given
        return moves[order][:, order], None if ways is None else ways[order], first[0, order]

    @abstractmethod
    def shape(self) -> AnyChain:
        """The chain, with entries of any value where its chances are positive."""

    @abstractmethod
    def chain(self, ar: Arithmetic) -> AnyChain:
        """The chain in an arithmetic."""

    @abstractmethod
    def shown(self) -> tuple[Any, Any, Any]:
        """N, C and the start, as the attributes of a `MarkovChain` hold them."""

    @property
    @abstractmethod
    def exact(self) -> "ExactMatrices":
        """The same, in fractions and formulas."""


def read_matrices(N: object, C: object, start: object) -> ChainMatrices:
    """The arguments of `MarkovChain`, checked."""
    moves = as_table("N", N)
    size = moves.shape[0]
    if moves.shape != (size, size) or not 1 <= size <= MAX_STATES:
        raise ValueError(f"N must be square, of size 1 to {MAX_STATES:,}, not {moves.shape}")
    ways = None if C is None else as_table("C", C)
    first = as_table("start", np.eye(size, 1, dtype=int) if start is None else start)
    first = (first.toarray() if _is_sparse(first) else first).reshape(1, -1)
    if first.size != size or (ways is not None and ways.shape[0] != size):
        raise ValueError(f"start must have {size} entries and C {size} rows, as N has")
    is_plain = moves.dtype != object and all(map(_fits_floats, (ways, first)))
    if is_plain and (_is_sparse(moves) or is_large(size, int(np.count_nonzero(moves)))):
        return FloatMatrices(moves, ways, first)
    return ExactMatrices(moves, ways, first)


def as_table(name: str, given: Any) -> Any:
    """A sparse matrix of floats, or a two-dimensional array of floats or of objects.

    A vector becomes a column. Floats are copied, so that the user may change the original.
    """
    if _is_sparse(given):
        if given.dtype.kind not in "fiu":
            raise TypeError(f"{name} must hold real numbers, not {given.dtype}")
        _require_entries(name, given.nnz, MAX_ENTRIES, max(given.shape))
        column_or_matrix = given.reshape(-1, 1) if given.ndim == 1 else given
        table = scipy.sparse.csr_array(column_or_matrix, dtype=float, copy=True)
        table.sum_duplicates()
        table.eliminate_zeros()
        return table
    is_numeric = isinstance(given, np.ndarray) and given.dtype.kind in "fiu"
    if is_numeric and given.itemsize <= 8:
        _require_entries(name, given.size, MAX_ENTRIES, 0)
        table = np.array(given, dtype=float)
    else:
        table = np.array(given.tolist() if hasattr(given, "tolist") else given, dtype=object)
        is_plain = set(map(type, table.flat)) <= {float, int, np.float64}
        _require_entries(name, table.size, MAX_ENTRIES if is_plain else MAX_CHAIN**2, 0)
        if is_plain:
            with suppress(OverflowError):  # such an int is refused later, by name
                table = table.astype(float)
    if table.ndim not in (1, 2) or not table.size:
        raise ValueError(f"{name} must be a matrix or a vector, not {given!r:.60}")
    return table.reshape(len(table), -1)


def _fits_floats(table: Any) -> bool:
    """Whether floats can stand for a table's entries. They can for fractions that are chances."""
    if table is None or table.dtype != object:
        return True
    return all(
        type(entry) in (int, float, Fraction) and (entry == 0 or _LEAST_CHANCE < entry <= 1)
        for entry in table.flat
    )


def _is_sparse(given: object) -> bool:
    """Whether this is a sparse matrix. Asking SciPy would load that part of it for any chain."""
    return hasattr(given, "tocsr")


def _require_entries(name: str, entries: int, most: int, rows: int) -> None:
    if entries > most or rows > MAX_STATES:
        raise TooLarge(
            f"{name} is too large: the limits are {MAX_STATES:,} states for a scipy.sparse matrix, "
            f"{MAX_ENTRIES:,} entries that are floats, and {MAX_CHAIN**2:,} of any other kind"
        )


class ExactMatrices(ChainMatrices):
    """The matrices in fractions and formulas. In `rows`, the columns of C follow those of N."""

    def __init__(self, moves: Any, ways: Any, first: Array) -> None:
        size = self.size = moves.shape[0]
        self.outcomes = 1 if ways is None else ways.shape[1]
        objects = [x for x in (moves, ways, first) if x is not None and x.dtype == object]
        self.formulas = [x for part in objects for x in part.flat if is_sympy(x)]
        given = list(_nonzero_rows(moves))
        for row, way in zip(given, () if ways is None else _nonzero_rows(ways), strict=False):
            row.update({size + column: entry for column, entry in way.items()})
        self.rows = list(_completed_rows(given, size if ways is None else None))
        start = next(_nonzero_rows(first))
        masses = completed("start", [chance("an entry in start", p) for p in start.values()])
        self.start = dict(zip(start, masses, strict=True))
        self._as_given = moves, ways, first

    @property
    def exact(self) -> "ExactMatrices":
        return self

    def shape(self) -> Chain:
        return self._chain(lambda _: 1)

    def chain(self, ar: Arithmetic) -> Chain:
        converted: dict[int, Number] = {}  # rows that were alike share their entries

        def number(value: Chance) -> Number:
            if id(value) not in converted:
                converted[id(value)] = in_arithmetic(ar, value)
                if ar is DOUBLE and converted[id(value)] < _LEAST_CHANCE:
                    raise Imprecise("a chance is below the range of a float")
            return converted[id(value)]

        return self._chain(number)

    def shown(self) -> tuple[Any, Any, Any]:
        size, (moves, ways, first) = self.size, self._as_given
        whole = self._matrix(self.rows, size + self.outcomes, _is_sparse(moves))
        if moves.dtype == object and any(map(_is_mpmath, moves.flat)):  # keep mpmath's digits
            return moves, whole[:, size:] if ways is None else ways, first[0]
        return whole[:, :size], whole[:, size:], self._matrix([self.start], size, False)[0, :]

    def _chain(self, number: Callable[[Chance], Number]) -> Chain:
        size = self.size
        moves: list[Vector] = []
        exits: list[Number | None] = []
        ways: dict[Hashable, dict[int, Number]] = {column: {} for column in range(self.outcomes)}
        for state, row in enumerate(self.rows):
            moves.append({target: number(p) for target, p in row.items() if target < size})
            signals = {target - size: number(p) for target, p in row.items() if target >= size}
            for column, signal in signals.items():
                ways[column][state] = signal
            exits.append(add_up(list(signals.values())) if signals else None)
        return Chain(moves, exits, {state: number(p) for state, p in self.start.items()}, ways)

    def _matrix(self, rows: Sequence[dict], columns: int, is_sparse: bool) -> Any:
        """Rows as a SymPy matrix if any entry is from SymPy, and otherwise in floats."""
        entries = {(i, j): p for i, row in enumerate(rows) for j, p in row.items()}
        if self.formulas:
            import sympy

            matrix = sympy.ImmutableSparseMatrix(len(rows), columns, entries)
            return matrix if is_sparse else sympy.ImmutableMatrix(matrix)
        places = tuple(np.array(list(entries)).T)
        values = np.array(list(entries.values()), dtype=float)
        if is_sparse:
            return scipy.sparse.csr_array((values, places), (len(rows), columns))
        matrix = np.zeros((len(rows), columns))
        matrix[places] = values
        return _read_only(matrix)


def _is_mpmath(entry: object) -> bool:
    return hasattr(entry, "_mpf_") and not is_sympy(entry)


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def _nonzero_rows(table: Any) -> Iterator[dict[int, Any]]:
    if not _is_sparse(table):
        for row in table.tolist():
            yield {column: entry for column, entry in enumerate(row) if entry != 0}
        return
    columns, entries = table.indices.tolist(), table.data.tolist()
    for first, last in pairwise(table.indptr.tolist()):
        yield dict(zip(columns[first:last], entries[first:last], strict=True))


def _completed_rows(rows: Iterable[dict[int, Any]], column: int | None) -> Iterator[dict]:
    """Rows that add up to 1 exactly. If there is a `column`, it takes what each row leaves."""
    known: dict[tuple[float, ...], list[Chance]] = {}  # a large chain has many rows alike
    for state, row in enumerate(rows):
        entries = tuple(row.values())
        is_plain = all(type(entry) is float for entry in entries)
        if is_plain and entries in known:
            chances = known[entries]
        else:
            chances = [chance(f"an entry in row {state} of N", p) for p in entries]
            if column is not None:
                chances += _deficit(state, chances)
            chances = completed(f"row {state} of N and C", chances)
            if is_plain:
                known[entries] = chances
        yield dict(zip([*row, column], chances, strict=False))


def _deficit(state: int, row: Sequence[Chance]) -> list[Chance]:
    """What a row of N leaves, if anything. The rounding of floats such as 1/3 leaves nothing."""
    left: Any = Fraction(1) - sum(row)
    if is_sympy(left):
        left = left.cancel()
        return [] if left == 0 else [chance(f"what row {state} of N leaves", left)]
    if left < -ROUNDING:
        raise ValueError(f"row {state} of N must add up to at most 1, not {float(1 - left):.15g}")
    is_rounded = len(row) > 1 and any(p.denominator > _LONG_DENOMINATOR for p in row)
    rounding = _ENTRY_ROUNDING * min(len(row), _ROUNDED_ENTRIES) if is_rounded else 0
    return [left] if left > rounding else []


class FloatMatrices(ChainMatrices):
    """The matrices in arrays of floats, checked and completed as `ExactMatrices` does it."""

    def __init__(self, moves: Any, ways: Any, first: Floats) -> None:
        """Check the matrices, and rescale each row so that its chances add up to 1."""
        self.size, self._as_given = moves.shape[0], (moves, ways, first)
        steps = _chances_in("N", moves)
        signals = _chances_in("C", _deficits(steps)[:, None] if ways is None else ways)
        start = _chances_in("start", first)
        self.outcomes = signals.shape[1]
        self._totals = _checked_totals("row {} of N and C", steps.sum(axis=1) + signals.sum(axis=1))
        for part in steps, signals:
            part.data /= np.repeat(self._totals, np.diff(part.indptr))
        start.data /= _checked_totals("start", start.sum(axis=1))
        self._signals = signals
        by_outcome: dict[Hashable, Vector] = dict(enumerate(_nonzero_rows(signals.T.tocsr())))
        self._chain = SparseChain(
            steps, signals.sum(axis=1), next(_nonzero_rows(start)), by_outcome
        )

    @cached_property
    def exact(self) -> ExactMatrices:
        return ExactMatrices(*self._as_given)

    def shape(self) -> SparseChain:
        return self._chain

    def chain(self, ar: Arithmetic) -> AnyChain:
        return self._chain if ar is DOUBLE else self.exact.chain(ar)

    def shown(self) -> tuple[Any, Any, Any]:
        chain, given = self._chain, self._as_given[0]
        start = _read_only(chain.spread(chain.start))
        if _is_sparse(given):
            return chain.moves.copy(), self._signals.copy(), start
        return _read_only(given / self._totals[:, None]), _read_only(self._signals.toarray()), start


def _chances_in(name: str, table: Any) -> SparseMatrix:
    """A sparse copy of a table, whose entries must be from 0 to 1."""
    if _is_sparse(table):
        matrix = table.copy()
    else:  # which is several times quicker than SciPy's own conversion
        is_stored = table != 0
        columns = np.broadcast_to(np.arange(table.shape[1], dtype=np.int32), table.shape)[is_stored]
        ends = np.append(0, np.count_nonzero(is_stored, axis=1).cumsum()).astype(np.int32)
        matrix = scipy.sparse.csr_array(
            (table[is_stored].astype(float, copy=False), columns, ends), table.shape
        )
    wrong = np.flatnonzero(~((matrix.data >= 0) & (matrix.data <= 1)))
    if len(wrong):
        row = np.searchsorted(matrix.indptr, wrong[0], side="right") - 1
        place = name if name == "start" else f"row {row} of {name}"
        chance(f"an entry in {place}", float(matrix.data[wrong[0]]))  # which raises the error
    return matrix


def _checked_totals(name: str, totals: Floats) -> Floats:
    wrong = np.flatnonzero(abs(totals - 1) > float(ROUNDING))
    if len(wrong):
        raise ValueError(f"{name.format(wrong[0])} must add up to 1, not {totals[wrong[0]]:.15g}")
    return totals


def _deficits(moves: SparseMatrix) -> Floats:
    """What each row of N leaves, as in `_deficit`.

    A plain sum would lose the digits of a small deficit. So we split each entry into a coarse part,
    whose sum is exact, and a small remainder.
    """

    def row_sums(entries: Floats) -> Floats:
        return scipy.sparse.csr_array((entries, moves.indices, moves.indptr), moves.shape).sum(1)

    part = moves.data + _COARSE
    part -= _COARSE
    left = 1 - row_sums(part)
    np.subtract(moves.data, part, out=part)
    left -= row_sums(part)
    excess = _typed_less_stored(moves.data)
    if excess is not None:
        left -= row_sums(excess)
    wrong = np.flatnonzero(left < -float(ROUNDING))
    if len(wrong):
        row = wrong[0]
        raise ValueError(f"row {row} of N must add up to at most 1, not {1 - left[row]:.15g}")
    lengths = np.diff(moves.indptr)
    rounding = np.where(lengths > 1, _ENTRY_ROUNDING * np.minimum(lengths, _ROUNDED_ENTRIES), 0)
    return np.where(left > rounding, left, 0)


def _typed_less_stored(entries: Floats) -> Floats | None:
    """By how much the decimal that each float stands for exceeds it, unless there are too many.

    A look at the first few entries spares sorting those of a large computed matrix.
    """
    if len(np.unique(entries[: 3 * _MAX_TYPED])) > _MAX_TYPED:
        return None
    distinct = np.unique(entries)
    if len(distinct) > _MAX_TYPED:
        return None
    excess = [Decimal(repr(entry)) - Decimal(entry) for entry in distinct.tolist()]
    return np.array(excess, dtype=float)[np.searchsorted(distinct, entries)]
