"""What a command has to show for itself."""

from collections.abc import Callable
from dataclasses import dataclass

from exactrl.charts._base import Chart
from exactrl.monitoring._run import Run
from exactrl.reports._formats import Report


@dataclass(frozen=True)
class CommandResult:
    """A result for scripts, and the same for a person."""

    report: Report
    """What goes to standard output."""
    sentences: Callable[[], list[str]]
    """Gives the closing lines of standard error, which only the format `table` has."""
    made: Chart | Run | None = None
    """What `--save` keeps."""
