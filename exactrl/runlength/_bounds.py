"""Proved bounds on a moment or a probability of a run length.

A `Proof` gives balls that are sure to hold the true values, however few digits it aims for. This
file raises that aim until a ball is narrow enough, and rounds its two ends outwards. The proofs
themselves are in `solvers/proofs`, and docs/proofs.md has their arguments.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, Any

from exactrl.numerics._arithmetic import Ball
from exactrl.numerics._checks import MAX_DIGITS, choice, integer
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._law import Kind, Law

if TYPE_CHECKING:
    from flint import arb

_MEASURES = ("mean", "var", "std", "moment", "pmf", "cdf", "sf")
_MAX_ORDER, _MAX_STEP = 50, 10**15
_SPARE_DIGITS = 5  # an ARL multiplies the error of one step, and is usually below 1e5
_ATTEMPTS = 6  # the aim can grow 32-fold
_GUARD_BITS = 64
_FLOAT_DIGITS = 14  # rounding outwards to floats adds up to 4e-16 to the relative gap
_FLOAT_RANGE = 1e-300, 1e300


class Proof(ABC):
    """Enclosures for one run length.

    Each method runs within `ar.active()`, and makes errors of about 10^-aim. A ball that it returns
    holds the true value. If it has no bound at this aim, it returns a ball that is not finite.
    """

    @abstractmethod
    def moments(self, ar: Ball, orders: Sequence[int]) -> list["arb"]:
        """E[T^r] for each of some orders, at which it is finite."""

    @abstractmethod
    def probability(self, ar: Ball, kind: Kind, step: int) -> "arb":
        """P(T = step), P(T <= step) or P(T > step), for a step of at least 1."""

    def is_finite(self, order: int) -> bool:
        """Whether E[T^order] is finite, decided with no rounding."""
        return True

    def is_constant(self) -> bool:
        """Whether T is known to have only one value, so that its variance is exactly 0."""
        return False


class NoProof(AccuracyError):
    """There is no proof for this case."""

    def __str__(self) -> str:
        return f"no bounds are proved {self.args[0]}: digits gives an estimate"


@singledispatch
def proof_of(law: Law) -> Proof:
    """The proof that serves a law. `solvers/proofs` registers the laws that have one."""
    raise NoProof(f"for this run length ({law.method})")


def proved_bounds(law: Law, digits: int, of: str, at: object, floats: bool) -> tuple[Any, Any]:
    """Two numbers around a figure, with a relative gap below 10^-digits.

    With `floats`, they are floats if those can hold them. Otherwise they are mpmath's numbers.
    """
    digits, of = integer("digits", digits, 1, MAX_DIGITS), choice("of", of, _MEASURES)
    if (at is None) != (of in ("mean", "var", "std")):
        raise ValueError(f"at must be {'given' if at is None else 'left out'} for {of}")
    floats = floats and digits <= _FLOAT_DIGITS
    if of in ("pmf", "cdf", "sf"):
        step, kind = integer("at", at, 1, _MAX_STEP), _as_kind(of)
        proof = proof_of(law)
        return _narrowed(lambda ar: proof.probability(ar, kind, step), digits, floats)
    order = integer("at", at, 1, _MAX_ORDER) if of == "moment" else 1 if of == "mean" else 2
    proof = proof_of(law)
    if not proof.is_finite(order):
        return math.inf, math.inf

    if of in ("var", "std") and proof.is_constant():
        return _narrowed(lambda ar: ar.number(0), digits, floats)

    def enclosure(ar: Ball) -> "arb":
        if of in ("mean", "moment"):
            return proof.moments(ar, [order])[0]
        first, second = proof.moments(ar, [1, 2])
        variance = second - first * first
        return variance.sqrt() if of == "std" else variance

    return _narrowed(enclosure, digits, floats)


def _as_kind(name: Any) -> Kind:
    return name


def _narrowed(enclosure: Callable[[Ball], "arb"], digits: int, floats: bool) -> tuple[Any, Any]:
    """The ends of the first enclosure that is narrow enough, as the aim rises."""
    # The radius is then under an eighth of the gap allowed, which leaves room to round outwards.
    bits = math.ceil(digits * math.log2(10)) + 4
    aim = digits + _SPARE_DIGITS
    for _ in range(_ATTEMPTS):
        ar = Ball(aim, digits, math.ceil(aim * math.log2(10)) + _GUARD_BITS)
        with ar.active():
            ball = enclosure(ar)
            accuracy = ball.rel_accuracy_bits() if ball.is_finite() else 0
            if accuracy >= bits:
                return _outwards(ball, max(bits + 8, 64), floats)
        if accuracy > 0:  # the ball shows how many digits are missing
            aim += math.ceil((bits - accuracy) * math.log10(2)) + 2
        else:
            aim *= 2
    raise NoProof(f"to {digits} digits, since the enclosure stays too wide")


def _outwards(ball: "arb", bits: int, floats: bool) -> tuple[Any, Any]:
    """The ends of a ball, with the lower rounded down and the upper rounded up."""
    from mpmath import libmp, mp

    low = libmp.from_man_exp(*map(int, ball.lower().man_exp()), bits, "f")
    high = libmp.from_man_exp(*map(int, ball.upper().man_exp()), bits, "c")
    if floats and (ball.is_zero() or _FLOAT_RANGE[0] < ball < _FLOAT_RANGE[1]):
        return libmp.to_float(low, rnd="f"), libmp.to_float(high, rnd="c")
    return mp.make_mpf(low), mp.make_mpf(high)
