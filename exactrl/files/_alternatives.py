"""What is said when data have two readings, or would suit another chart.

Each way forward is an `Alternative`: the options that lead to it. Python shows them as arguments,
and the command as whole commands, so that advice can be tested by following it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from exactrl.numerics._errors import DataWarning


@dataclass(frozen=True)
class Alternative:
    """`options` replace those that were given. None takes one away, and "chart" names a chart."""

    purpose: str
    """Words that can begin a sentence, as "to leave it out" can."""
    options: Mapping[str, Any]

    def as_arguments(self) -> str:
        arguments = ", ".join(
            f"no {name}" if value is None else f"{name}={value!r}"
            for name, value in self.options.items()
        )
        return f"{self.purpose}, give {arguments}"


class _WithAlternatives(Exception):
    """A problem and the ways forward, which the command prints apart."""

    def __init__(self, problem: str, alternatives: Sequence[Alternative] = ()) -> None:
        super().__init__(problem, alternatives)
        self.problem, self.alternatives = problem, alternatives

    def __str__(self) -> str:
        ways = "; ".join(each.as_arguments() for each in self.alternatives)
        return f"{self.problem}: {ways}" if ways else self.problem


class UnsettledDataError(_WithAlternatives, ValueError):
    """The data cannot be charted until the user has chosen among the alternatives."""


class AdviceWarning(_WithAlternatives, DataWarning):
    """The data were charted, but one of the alternatives may serve better."""
