"""Hermite polynomials in a few variables, and what a change of variables does to their means.

h_k is the Hermite polynomial of degree k that has variance 1 under the standard normal law. For a
vector x and a tuple of degrees k, h_k(x) is the product of one such polynomial for each entry. We
keep those up to some total degree, in rising order of it. A density p(x) is described by its
Hermite moments, the integrals of h_k(x) p(x). They are also the coefficients of its Gram-Charlier
series, p(x) = normal density times the sum of moment_k h_k(x).

All the formulas below come from the generating function: the sum of h_k(x) t^k / sqrt(k!) is
exp(t x - t^2 / 2).
"""

import itertools
from collections.abc import Callable
from functools import cache, lru_cache, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from exactrl.numerics._types import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_GROUP_SIZE, _MAX_GROUPS = 24, 8  # products of smaller matrices are slower for each entry
_NEGLIGIBLE = 1e-18  # a term that is this share of the mass changes no float
_TERMS_BETWEEN_TESTS = 4  # since a test for that costs as much as a term


def hermite_values(x: Floats, degree: int, factor: Floats | float = 1) -> Floats:
    """factor * h_k(x) for k from 0 to `degree`, along a new first axis."""
    values = np.empty((degree + 1, *x.shape))
    values[0] = factor
    for k in range(1, degree + 1):
        np.multiply(x, values[k - 1], out=values[k])
        if k > 1:
            values[k] -= (k - 1) ** 0.5 * values[k - 2]
            values[k] *= k**-0.5
    return values


class _OfOneDegree(NamedTuple):
    """The polynomials of one total degree."""

    degrees: list[tuple[int, ...]]
    lower: Ints
    """For each variable and polynomial, the place of that with one degree less in the variable."""
    roots: Floats
    """The root of that variable's degree, which is 0 where there is no lower polynomial."""


def _places_below(
    degrees: list[tuple[int, ...]], i: int, places: dict[tuple[int, ...], int]
) -> list[int]:
    """Where each polynomial is once its degree in variable i is lowered, or 0 if it cannot be."""
    return [places.get((*k[:i], k[i] - 1, *k[i + 1 :]), 0) for k in degrees]


@cache
def _of_degree(variables: int, total: int) -> _OfOneDegree:
    choices = itertools.combinations_with_replacement(range(variables), total)
    degrees = [tuple(map(choice.count, range(variables))) for choice in choices]
    earlier = _of_degree(variables, total - 1).degrees if total else []
    places = {each: place for place, each in enumerate(earlier)}
    lower = [_places_below(degrees, i, places) for i in range(variables)]
    return _OfOneDegree(degrees, np.array(lower), np.sqrt(np.array(degrees, dtype=float).T))


def _substitution_blocks(matrix: Floats, degree: int) -> list[Floats]:
    """For each total degree, the terms of that degree in h_k(matrix x), with a row for each k.

    They are all its terms if the matrix has orthonormal rows. The recurrence averages over every
    way to lower k, which keeps it stable (Risbo 1996).
    """
    blocks = [np.ones((1, 1))]
    for total in range(1, degree + 1):
        rows, columns = (_of_degree(variables, total) for variables in matrix.shape)
        by_row = blocks[-1][rows.lower] * rows.roots[:, :, None]
        mixed = np.einsum("ij,ikl->kjl", matrix / total, by_row)
        variable = np.arange(matrix.shape[1])[:, None]
        blocks.append((mixed[:, variable, columns.lower] * columns.roots).sum(axis=1))
    return blocks


class HermiteBasis:
    """The polynomials in so many variables up to a total degree. Moments are held in rows."""

    def __init__(self, variables: int, degree: int) -> None:
        """List the polynomials by total degree, with the indices that their recurrences need."""
        self.variables, self.degree = variables, degree
        totals = range(degree + 1)
        degrees = [k for total in totals for k in _of_degree(variables, total).degrees]
        self.size = len(degrees)
        # A polynomial in one more variable has its place in an array of degree + 1 rows, one for
        # each degree in the first variable, with a column for each polynomial in the others.
        places = {k: place for place, k in enumerate(degrees)}
        self._lower = [np.array(_places_below(degrees, i, places)) for i in range(variables)]
        self._roots = np.sqrt(np.array(degrees, dtype=float).T)
        columns = []
        for total in totals:
            longer = _of_degree(variables + 1, total).degrees
            of_total = np.array([k[0] * self.size + places[k[1:]] for k in longer])
            columns += [of_total] * len(_of_degree(variables, total).degrees)
        self.groups = self._groups([sum(k) for k in degrees])
        """Ranges of the polynomials, each with how many degrees it leaves to one more variable."""
        self._columns = np.concatenate(columns)
        self._row_starts = np.cumsum([0, *map(len, columns)])

    def _groups(self, totals: list[int]) -> list[tuple[slice, int]]:
        count = min(1 + self.size // _GROUP_SIZE, _MAX_GROUPS)
        edges = itertools.pairwise(self.size * i // count for i in range(count + 1))
        return [(slice(first, last), self.degree + 1 - totals[first]) for first, last in edges]

    def embedding(self, matrix: Floats) -> "csr_array":
        """Row k has h_k(matrix x) in terms of the polynomials in x, which has one more variable.

        The rows of the matrix must be orthonormal.
        """
        from scipy.sparse import csr_array

        blocks = _substitution_blocks(matrix, self.degree)
        entries = np.concatenate([block.ravel() for block in blocks])
        shape = self.size, (self.degree + 1) * self.size
        return csr_array((entries, self._columns, self._row_starts), shape=shape)

    def translated(self, moments: Floats, by: Floats) -> Floats:
        """The moments of x + by, from those of x. `by` may have a row for each row of moments."""

        def exponent(term: Floats) -> Floats:
            parts = (by[..., i, None] * self._times_t(term, i) for i in range(self.variables))
            return reduce(np.add, parts)

        return self._times_exponential(moments, exponent)

    def transformed(self, moments: Floats, matrix: Floats) -> Floats:
        """The moments of `matrix` x, from those of x.

        Substitution leaves the generating function short of the factor exp(t' Q t / 2), where Q is
        the excess of the new variables' covariance over I.
        """
        if not self.variables:
            return moments
        blocks = _substitution_blocks(matrix, self.degree)
        by_degree = np.split(moments, np.cumsum([len(block) for block in blocks[:-1]]), axis=1)
        moments = np.hstack([part @ block.T for part, block in zip(by_degree, blocks, strict=True)])
        excess = matrix @ matrix.T - np.eye(self.variables)

        def exponent(term: Floats) -> Floats:
            pairs = itertools.product(range(self.variables), repeat=2)
            parts = (excess[i, j] * self._times_t(self._times_t(term, i), j) for i, j in pairs)
            return reduce(np.add, parts) / 2

        return self._times_exponential(moments, exponent)

    def _times_exponential(self, moments: Floats, exponent: Callable[[Floats], Floats]) -> Floats:
        """Multiply the generating function by exp(P), given the means to multiply it by P."""
        term = moments
        negligible = _NEGLIGIBLE * abs(moments[:, :1])
        for power in range(1, self.degree + 1 if self.variables else 0):
            term = exponent(term) / power
            moments = moments + term
            if power % _TERMS_BETWEEN_TESTS == 0 and (abs(term) <= negligible).all():
                break
        return moments

    def _times_t(self, moments: Floats, variable: int) -> Floats:
        """Multiply the generating function by one of its variables."""
        return moments[:, self._lower[variable]] * self._roots[variable]


hermite_basis = lru_cache(maxsize=16)(HermiteBasis)
