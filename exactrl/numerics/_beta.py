"""Beta and Dirichlet distributions with whole parameters: the laws of uniform order statistics."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import cast

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._elementary import exp, where
from exactrl.numerics._special import stirling
from exactrl.numerics._types import Array, Number, Values


def at_least(count: int, trials: int, p: Values, q: Values) -> Values:
    """P(Binomial(trials, p) >= count), with q = 1 - p: positive terms only, in any ring."""
    total, power = 1, 1
    for successes in range(trials - 1, count - 1, -1):
        power = power * q
        total = total * p + math.comb(trials, successes) * power
    return total * p**count


def beta_tails(
    ar: Arithmetic, alpha: int, beta: int, p: Values, q: Values
) -> tuple[Values, Values]:
    """P(B <= p) and P(B > p) for B ~ Beta(alpha, beta), each to full relative accuracy."""
    trials = alpha + beta - 1
    if isinstance(ar, Ball):
        return np.frompyfunc(_ball_tails(ar, alpha, beta), 2, 2)(p, q)
    if ar is DOUBLE and trials > 60:
        near = p <= q
        return (
            where(near, special.betainc(alpha, beta, p), special.betaincc(beta, alpha, q)),
            where(near, special.betaincc(alpha, beta, p), special.betainc(beta, alpha, q)),
        )
    return at_least(alpha, trials, p, q), at_least(beta, trials, q, p)


@lru_cache(maxsize=32)
def _ball_tails(ar: Ball, alpha: int, beta: int) -> Callable[[Number, Number], tuple[Number, ...]]:
    """Sum the smaller tail as a polynomial in the odds, up to where its terms stop mattering."""
    from flint import arb, arb_poly

    trials = alpha + beta - 1

    def tail_sum(count: int) -> Callable[[Number, Number], Number]:
        odds, term, size = count / (trials + 1 - count), arb.bin_uiui(trials, count), 0.0
        terms = [term]
        for k in range(count, trials):
            size += math.log2(odds * (trials - k) / (k + 1))
            if size < -ar.bits - 20:
                break
            terms.append(terms[-1] * (trials - k) / (k + 1))
        series = arb_poly(terms)
        return lambda p, q: series(p / q) * p**count * q ** (trials - count)

    lower, upper, mean = tail_sum(alpha), tail_sum(beta), arb(alpha / (trials + 1))

    def tails(p: Number, q: Number) -> tuple[Number, ...]:
        if p < mean:
            small = lower(p, q)
            return small, 1 - small
        small = upper(q, p)
        return 1 - small, small

    return tails


def dirichlet_density(ar: Arithmetic, counts: Sequence[int], parts: Sequence[Values]) -> Values:
    """The density of Dirichlet(counts) at `parts`, which add up to 1."""
    total = sum(counts)
    if ar is not DOUBLE:
        density = ar.number(total).gamma() / math.prod(ar.number(k).gamma() for k in counts)
        factors = zip(counts, parts, strict=True)
        for count, part in sorted(factors, key=lambda factor: np.size(cast(Array, factor[1]))):
            density = density * part ** (count - 1)
        return density
    return exp(log_dirichlet(counts, parts))


def log_dirichlet(counts: Sequence[int], parts: Sequence[Values]) -> Values:
    """The logarithm of that density, in floats."""
    total = sum(counts)
    # Each part is measured against its mean, and the linear terms, which add up to 0, are taken
    # out: otherwise logarithms of size m would cancel and leave errors of m times the rounding.
    log = -_stirling(total) + (len(counts) - 1) * math.log(total)
    for count, part in zip(counts, parts, strict=True):
        ratio = part * (total / count)
        term = _stirling(count) - count * (ratio - 1)
        log = log + (term + (count - 1) * np.log(ratio) if count > 1 else term)
    return cast(Values, log)


def _stirling(k: int) -> float:
    """log(k^(k - 1) e^-k / Gamma(k))."""
    return -0.5 * math.log(2 * math.pi * k) - stirling(DOUBLE, k)
