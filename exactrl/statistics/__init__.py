"""What a chart plots, the law of that point, and the estimates from Phase I.

A `Statistic` turns a sample into one number and gives that number's `PointLaw`, which is all that a
solver sees. Each statistic has a module: `_mean` and `_spread` for measurements, `_exponential` for
times, `_poisson`, `_binomial` and `_negative_binomial` for counts, and `_sign`, `_signed_rank` and
`_exceedance` for distribution-free charts.
`_estimators` has the estimators of sigma, each of whose laws is a `SigmaLaw`.

Importing this package imports all its modules, which registers each statistic under its name.
"""

import importlib as _importlib
import pkgutil as _pkgutil

for _module in _pkgutil.iter_modules(__path__):
    _importlib.import_module(f"{__name__}.{_module.name}")
