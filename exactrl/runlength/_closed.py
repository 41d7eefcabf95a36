"""The coefficient of z^k in a rational generating function g, as a formula in k.

It is the sum of the residues of x^k g(1/x) / x. A pole r of order e gives r^k times a polynomial in
k of degree e - 1, and one at 0 gives Kronecker deltas. This module loads SymPy.
"""

import math
from functools import reduce

import numpy as np
import sympy

from exactrl.numerics._formulas import Formulas
from exactrl.numerics._types import Array, Formula

MAX_ROOTS = 60


class RootSum(sympy.RootSum):
    """SymPy's sum over the roots of a polynomial, made quick to evaluate once k is a number.

    This overrides a private method, because SymPy has no public hook there. Its own method expands
    symmetric functions of all the roots, whose cost grows steeply with the degree. Should SymPy
    stop calling ours, the values are the same and only take longer.
    """

    @classmethod
    def _rational_case(cls, poly: sympy.Poly, func: sympy.Lambda) -> Formula:
        """The sum of h over the roots of f is the coefficient of 1/x in h f' / f."""
        x, parts = poly.gen, [poly.as_expr(), *func(poly.gen).as_numer_denom()]
        parts = [sympy.Poly(part, x).all_coeffs() for part in (*parts, parts[0].diff(x))]
        ar = Formulas.of(term for part in parts for term in part)
        f, top, bottom, slope = map(ar.array, parts)
        # Polynomials modulo f are vectors, and multiplying them by x is this matrix.
        times_x = ar.array(np.eye(len(f) - 1, k=1, dtype=int))
        times_x[:, 0] = -f[1:] / f[0]

        def times(polynomial: Array, vectors: Array) -> Array:
            return reduce(lambda total, c: times_x @ total + vectors * c, polynomial, 0 * vectors)

        rest = ar.solve(times(bottom, ar.eye(len(f) - 1)), times(top, slope[:, None]))
        return ar.deliver(rest[0, 0] / f[0])


def coefficient(ratio: Formula, x: sympy.Symbol, k: Formula) -> Formula:
    """The coefficient of z^k in g, from g(1/x) / x as a product of irreducible factors."""
    top, bottom = ratio.as_numer_denom()
    if sympy.degree(bottom, x) > MAX_ROOTS:
        raise ValueError(
            f"a formula in k has at most {MAX_ROOTS} roots, not {sympy.degree(bottom, x)}: use pgf"
        )
    terms = []
    for factor, order in bottom.as_powers_dict().items():
        if not factor.has(x):
            continue
        # Taylor coefficients, at a root, of the ratio times (x - root)^order.
        tops, bottoms = (
            [part.diff(x, first + i) / math.factorial(first + i) for i in range(order)]
            for part, first in ((top, 0), (bottom, int(order)))
        )
        series: list[Formula] = []
        for i in range(order):
            rest = tops[i] - sum(bottoms[i - at] * known for at, known in enumerate(series))
            series.append(_at_roots(rest / bottoms[0], factor, x))
        if factor == x:
            terms += [c * sympy.KroneckerDelta(k, i) for i, c in enumerate(reversed(series))]
            continue
        term = x**k * sum(
            _at_roots(c / x**i, factor, x) * sympy.ff(k, i) / math.factorial(i)
            for i, c in enumerate(reversed(series))
        )
        if sympy.degree(factor, x) > 2:
            terms.append(RootSum(factor, sympy.Lambda(x, term), x))
        else:
            terms += [term.xreplace({x: root}) for root in sympy.roots(factor, x, multiple=True)]
    return sympy.Add(*terms)


def _at_roots(ratio: Formula, factor: Formula, x: sympy.Symbol) -> Formula:
    """A ratio of polynomials in x, of lower degrees but the same where the factor is 0."""
    top, bottom = (sympy.rem(part, factor, x) for part in ratio.as_numer_denom())
    return sympy.factor(top / bottom)
