"""One printed number, judged at its own precision."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from fractions import Fraction
from typing import Self

from exactrl.numerics._checks import MAX_DIGITS, real

AGREES = "agrees"
_DOUBLE = Fraction(1, 10**10)  # the relative error that a float may have


@dataclass(frozen=True)
class Claim:
    """A value, None for infinity; the worth of its last digit; and how many digits it has."""

    value: Fraction | None
    unit: Fraction = Fraction(0)
    figures: int = 4
    suffix: str = ""

    @classmethod
    def of(cls, text: str, numeral: Callable[[str], str | None]) -> Self | None:
        """From a decimal, a percentage, a fraction or infinity. None for anything else."""
        if text.lower().lstrip("+") in ("inf", "infinite", "infinity", "∞"):
            return cls(None)
        ratio = re.fullmatch(r"(\d+)/([1-9]\d*)", text)
        if ratio:
            return cls(Fraction(int(ratio[1]), int(ratio[2])))
        suffix = "%" if text.endswith("%") else ""
        found = numeral(text.removesuffix("%").strip())
        if found is None:
            return None
        _, digits, exponent = Decimal(found).as_tuple()
        if len(digits) > MAX_DIGITS - 5 or abs(int(exponent)) > 10 * MAX_DIGITS:
            raise ValueError(f"{text:.20} has too many digits to be checked")
        scale = 100 if suffix else 1
        return cls(
            Fraction(found) / scale, Fraction(10) ** int(exponent) / scale, len(digits), suffix
        )

    def as_double(self) -> Self:
        """A long number as a claim to the accuracy that a float has here, and no more."""
        if self.value is None or self.figures <= 10:
            return self
        return replace(self, unit=2 * abs(self.value) * _DOUBLE, figures=8)

    @property
    def digits(self) -> int | None:
        """The digits to compute, if a float has too few."""
        return self.figures + 5 if self.figures > 8 else None

    def verdict(self, computed: object) -> str:
        if self.value is None or computed == math.inf:
            return AGREES if self.value is None and computed == math.inf else "wrong"
        right = real("the computed value", computed, any_size=True)
        gap = abs(right - self.value) - (abs(right) * _DOUBLE if isinstance(computed, float) else 0)
        if gap <= self.unit / 2:
            return AGREES
        return "last digit off" if gap <= 3 * self.unit / 2 else "wrong"

    def beside(self, computed: object) -> str:
        """The right value, with two more digits than were printed."""
        if computed == math.inf:
            return "inf"
        right = real("the computed value", computed, any_size=True) * (100 if self.suffix else 1)
        if self.value is not None and not self.unit and not isinstance(computed, float):
            return str(right)
        context = Context(prec=max(self.figures + 2, 6))
        return format(context.divide(right.numerator, right.denominator), "g") + self.suffix


def are_doubles(numerals: Iterable[str | None]) -> bool:
    """Whether the long numbers are floats written out in full, whose last digits claim nothing."""
    sizes = {text: len(Decimal(text).as_tuple().digits) for text in numerals if text}
    long = [text for text, size in sizes.items() if size > 10]
    return max(sizes.values(), default=0) > 15 and all(
        Decimal(text) == Decimal(repr(float(text))) for text in long
    )
