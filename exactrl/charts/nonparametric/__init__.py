"""The charts of Li and Qiu (2020) and Xue and Qiu (2021), whose run lengths are simulated."""

from exactrl.charts.nonparametric._multivariate import G1MCUSUM, GMCUSUM, NPMCUSUM
from exactrl.charts.nonparametric._rivals import COT, LAEWMA, SCCOT, SSCUSUM, ZChart
from exactrl.charts.nonparametric._univariate import G1CUSUM, GCUSUM, QLCUSUM

__all__ = [
    "COT",
    "G1CUSUM",
    "G1MCUSUM",
    "GCUSUM",
    "GMCUSUM",
    "LAEWMA",
    "NPMCUSUM",
    "QLCUSUM",
    "SCCOT",
    "SSCUSUM",
    "ZChart",
]
