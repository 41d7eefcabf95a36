"""Enclosures that several proofs need: of formulas, of normal chances, and of integrals."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

from flint import arb, ctx, fmpq

from exactrl.numerics._checks import is_sympy, real
from exactrl.processes._transformed import BITS
from exactrl.runlength._bounds import NoProof

_FUNCTIONS = ("exp", "log", "erf", "erfc", "sin", "cos", "atan")  # named alike in SymPy and flint
_TRUSTED_BITS = BITS - 400  # of a fraction that stands for an irrational constant of a distribution
Real: TypeAlias = fmpq | arb
"""A fraction where a number is known to be rational, and otherwise a ball around it."""


def rational(value: Any) -> Real:
    """A number or a SymPy expression, as a fraction if it is one. A float is the decimal typed.

    A distribution holds an irrational mean or variance as a fraction of `BITS` bits, so a fraction
    of about that length becomes a ball around itself.
    """
    if is_sympy(value) and not (value.is_Rational or value.is_Float):
        return enclosed(value)
    exact = value if isinstance(value, Fraction) else real("a number", value, any_size=True)
    found = fmpq(exact.numerator, exact.denominator)
    if exact.numerator.bit_length() < BITS // 2:
        return found
    return found * arb(1, arb(2) ** -_TRUSTED_BITS)


def times_root(x: Real, square: Fraction) -> Real:
    """x times the root of a fraction, which is rational if x is 0 or both factors are."""
    factor = rational(square)
    if isinstance(x, fmpq) and x == 0:
        return x
    if isinstance(factor, fmpq) and factor.p.is_square() and factor.q.is_square():
        return x * fmpq(factor.p.isqrt(), factor.q.isqrt())
    return x * arb(factor).sqrt()


def enclosed(value: Any) -> arb:
    """A ball around a number or a SymPy expression. A float is the decimal that was typed."""
    if isinstance(value, arb | int):
        return arb(value)
    if not is_sympy(value) or value.is_Rational or value.is_Float:
        exact = value if isinstance(value, Fraction) else real("a number", value, any_size=True)
        return arb(fmpq(exact.numerator, exact.denominator))
    name = type(value).__name__
    if name == "ComplexRootOf" and value.is_real:  # which SymPy narrows by exact bisection
        gap = Fraction(1, 2**ctx.prec)
        return enclosed(value.eval_rational(dx=gap)) + within(enclosed(gap))
    parts = [enclosed(part) for part in value.args]
    if name == "Add":
        return sum(parts, arb(0))
    if name == "Mul":
        return math.prod(parts, start=arb(1))
    if name == "Pow":
        return parts[0] ** parts[1]
    if name in _FUNCTIONS:
        return getattr(parts[0], name)()
    if name in ("Pi", "Exp1"):
        return arb.pi() if name == "Pi" else arb.const_e()
    raise NoProof(f"for a chance that depends on {value}")


def normal_cdf(z: Any) -> Any:
    """Phi of a real or a complex ball."""
    return (-z / arb(2).sqrt()).erfc() / 2


def normal_density(z: Any) -> Any:
    """phi of a real or a complex ball."""
    return (-z * z / 2).exp() / (2 * arb.pi()).sqrt()


def dirichlet_constant(counts: Sequence[int | Fraction]) -> arb:
    """The constant of the Dirichlet density with these parameters."""
    return enclosed(sum(counts)).gamma() / math.prod(enclosed(count).gamma() for count in counts)


def within(error: arb) -> arb:
    """A ball around all numbers whose size is at most `error`."""
    return arb(0, error.abs_upper()) if error.is_finite() else arb("nan")


def largest(values: Sequence[Any]) -> arb:
    """An upper bound on the size of some balls, which is not finite unless they all are."""
    if not all(value.is_finite() for value in values):
        return arb("nan")
    return max(value.abs_upper() for value in values)


def gauss_legendre(size: int, low: arb, high: arb) -> tuple[list[arb], list[arb]]:
    """Balls around the nodes and the weights of the Gauss-Legendre rule on an interval."""
    middle, half = (low + high) / 2, (high - low) / 2
    rule = _standard_rule(size, ctx.prec)
    return [middle + half * x for x, _ in rule], [half * w for _, w in rule]


@lru_cache(maxsize=256)
def _standard_rule(size: int, bits: int) -> list[tuple[arb, arb]]:
    return [arb.legendre_p_root(size, k, weight=True) for k in range(size)]


def gauss_error(size: int, rho: arb) -> arb:
    """The most by which a rule of two nodes or more misses an integral over (-1, 1).

    The integrand is analytic and at most 1 in size within the Bernstein ellipse whose semi-axes
    add up to rho (Trefethen 2013, Theorem 19.3).
    """
    return 64 / (15 * (rho * rho - 1) * rho ** (2 * size - 2))
