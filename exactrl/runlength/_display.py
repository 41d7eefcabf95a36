"""What a notebook shows of a run length: the figures that are known already, or quickly had.

For any other figure it names the call that computes it. The run lengths are typed as `Any`, because
their own modules import this one.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from exactrl.numerics._allowance import if_quick
from exactrl.numerics._checks import has_symbols, is_sympy
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._wording import counted, rounded
from exactrl.plots._markup import (
    Markup,
    code,
    formula,
    heading,
    is_too_long,
    page,
    paragraph,
    table,
    text,
)

DIGITS = 4
"""The significant digits of a figure, so that the usual Shewhart chart shows its 370.4."""
TITLES = {
    "mean": "average run length (ARL)",
    "std": "standard deviation of the run length (SDRL)",
    "median": "median run length",
}
_SHORT_FORMULA = 80  # symbols, numbers and operations, which fill a line or two
_FAILED = "not available"
_LARGEST_WHOLE = 1e6  # a median up to this is shown in full

Row = tuple[str, Markup | str]


def quick_figure(compute: Callable[[], Any], call: str, *, whole: bool = False) -> Markup:
    """A figure if it is quick to compute, and otherwise the `call` that gives it."""
    try:
        value = if_quick(compute)
    except Exception as error:  # of any kind, since a user's own chart may be run
        return text(f"{_FAILED}: {error}")
    return text("call ", code(call)) if value is None else figure(value, call, whole=whole)


def figure(value: Any, call: str, *, whole: bool = False) -> Markup:
    """A number as a person would round it, or a short formula. A `whole` number stays whole."""
    if value == math.inf:
        return text("infinite")
    if is_sympy(value):
        is_long = is_too_long(value, _SHORT_FORMULA)
        return text("a long formula: see ", code(call)) if is_long else formula(value)
    if whole and value < _LARGEST_WHOLE:
        return text(f"{int(value):,}")
    return text(rounded(value, DIGITS))


def quick_rows(length: Callable[[], Any], call: str = "") -> dict[str, Markup]:
    """The main figures of the run length that `length` makes, and which `call` gives the user.

    Each has an allowance of its own. If the mean is not quick, the others are not tried.
    """
    made: list[Any] = []

    def mean() -> Any:
        found = length()
        value = found.mean()
        made.append(found)
        return value

    def other(name: str) -> Markup:
        return quick_figure(
            lambda: getattr(made[0], name)() if made else None,
            f"{call}{name}()",
            whole=name == "median",
        )

    rows = {"mean": quick_figure(mean, f"{call}mean()")}
    if rows["mean"].plain.startswith(_FAILED):
        return rows
    return rows | {name: other(name) for name in ("std", "median")}


def run_length_display(length: Any) -> Markup:
    """The ARL, the SDRL and the median. Those not yet computed are taken in floats, if quick."""
    precision, known = length._precision, length._known_figures()
    is_symbolic = any(map(has_symbols, getattr(precision.field, "generators", ())))
    shown = {name: text("call ", code(f"{name}()")) for name in TITLES}
    if is_symbolic:
        del shown["median"]  # a formula has none
    elif TITLES.keys() - known:
        shown = quick_rows(length._in_floats)
    shown |= {name: figure(x, f"{name}()", whole=name == "median") for name, x in known.items()}
    titles = TITLES | {"var": "variance of the run length"}
    rows: list[Row] = [(titles[name], value) for name, value in shown.items()]
    rows.append(("method", length.method))
    if precision.exact:
        rows.append(
            ("results", "exact formulas" if is_symbolic else "exact; any decimal here is rounded")
        )
    elif precision.digits:
        rows.append(("results", f"{counted(precision.digits, 'digit')}; those here are rounded"))
    return panel("Run length", rows)


def sample_display(sample: Any) -> Markup:
    """The same of simulated runs, with the standard error and any runs that were cut short."""
    law = sample._in_floats()  # which has each distinct length once, and gives no warning
    mean, sd = law.mean(), law.std()
    stderr = rounded(sd / math.sqrt(max(sample.reps - 1, 1)), 2)
    try:
        median = figure(sample.median(), "median()", whole=True)
    except AccuracyError:
        median = text("beyond the cap")
    rows: list[Row] = [
        (TITLES["mean"], f"{rounded(mean, DIGITS)}, with a standard error of {stderr}"),
        (TITLES["std"], rounded(sd, DIGITS)),
        (TITLES["median"], median),
        ("runs", f"{sample.reps:,}"),
    ]
    if sample.discarded:
        rows.append(("further runs that signalled before the change", f"{sample.discarded:,}"))
    cut_short = (
        f"{counted(sample.censored, 'run')} reached the cap of {counted(sample.cap, 'point')} "
        "without a signal, so the ARL and the SDRL are too low."
    )
    return panel("Simulated run length", rows, [cut_short] if sample.censored else [])


def panel(title: str, rows: Iterable[Row], sentences: Iterable[Markup | str] = ()) -> Markup:
    """A title, any sentences, and a table of named figures."""
    return page([heading(title), *map(paragraph, sentences), table((), rows)])
