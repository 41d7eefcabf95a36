"""Comparisons and plain reference implementations that owe nothing to the library."""

import csv
import os
from decimal import Decimal
from pathlib import Path

import mpmath

ROOT = Path(__file__).parent.parent
LONG = bool(os.environ.get("EXACTRL_LONG"))


def effort(quick, long):
    """How many examples a costly property gets: more in `make test-long`."""
    return long if LONG else quick


def published(name):
    with (ROOT / "tables" / "published" / name).open() as file:
        return list(csv.DictReader(file))


def agrees(value, printed):
    """Whether a value rounds to the decimal that was printed."""
    with mpmath.workdps(150):
        unit = mpmath.mpf(10) ** Decimal(printed).as_tuple().exponent
        return abs(mpmath.mpf(value) - mpmath.mpf(printed)) <= unit / 2


def close(value, other, digits=10):
    """Whether two numbers have a relative difference of at most 10^-digits."""
    with mpmath.workdps(digits + 30):
        value, other = (
            mpmath.mpf(x.numerator) / x.denominator if hasattr(x, "denominator") else mpmath.mpf(x)
            for x in (value, other)
        )
        return value == other or abs(value / other - 1) <= mpmath.mpf(10) ** -digits


def satisfied(rule, zones):
    """Whether the last points, each -1, 0 or 1, satisfy a K-of-W rule or any of several."""
    for member in rule.split(","):
        k, _, w, *kind = member.split("-")
        window = list(zones[-int(w) :])
        counts = window.count(-1), window.count(1)
        if (max(counts) if kind == ["kl"] else sum(counts)) >= int(k):
            return True
    return False


def first_signal(rule, zones):
    return next((t for t in range(1, len(zones) + 1) if satisfied(rule, zones[:t])), None)
