"""All that monitoring needs from a chart."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol


class Monitored(Protocol):
    """A chart: a dataclass, whose fields are what is saved of it."""

    _name: ClassVar[str]
    _grouped: ClassVar[bool]
    """Whether a sample is n rows of several variables."""

    @property
    def monitor(self) -> Callable[..., Any]:
        """Takes data, reference data and options to a `Run`."""

    def _arl0(self) -> float | None:
        """The in-control ARL, if it is known."""

    def _parameters(self) -> dict[str, Any]:
        """The design, as the columns that reports show."""


def require_restart(chart: Monitored) -> None:
    """Raise if the chart cannot start again in the middle of a series."""
    if hasattr(chart, "model") or chart._name == "sc-cot":
        raise ValueError(
            f"{chart._name} cannot be reset: it predicts each value from those before, and would "
            "take the end of Phase I for them. The G-CUSUM and the G-MCUSUM can be"
        )
