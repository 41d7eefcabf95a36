"""The expected ARL over a distribution of shifts, and designs that make it least.

With F the distribution of the shift, the expected ARL is the integral of ARL(shift) dF(shift). A
range stands for the uniform distribution. Any other continuous law is integrated over its normal
score z = ndtri(F(shift)), in which both a long tail and an infinite density become smooth. The
quadrature is QUADPACK's adaptive Gauss-Kronrod rule, whose own estimate of its error is checked.
"""

import itertools
import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from exactrl.numerics._checks import choice, constant
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats

ShiftRange: TypeAlias = tuple[float, float]
DESIGN_STARTS = ("zero", "conditional", "cyclical")

_TOLERANCE = 3e-11  # of the quadrature, which leaves room for the ARLs' own errors within 1e-10
_LAST_SCORE = 8.5  # beyond it a law has 1e-17 of its mass
_MAX_PIECES = 200
_MAX_ATOMS = 10_000  # of a discrete law, each of which costs an ARL
_MAX_SEARCHED = 3  # constants; the cost of a search grows steeply with their number
_SCAN = 7  # trial values of each constant, lest the search begin beside a lesser minimum
_UNMET = 1e3  # stands for the log ARL of constants that cannot meet the target


def shift_range(name: str, given: Any) -> ShiftRange:
    """A lower and a higher shift, from a pair or from text such as "0.5 2"."""
    ends = re.split(r"[,:\s]+", given.strip("()[] ")) if isinstance(given, str) else given
    if np.shape(ends) != (2,):
        raise ValueError(f"{name} must be a range of shifts, such as (0.5, 2), not {given!r}")
    low, high = (float(constant(name, end)) for end in ends)
    if not low < high:
        raise ValueError(f"{name} must be a lower and then a higher shift, not {given!r}")
    return low, high


def is_law(shifts: object) -> bool:
    """Whether this is one of SciPy's distributions, of the older kind or the newer."""
    return hasattr(shifts, "ppf") or hasattr(shifts, "icdf")


def shift_quantile(shifts: Any, level: float) -> float:
    """A quantile of a range or of a law."""
    if is_law(shifts):
        return float((getattr(shifts, "ppf", None) or shifts.icdf)(level))
    low, high = shift_range("shifts", shifts)
    return low + level * (high - low)


def mean_over(arl: Callable[[float], float], shifts: Any) -> float:
    """The mean of a function of the shift, over a range or a SciPy distribution."""
    arl = cache(arl)
    if not is_law(shifts):
        low, high = shift_range("shifts", shifts)
        return _integral(arl, low, high, 0) / (high - low)
    atoms = _atoms(shifts)
    if atoms is not None:
        pairs = zip(atoms.tolist(), shifts.pmf(atoms), strict=True)
        return math.fsum(chance * arl(shift) for shift, chance in pairs if chance > 0)
    upper_quantile = getattr(shifts, "isf", None) or shifts.iccdf

    def weighted(z: float) -> float:
        shift = shift_quantile(shifts, ndtr(z)) if z < 0 else float(upper_quantile(ndtr(-z)))
        return arl(shift) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    mean = _integral(weighted, -_LAST_SCORE, _LAST_SCORE, ndtri(shifts.cdf(0)))
    if max(weighted(-_LAST_SCORE), weighted(_LAST_SCORE)) > _TOLERANCE * mean:
        raise AccuracyError(
            "the expected ARL rests on the far tail of the shifts, where the chart is very slow, "
            "and may be infinite: give a law with bounds"
        )
    return mean


def _atoms(law: Any) -> Floats | None:
    """The values of a discrete law, or None for a continuous one."""
    median = shift_quantile(law, 0.5)
    if math.isnan(median):
        raise ValueError("shifts is a distribution whose parameters are not valid")
    if not hasattr(law, "pmf") or not law.pmf(median) > 0:
        return None
    low, high = law.support()
    listed = getattr(getattr(law, "dist", law), "xk", None)
    if listed is not None:
        return np.asarray(listed + (low - listed.min()), dtype=float)
    if not high - low < _MAX_ATOMS:
        raise ValueError(f"a discrete law of shifts may have at most {_MAX_ATOMS:,} values")
    return np.arange(low, high + 1, dtype=float)


def _integral(function: Callable[[float], float], low: float, high: float, peak: float) -> float:
    """The integral, split where the shift is 0, since the ARL has a narrow peak there."""
    from scipy.integrate import quad

    infinite = []

    def finite(x: float) -> float:
        value = function(x)
        if value == math.inf:
            infinite.append(x)
        return 0 if infinite else value

    splits = [peak] if low < peak < high else None
    total, _, _, *complaint = quad(
        finite, low, high, (), True, 0, _TOLERANCE, _MAX_PIECES, points=splits
    )
    if infinite:
        return math.inf
    if complaint:
        raise AccuracyError("the expected ARL does not reach 10 digits, and may be infinite")
    return float(total)


