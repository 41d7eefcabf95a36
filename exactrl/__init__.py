"""Run-length distributions of control charts, computed to a stated accuracy.

The public interface is what this module lists in `__all__`. Everything below it is private.
"""

from exactrl.charts._base import Chart
from exactrl.charts._run import Run, Signal
from exactrl.charts.precedence import ConditionalARL, Precedence
from exactrl.numerics._errors import (
    AccuracyError,
    DataWarning,
    DesignWarning,
    ExactrlWarning,
    TiesWarning,
)
from exactrl.reports._table import table
from exactrl.rules._parse import parse_rule
from exactrl.rules._rules import KOfW, Rule
from exactrl.runlength._distribution import RunLength

__version__ = "0.1.0"

__all__ = [
    "AccuracyError",
    "Chart",
    "ConditionalARL",
    "DataWarning",
    "DesignWarning",
    "ExactrlWarning",
    "KOfW",
    "Precedence",
    "Rule",
    "Run",
    "RunLength",
    "Signal",
    "TiesWarning",
    "parse_rule",
    "table",
]
