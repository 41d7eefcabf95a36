"""The percentiles of the conditional ARL0 that `monitor` shows beside a chart with estimates."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from exactrl.charts.classical._phase1 import Phase1, averaged
from exactrl.solvers._scheme import PREVIEW_DIGITS
from exactrl.solvers.phase1._conditional import ConditionalARL

PERCENTILES = {"arl0_p10": 0.1, "arl0_p50": 0.5, "arl0_p90": 0.9}
"""Those of the conditional ARL0 that `monitor` shows, by their keys."""
# With fewer samples than this the conditional ARL is so widely spread that only so many digits of
# its percentiles come quickly.
_SMALL_REFERENCE, _SMALL_REFERENCE_DIGITS = 20, 3
_ROUGHEST = 1.7  # decimal places of log(ARL), which give two digits of the ARL to about a unit


@lru_cache(maxsize=256)  # stages are often of one size
def percentiles(chart: Any, phase1: Phase1) -> dict[str, Any]:
    """The percentiles of the conditional ARL0 that `monitor` shows, to the digits had quickly."""
    statistic, scheme, points = chart._when_in_control()
    scheme, digits = scheme.for_preview(points)
    if phase1.m < _SMALL_REFERENCE:
        digits = min(digits, _SMALL_REFERENCE_DIGITS)
    rough = digits + 1 if digits > PREVIEW_DIGITS else _ROUGHEST
    law = averaged(statistic, scheme, points, 1, replace(phase1, rough=rough))
    arls = ConditionalARL(law).ppf([*PERCENTILES.values()])
    return {key: float(f"{arl:.{digits}g}") for key, arl in zip(PERCENTILES, arls, strict=True)}