def shifts_to_detect(for_shift: Any, sided: str = "two") -> Any:
    """`for_shift` as one number or a range, which a chart with these sides must be able to see."""
    is_range = np.ndim(for_shift) > 0 or (isinstance(for_shift, str) and " " in for_shift.strip())
    shifts = shift_range("for_shift", for_shift) if is_range else constant("for_shift", for_shift)
    low, high = shifts if isinstance(shifts, tuple) else (shifts, shifts)
    if low == high == 0 or (sided == "upper" and low < 0) or (sided == "lower" and high > 0):
        raise ValueError(f"for_shift must be one that sided={sided!r} can detect, not {for_shift}")
    return shifts


def design_start(start: str, for_shift: object) -> str:
    """The state from which a design is to be quickest."""
    start = choice("start", start, DESIGN_STARTS)
    if start != "zero" and for_shift is None:
        raise ValueError("start goes with for_shift: the in-control target is for the zero state")
    return start


def delay_at(chart: Any, shifts: Any, **conditions: Any) -> float:
    """The ARL at one shift, or the expected ARL over a range."""
    measure = chart.expected_arl if isinstance(shifts, tuple) else chart.arl
    return float(measure(shifts, **conditions))


def searched_ranges(search: Mapping[str, Any] | str) -> dict[str, ShiftRange]:
    """The range of each constant, from a dict or from text such as "k=0.1:1.5 w=1:3"."""
    if isinstance(search, str):
        search = dict(word.partition("=")[::2] for word in search.split())
    if not isinstance(search, Mapping) or not 1 <= len(search) <= _MAX_SEARCHED:
        raise ValueError(
            f"search must give the ranges of 1 to {_MAX_SEARCHED} constants, as in "
            "{'k': (0.1, 1.5)}, or in the command k=0.1:1.5"
        )
    try:
        return {name: shift_range(name, ends) for name, ends in search.items()}
    except ValueError:
        raise ValueError(f"search needs a lower and a higher end for each, not {search}") from None


def quickest_design(
    designed: Callable[[dict[str, Any]], Any],
    delay: Callable[[Any], float],
    ranges: Mapping[str, ShiftRange],
    whole: set[str],
) -> Any:
    """The chart with the least delay, among those designed for constants within their ranges.

    Every value of a constant in `whole` is tried. The others are scanned on a coarse grid, whose
    best point is then improved by Brent's method, or for several by that of Nelder and Mead.
    """
    from scipy.optimize import minimize, minimize_scalar

    reals = [name for name in ranges if name not in whole]
    counted = {x: range(math.ceil(ranges[x][0]), math.floor(ranges[x][1]) + 1) for x in whole}
    if not 0 < math.prod(map(len, counted.values())) <= _MAX_PIECES:
        raise ValueError(f"search must cover from 1 to {_MAX_PIECES} sets of whole numbers")
    refusals: list[Exception] = []

    def log_delay(values: Any, fixed: dict[str, int]) -> float:
        constants = dict(zip(reals, map(float, np.ravel(values)), strict=True)) | fixed
        try:
            return min(math.log(delay(designed(constants))), _UNMET)
        except (ValueError, AccuracyError) as error:
            refusals.append(error)
            return _UNMET

    found = []
    bounds = [ranges[name] for name in reals]
    for numbers in itertools.product(*counted.values()):
        fixed = dict(zip(counted, numbers, strict=True))
        grid = itertools.product(*(np.linspace(*ends, _SCAN) for ends in bounds))
        least, best = min((log_delay(point, fixed), point) for point in grid)
        found.append((least, best, numbers))
        if least == _UNMET or not reals:
            continue
        if len(reals) == 1:
            ((low, high),) = bounds
            step = (high - low) / (_SCAN - 1)
            near = max(best[0] - step, low), min(best[0] + step, high)
            options = {"xatol": 1e-5 * (high - low)}
            better = minimize_scalar(log_delay, bounds=near, args=(fixed,), options=options)
        else:
            options = {"xatol": 1e-3, "fatol": 1e-7}
            better = minimize(
                log_delay, best, (fixed,), "Nelder-Mead", bounds=bounds, options=options
            )
        # The minimum is flat, so more than four digits of its place would mean nothing.
        rounded = np.clip([float(f"{x:.4g}") for x in np.ravel(better.x)], *np.transpose(bounds))
        found.append((log_delay(rounded, fixed), tuple(rounded), numbers))
    least, best, numbers = min(found)
    if least == _UNMET:
        raise refusals[0] if refusals else ValueError("no chart in search detects for_shift")
    return designed(dict(zip([*reals, *counted], [*map(float, best), *numbers], strict=True)))
