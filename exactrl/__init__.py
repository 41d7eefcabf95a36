"""Run-length distributions of control charts, computed to a stated accuracy.

The public interface is what this module lists in `__all__`. Everything below it is private.
"""

from exactrl.charts._base import Chart
from exactrl.charts._run import Run, Signal
from exactrl.charts.precedence import ConditionalARL, Precedence
from exactrl.charts.recursive import CUSUM, EWMA, ResidualEWMA
from exactrl.charts.shewhart import Shewhart
from exactrl.numerics._errors import (
    AccuracyError,
    DataWarning,
    DesignWarning,
    ExactrlWarning,
    TiesWarning,
)
from exactrl.processes._arma import ARMA
from exactrl.reports._table import table
from exactrl.rules._order import Alternate, Trend
from exactrl.rules._parse import parse_rule
from exactrl.rules._patterns import Pattern, Scan
from exactrl.rules._rules import KOfW, Rule
from exactrl.rules._zones import Beyond
from exactrl.runlength._check import FormulaCheck
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._markov import MarkovChain
from exactrl.runlength._waiting import waiting_time

__version__ = "0.1.0"

__all__ = [
    "ARMA",
    "CUSUM",
    "EWMA",
    "AccuracyError",
    "Alternate",
    "Beyond",
    "Chart",
    "ConditionalARL",
    "DataWarning",
    "DesignWarning",
    "ExactrlWarning",
    "FormulaCheck",
    "KOfW",
    "MarkovChain",
    "Pattern",
    "Precedence",
    "ResidualEWMA",
    "Rule",
    "Run",
    "RunLength",
    "Scan",
    "Shewhart",
    "Signal",
    "TiesWarning",
    "Trend",
    "parse_rule",
    "table",
    "waiting_time",
]
