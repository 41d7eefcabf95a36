"""Proved bounds for the EWMA, CUSUM and Shiryaev-Roberts charts of normal means.

Each chart is put in the form that `_normal_kernel.py` bounds. A two-sided CUSUM is made from its
two sums, by an identity between generating functions.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from flint import arb, arb_mat, arb_poly

from exactrl.numerics._arithmetic import Ball
from exactrl.runlength._bounds import NoProof, Proof
from exactrl.runlength._law import Kind
from exactrl.solvers.proofs._balls import normal_cdf
from exactrl.solvers.proofs._normal_kernel import NormalKernel, NormalRecursion
from exactrl.solvers.recursions._cusum import CUSUMScheme
from exactrl.solvers.recursions._ewma import EWMAScheme
from exactrl.solvers.recursions._shiryaev_roberts import ShiryaevRobertsScheme
from exactrl.statistics._law import Gaussian, Timeline

_MAX_TWO_SIDED_STEP = 2000  # each point is followed singly, in balls that must grow with it
Series: TypeAlias = Sequence[arb]


def recursion_proof(scheme: Any, points: Timeline) -> Proof:
    """The proof for a scheme and its points, if they are of a kind that has one."""
    if type(scheme) not in (EWMAScheme, CUSUMScheme, ShiryaevRobertsScheme):
        raise NoProof("for this recursion")
    if type(points.final) is not Gaussian or getattr(scheme, "in_control", None) is not None:
        raise NoProof("for continuous points that are not normal means")
    if points.delayed or points.drift:
        raise NoProof("for this chart with a steady state, tau or a drift")
    if getattr(scheme, "shewhart", None) is not None or getattr(scheme, "varying", False):
        raise NoProof("for this chart with a Shewhart limit or varying limits")
    if isinstance(scheme, CUSUMScheme) and scheme.two_sided:
        if not scheme.is_additive:
            raise NoProof("when one sum can be positive as the other signals")
        return TwoSidedCusumProof(scheme, points.final)
    return RecursionProof(scheme, points.final)


class RecursionProof(Proof):
    """The proof for a chart with one statistic."""

    def __init__(self, scheme: Any, law: Gaussian) -> None:
        self._scheme, self._law = scheme, law

    def moments(self, ar: Ball, orders: Sequence[int]) -> list[arb]:
        recursion, start = standardised(ar, self._scheme, self._law)
        kernel = NormalKernel(recursion, ar.aim)
        solutions = kernel.approximate_solutions(max(orders))
        return raw_moments(kernel.rising_moments(start, solutions), orders)

    def probability(self, ar: Ball, kind: Kind, step: int) -> arb:
        recursion, start = standardised(ar, self._scheme, self._law)
        kernel = NormalKernel(recursion, ar.aim)
        after = kernel.survival(start, step)
        if kind == "pmf":
            return kernel.survival(start, step - 1) - after
        return after if kind == "sf" else 1 - after


class TwoSidedCusumProof(RecursionProof):
    """The proof for two sums, each of which is at 0 whenever the other signals."""

    def moments(self, ar: Ball, orders: Sequence[int]) -> list[arb]:
        solutions: dict[NormalKernel, list[arb_mat]] = {}
        series = []
        for kernel, start in self._sums(ar):
            if kernel not in solutions:
                solutions[kernel] = kernel.approximate_solutions(max(orders))
            series += [kernel.rising_moments(x, solutions[kernel]) for x in (start, arb(0))]
        return raw_moments(_either_signals(series, arb_poly([0, -1])), orders)

    def probability(self, ar: Ball, kind: Kind, step: int) -> arb:
        if step > _MAX_TWO_SIDED_STEP:
            raise NoProof(f"for a two-sided CUSUM past point {_MAX_TWO_SIDED_STEP:,}")
        sums = self._sums(ar)
        series = [kernel.survivals(x, step) for kernel, start in sums for x in (start, arb(0))]
        *_, before, after = _either_signals(series, arb_poly([1, -1]))
        return {"pmf": before - after, "cdf": 1 - after, "sf": after}[kind]

    def _sums(self, ar: Ball) -> list[tuple[NormalKernel, arb]]:
        """The kernel and the start of each sum. Mirror images share a kernel."""
        upper, upper_start = standardised(ar, self._scheme, self._law, 0)
        lower, lower_start = standardised(ar, self._scheme, self._law, 1)
        kernel = NormalKernel(upper, ar.aim)
        is_mirrored = self._scheme.sides_alike and self._law.shift == 0
        other = kernel if is_mirrored else NormalKernel(lower, ar.aim)
        return [(kernel, upper_start), (other, lower_start)]


def standardised(
    ar: Ball, scheme: Any, law: Gaussian, side: int = 0
) -> tuple[NormalRecursion, arb]:
    """One statistic of a scheme, and carry(x) at its start, in deviations of an increment."""
    mean, sd = law.moments(ar)
    offset, factor = scheme.increment_maps(ar)[side]
    unit, space = sd * abs(factor), scheme.spaces(ar)[side]
    drift, high = (mean - offset) * factor / unit, space.high / unit
    start = scheme.carried_starts(ar)[side] / unit
    log_error = (ar.aim + 1) * math.log(10)

    if isinstance(scheme, ShiryaevRobertsScheme):

        def carry(x: arb) -> arb:
            return (x * unit).exp().log1p() / unit

        # The carry is positive, so no step is more likely than this to end below `low`.
        low = arb(min(float(drift) - math.sqrt(2 * log_error), float(high) - 1))
        leak, strip = normal_cdf(low - drift), arb.pi() / unit
        return NormalRecursion(low, high, drift, carry, arb(1), strip=strip, leak=leak), start

    rho = arb(space.rho)
    if isinstance(space.low, float):  # an EWMA with one limit and no barrier
        first = scheme.state_at(ar, scheme.start, scheme.start_value) / unit
        low, leak = _truncation(rho, drift, first.min(high), log_error)
        return NormalRecursion(low, high, drift, lambda x: rho * x, rho, leak=leak), start
    low = space.low / unit
    return NormalRecursion(low, high, drift, lambda x: rho * x, rho, space.reflecting), start


def _truncation(rho: arb, drift: arb, start: arb, log_error: float) -> tuple[arb, arb]:
    """A level that an EWMA seldom goes below, and the `leak` there.

    With `centre` below both the start and the long-run mean, W(x) = exp(theta (centre - x)) has
    K W <= W / 2 + bound, and Markov's inequality limits the chance of a step below the level.
    """
    centre = (drift / (1 - rho)).min(start).lower()
    theta = arb(math.sqrt(2 * log_error * float(1 - rho)))
    log_step, log_two = theta * theta / 2, arb(2).log()
    bound = (log_step + rho * (log_step + log_two) / (1 - rho)).exp()
    depth = arb(float((log_error + (2 + 2 * bound).log()) / theta))
    return centre - depth, 2 * (1 + bound) * (-theta * depth).exp()


def _either_signals(series: Sequence[Series], weight: arb_poly) -> list[arb]:
    """The series (a b0 + b a0 - a0 b0) / (a0 + b0 - weight a0 b0), from a, a0, b and b0."""
    size = len(series[0])
    a, a0, b, b0 = (arb_poly(list(terms)) for terms in series)
    both = a0 * b0
    inverse = _reciprocal(a0 + b0 - weight * both, size)
    return _terms((a * b0 + b * a0 - both) * inverse, size)


def _reciprocal(series: arb_poly, size: int) -> arb_poly:
    """The first terms of 1 / series, by Newton's identity, which doubles their number exactly.

    Long division would multiply the radii by a constant at each term.
    """
    known = [1 / _terms(series, 1)[0]]
    while len(known) < size:
        count = min(2 * len(known), size)
        inverse = arb_poly(known)
        excess = arb_poly(_terms(series * inverse, count)[len(known) :])
        known += _terms(-excess * inverse, count - len(known))
    return arb_poly(known)


def _terms(polynomial: arb_poly, count: int) -> list[arb]:
    return [*polynomial.coeffs(), *[arb(0)] * count][:count]


def raw_moments(rising: Series, orders: Sequence[int]) -> list[arb]:
    """E[T^r] for some orders, from E[C(T + r - 1, r)] for r from 1 on."""
    moments, weights = [], [1]
    for _ in rising:
        # With b_j = C(T + j - 1, j), multiplying by T takes b_j to (j + 1) b_(j+1) - j b_j.
        padded = [0, *weights, 0]
        weights = [j * (padded[j] - padded[j + 1]) for j in range(len(weights) + 1)]
        moments.append(sum((w * s for w, s in zip(weights[1:], rising, strict=False)), arb(0)))
    return [moments[order - 1] for order in orders]
