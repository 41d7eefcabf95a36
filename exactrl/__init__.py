"""Run-length distributions of control charts, computed to a stated accuracy.

Make a chart from its constants, or have its limit designed. Then ask for its run length:

>>> import exactrl as rl
>>> chart = rl.EWMA.design(lam=0.1, arl0=370)
>>> round(chart.arl(shift=1), 2)
9.74

`chart.run_length()` gives the whole distribution, whose `explain()` says how it is computed.
`compare` sets charts side by side, `verify` checks a published table, `monitor` runs a chart on
data, and `simulate` simulates one. To write a chart of your own, see `help(rl.RecursiveChart)`.

The public interface is what this module lists in `__all__`. Everything below it is private.
"""

import scipy.special as _special  # noqa: F401 (it loads faster here than deep in the stack)

from exactrl.charts._base import Chart
from exactrl.charts._joint import Joint
from exactrl.charts._loading import load
from exactrl.charts.apley import ResidualEWMA
from exactrl.charts.classical import CUSUM, EWMA, Shewhart, ShiryaevRoberts
from exactrl.charts.directional import MDSE, MSEWMA, REWMA, HRMedian, hr_median
from exactrl.charts.everyday import monitor
from exactrl.charts.multivariate import MEWMA, Hotelling
from exactrl.charts.nonparametric import (
    COT,
    G1CUSUM,
    G1MCUSUM,
    GCUSUM,
    GMCUSUM,
    LAEWMA,
    NPMCUSUM,
    QLCUSUM,
    SCCOT,
    SSCUSUM,
    ZChart,
)
from exactrl.charts.precedence import Precedence, precedence_far
from exactrl.charts.recursive import (
    AdaptiveEWMA,
    AdaptiveShewhart,
    Crosier,
    DoubleEWMA,
    MovingAverage,
    RecursiveChart,
    RunSum,
    Synthetic,
)
from exactrl.charts.westgard import Westgard
from exactrl.monitoring._run import Change, Run, Signal
from exactrl.monitoring._stream import Stream
from exactrl.montecarlo._calibration import Calibration, calibrate
from exactrl.montecarlo._simulate import simulate
from exactrl.montecarlo._validate import CrossValidation, cross_validate
from exactrl.numerics._errors import (
    AccuracyError,
    CensoringWarning,
    DataWarning,
    DesignWarning,
    DistWarning,
    ExactrlWarning,
    FallbackWarning,
    TiesWarning,
)
from exactrl.processes._arma import ARMA
from exactrl.processes._cases import as_process
from exactrl.processes._dependent import VAR, ARMAProcess
from exactrl.processes._multivariate import (
    Mixed,
    Multistage,
    MultivariateGamma,
    MultivariateNormal,
    MultivariateT,
)
from exactrl.processes._process import IID, Process
from exactrl.reports._compare import compare
from exactrl.reports._comparison import Comparison
from exactrl.reports._curves import plot_arl
from exactrl.reports._table import table
from exactrl.reports._verify import verify
from exactrl.rules._order import Alternate, Trend
from exactrl.rules._parse import parse_rule
from exactrl.rules._patterns import Pattern, Scan
from exactrl.rules._rules import KOfW, Rule
from exactrl.rules._zones import Beyond
from exactrl.runlength._check import FormulaCheck
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._markov import MarkovChain
from exactrl.runlength._sample import SimulatedRunLength
from exactrl.runlength._waiting import waiting_time
from exactrl.solvers.phase1._conditional import ConditionalARL
from exactrl.solvers.proofs import proof_of as _proof_of  # noqa: F401 (it registers the proofs)
from exactrl.statistics._factors import c4, d2, d3

__version__ = "0.2.0"

__all__ = [
    "ARMA",
    "COT",
    "CUSUM",
    "EWMA",
    "G1CUSUM",
    "G1MCUSUM",
    "GCUSUM",
    "GMCUSUM",
    "IID",
    "LAEWMA",
    "MDSE",
    "MEWMA",
    "MSEWMA",
    "NPMCUSUM",
    "QLCUSUM",
    "REWMA",
    "SCCOT",
    "SSCUSUM",
    "VAR",
    "ARMAProcess",
    "AccuracyError",
    "AdaptiveEWMA",
    "AdaptiveShewhart",
    "Alternate",
    "Beyond",
    "Calibration",
    "CensoringWarning",
    "Change",
    "Chart",
    "Comparison",
    "ConditionalARL",
    "Crosier",
    "CrossValidation",
    "DataWarning",
    "DesignWarning",
    "DistWarning",
    "DoubleEWMA",
    "ExactrlWarning",
    "FallbackWarning",
    "FormulaCheck",
    "HRMedian",
    "Hotelling",
    "Joint",
    "KOfW",
    "MarkovChain",
    "Mixed",
    "MovingAverage",
    "Multistage",
    "MultivariateGamma",
    "MultivariateNormal",
    "MultivariateT",
    "Pattern",
    "Precedence",
    "Process",
    "RecursiveChart",
    "ResidualEWMA",
    "Rule",
    "Run",
    "RunLength",
    "RunSum",
    "Scan",
    "Shewhart",
    "ShiryaevRoberts",
    "Signal",
    "SimulatedRunLength",
    "Stream",
    "Synthetic",
    "TiesWarning",
    "Trend",
    "Westgard",
    "ZChart",
    "as_process",
    "c4",
    "calibrate",
    "compare",
    "cross_validate",
    "d2",
    "d3",
    "hr_median",
    "load",
    "monitor",
    "parse_rule",
    "plot_arl",
    "precedence_far",
    "simulate",
    "table",
    "verify",
    "waiting_time",
]
