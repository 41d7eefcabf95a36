"""The mean of an analytic function of independent beta variables, with a proved error.

Each variable gets the Gauss rule of its own law, which with n nodes is exact for polynomials of
degree below 2n. Suppose that the function is analytic and at most M in size while that variable is
within the Bernstein ellipse rho around (0, 1), and any other is real. Such a polynomial then comes
within 2 M rho^(1 - 2n) / (rho - 1) of it (Trefethen 2013, Theorem 8.2), and the rule's error is at
most twice that.

The ellipse is found by covering it with boxes, from the real interval outwards. If the function has
a finite bound on a box, by `_discs.py`, then the box has no pole.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import arb, arb_poly, ctx, fmpq
from scipy.linalg import eigvalsh_tridiagonal

from exactrl.numerics._types import Array, Floats
from exactrl.runlength._bounds import NoProof
from exactrl.solvers.proofs._balls import within
from exactrl.solvers.proofs._discs import Discs

Integrand: TypeAlias = Callable[[Sequence[Any]], Sequence[tuple[Any, int]]]
"""A rational function with real coefficients, as factors with the power of each. It takes an array
of balls, or `Discs`, for each variable."""
Shape: TypeAlias = tuple[int, int]
"""The two parameters of a beta law."""

_MAX_NODES = 600  # for one variable
_TALLEST = 2.0  # log rho; the integrands have poles before that, or grow too fast to gain by it
_BOXES_AT_ONCE = 1024
_BOXES_PER_NODE = 200  # more boxes would cost more time than the nodes that they save
_BOXES_PER_EVALUATION = 5  # so many take less time than one evaluation in balls
_SPEEDS = 0.5, math.pi / 2, 1.0  # at which the variables move along the three sides of a box


class ClearEllipse(NamedTuple):
    """An ellipse with no pole: its log rho, and a bound on the function within it."""

    height: float
    bound: arb

    def error(self, size: int) -> arb:
        """The most by which a Gauss rule of so many nodes misses the mean."""
        rho = arb(self.height).exp()
        return 4 * self.bound / ((rho - 1) * rho ** (2 * size - 1))

    def nodes_for(self, tolerance: arb) -> int:
        """The fewest nodes whose error is within a tolerance."""
        return 1 + max(math.ceil(float((self.error(1) / tolerance).log()) / (2 * self.height)), 1)


def beta_average(
    integrand: Integrand,
    shapes: Sequence[Shape],
    digits: float,
    most_evaluations: int,
    sizes: Sequence[int] | None = None,
) -> arb:
    """A ball around the mean of a positive function of one or two variables.

    Each variable gets enough nodes for about so many digits, unless their `sizes` are given.
    """

    def evaluated(*variables: Array) -> Any:
        return math.prod(factor**power for factor, power in integrand(variables))

    typical = evaluated(*(np.array([arb(p) / (p + q)]) for p, q in shapes))[0]
    tolerance = typical * arb(10) ** -digits
    count, most_boxes = len(shapes), _BOXES_PER_EVALUATION * most_evaluations
    with np.errstate(all="ignore"):
        ellipses = [_ellipse(integrand, i, count, tolerance, most_boxes) for i in range(count)]
    sizes = sizes or [ellipse.nodes_for(tolerance) for ellipse in ellipses]
    if max(sizes) > _MAX_NODES or math.prod(sizes) > most_evaluations:
        raise NoProof(f"in a reasonable time, since this case needs {math.prod(sizes):,} nodes")
    rules = [gauss_jacobi(size, *shape) for size, shape in zip(sizes, shapes, strict=True)]
    (nodes, weights), *others = rules
    if others:  # a row at a time, which bounds the memory
        ((inner, inner_weights),) = others
        values = [evaluated(np.array([node]), inner) @ inner_weights for node in nodes]
        total = np.array(values) @ weights
    else:
        total = evaluated(nodes) @ weights
    errors = [ellipse.error(size) for ellipse, size in zip(ellipses, sizes, strict=True)]
    return total + within(sum(errors))


def _ellipse(
    integrand: Integrand, variable: int, count: int, tolerance: arb, most_boxes: int
) -> ClearEllipse:
    """An ellipse for one of `count` variables that is proved to have no pole, and needs few nodes.

    That variable is (1 - cos(pi angle + i height)) / 2, where height is log rho. A box has the two
    ends of its height, of its angle and of the other variable, all of which floats hold exactly.
    The upper half of an ellipse is enough, since the function has conjugate values in the lower.
    """
    unresolved = np.array([[(0.0, _TALLEST), (0.0, 1.0), (0.0, 1.0 if count > 1 else 0.0)]])
    bounds: dict[float, arb] = {}  # the largest for the boxes that begin at each height
    tried = 0
    while True:
        boxes = _halves(unresolved[:_BOXES_AT_ONCE])
        own, other = _discs_around(boxes)
        factors = integrand([own, other][:count] if variable == 0 else [other, own])
        sizes = np.array([np.broadcast_to(factor.size, len(boxes)) for factor, _ in factors])
        is_bounded, heights = np.isfinite(sizes).all(axis=0), boxes[:, 0, 0]
        for height in np.unique(heights[is_bounded]).tolist():
            largest = sizes[:, is_bounded & (heights == height)].max(axis=1).tolist()
            powers = (arb(size) ** power for size, (_, power) in zip(largest, factors, strict=True))
            bounds[height] = max(bounds.get(height, 0), math.prod(powers, start=arb(1)).upper())
        unresolved = np.concatenate([unresolved[_BOXES_AT_ONCE:], boxes[~is_bounded]])
        unresolved = unresolved[np.argsort(unresolved[:, 0, 0], kind="stable")]
        tried += len(boxes)
        clear = float(unresolved[0, 0, 0]) if len(unresolved) else _TALLEST
        if clear > 0:
            best = min(_ellipses_below(clear, bounds), key=lambda each: each.nodes_for(tolerance))
            enough = min(_BOXES_PER_NODE * best.nodes_for(tolerance), most_boxes)
            if not len(unresolved) or tried >= enough:
                return best
        elif tried >= most_boxes:
            raise NoProof("in a reasonable time, since the integrand's poles were not located")


def _halves(boxes: Floats) -> Floats:
    """Each box cut in two, across the side along which the variables move the most."""
    each, side = np.arange(len(boxes)), np.argmax(np.diff(boxes)[..., 0] * _SPEEDS, axis=1)
    lower, upper = boxes.copy(), boxes.copy()
    lower[each, side, 1] = upper[each, side, 0] = boxes[each, side].mean(axis=1)
    return np.concatenate([lower, upper])


def _discs_around(boxes: Floats) -> tuple[Discs, Discs]:
    """Discs that hold the complex variable and the real one throughout each box."""

    def at(points: Floats, function: Callable[[arb], arb]) -> Floats:
        distinct, places = np.unique(points, return_inverse=True)
        return np.array([float(function(arb(x))) for x in distinct.tolist()])[places]

    (height, angle, other), half = boxes.mean(axis=2).T, np.diff(boxes)[..., 0].T / 2
    real = 1 - at(angle, arb.cos_pi) * at(height, arb.cosh)
    imaginary = at(angle, arb.sin_pi) * at(height, arb.sinh)
    # The derivative of the cosine is at most cosh(height). The 1e-12 covers the rounding.
    distance = np.sqrt(half[0] ** 2 + (math.pi * half[1]) ** 2)
    radius = at(boxes[:, 0, 1], arb.cosh) * distance / 2 + 1e-12
    return Discs((real + 1j * imaginary) / 2, (radius, 0.0)), Discs(other, (0.0, half[2] + 1e-12))


def _ellipses_below(clear: float, bounds: dict[float, arb]) -> list[ClearEllipse]:
    """The ellipses up to a height, each with the largest bound of the boxes that cover it."""
    heights = sorted(height for height in bounds if height < clear)
    running = itertools.accumulate((bounds[height] for height in heights), max)
    return list(map(ClearEllipse, [*heights[1:], clear], running))


def gauss_jacobi(size: int, p: int, q: int) -> tuple[Array, Array]:
    """Balls around the nodes and the weights of the Gauss rule for the law Beta(p, q).

    Newton's method finds each zero of the orthogonal polynomial, and a change of sign proves it.
    Disjoint intervals, as many as the degree, then hold all the zeros.
    """
    means, variances = _recurrence(size, p, q)
    guesses = eigvalsh_tridiagonal(list(map(float, means)), np.sqrt(list(map(float, variances))))
    # Near a zero, the terms of the polynomial cancel by up to about so many bits.
    lost = size * (4 + (p + q).bit_length())
    wanted = ctx.prec + lost
    with ctx.workprec(wanted + lost + 64):
        previous, polynomial = arb_poly([1]), arb_poly([-means[0], 1])
        for mean, variance in zip(means[1:], variances, strict=True):
            following = arb_poly([-mean, 1]) * polynomial - previous * arb(variance)
            previous, polynomial = polynomial, following
        slope, radius = polynomial.derivative(), arb(2) ** -wanted
        norm = math.prod(map(arb, variances))
        nodes: list[arb] = []
        for guess in guesses:
            x = arb(float(guess))
            # A guess has 16 right bits or more, and each step doubles them.
            for _ in range((wanted // 16).bit_length() + 1):
                x = (x - polynomial(x) / slope(x)).mid()
            node = arb(x, 2 * radius)
            changes_sign = polynomial(x - radius) * polynomial(x + radius) < 0
            if not changes_sign or (nodes and not nodes[-1] < node):
                raise NoProof("since the nodes of a quadrature rule could not be verified")
            nodes.append(node)
        weights = [norm / (previous(node) * slope(node)) for node in nodes]
    return np.array([+node for node in nodes]), np.array([+weight for weight in weights])


def _recurrence(size: int, p: int, q: int) -> tuple[list[fmpq], list[fmpq]]:
    """The a_k and b_k of the monic Jacobi polynomials, P_(k+1) = (x - a_k) P_k - b_k P_(k-1)."""
    means, variances = [fmpq(p, p + q)], []
    for k in range(1, size):
        s = 2 * k + p + q - 2
        means.append((1 + fmpq((p - q) * (p + q - 2), s * (s + 2))) / 2)
        top = k * (k + p - 1) * (k + q - 1) * (k + p + q - 2)
        variances.append(fmpq(top, s * s * (s * s - 1)))
    return means, variances
