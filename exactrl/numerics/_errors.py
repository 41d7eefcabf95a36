"""The library's exceptions and warning categories."""


class AccuracyError(ArithmeticError):
    """A result cannot be given to the accuracy that was promised for it."""


class TooLarge(AccuracyError, ValueError):
    """A chain or a lattice, or the work on it, is past a stated limit."""


class ExactrlWarning(UserWarning):
    """The base of every warning that exactrl issues."""


class TiesWarning(ExactrlWarning):
    """Tied data undermine a result that holds for continuous distributions."""


class DesignWarning(ExactrlWarning):
    """A design meets its target only formally, or a table has no design to show."""


class DataWarning(ExactrlWarning):
    """Part of the data was left out."""


class Imprecise(AccuracyError):
    """The arithmetic at hand is too short for this result; a longer one may do.

    Private: `Precision.compute` answers it by trying again with more digits.
    """


class CensoringWarning(ExactrlWarning):
    """Simulated runs reached their cap, so a mean is too low."""


class FallbackWarning(ExactrlWarning):
    """Phase I cannot bear all that the chart would estimate from it."""
