"""The wording of numbers is in `numerics`, where run lengths can use it too."""

from exactrl.numerics._wording import SPOKEN_DIGITS, as_decimal, counted, listed, rounded

__all__ = ["SPOKEN_DIGITS", "as_decimal", "counted", "listed", "rounded"]
