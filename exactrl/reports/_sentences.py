"""A run length's record, and a design's, in sentences. They use only figures already computed."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR
from numbers import Real
from typing import Any

import numpy as np

from exactrl.charts._base import Chart
from exactrl.charts._over_shifts import shifts_to_detect
from exactrl.monitoring._summary import simulated
from exactrl.numerics._wording import SPOKEN_DIGITS, as_decimal, counted, listed, rounded
from exactrl.reports._formats import Record
from exactrl.reports._records import telling_constants

_CONSTANT_DIGITS = 4
"""Those of a design's constants, which then give its ARL to a few parts in a thousand."""
_STARTS = {
    "conditional": "from the conditional steady state",
    "cyclical": "from the cyclical steady state",
    "worst": "from the worst state that the chart can reach",
}


def about_run_length(chart: Chart, conditions: Mapping[str, Any], record: Record) -> list[str]:
    """The sentences for a `chart_record` under these arguments of `run_length`."""
    change = _change(conditions)
    opening = f"After {change}" if change else "In control"
    setting = ", ".join([opening, *_setting(chart, conditions)])
    event = "a signal" if change else "a false alarm"
    sentences = [f"{setting}, {_expectation(event, chart._unit, record)}."]
    if "arl_at_least" in record:
        sentences.append(_proof(record["arl_at_least"], record["arl_at_most"]))
    return sentences


def about_design(
    chart: Chart, target: Mapping[str, Any], conditions: Mapping[str, Any], record: Record
) -> list[str]:
    """The sentences for the chart that was designed with the arguments `target`."""
    chosen = [f"{name} = {_constant(value)}" for name, value in _chosen(chart, target).items()]
    sentences = [f"Use {listed(chosen)}."] if chosen else []
    sentences += about_run_length(chart, conditions, record)
    if "guarantee" in target:
        share = rounded(100 * float(record["guarantee"]), _CONSTANT_DIGITS)
        least = counted(rounded(target.get("arl0", 370), _CONSTANT_DIGITS), chart._unit)
        sentences.append(f"For {share}% of Phase I data sets, the average is at least {least}.")
    if target.get("for_shift") is not None:
        sentences.append(_delay(chart, target, record))
    return [" ".join(sentences[:2]), *sentences[2:]]


def _chosen(chart: Chart, target: Mapping[str, Any]) -> Record:
    """The constants that the design found, and not those that it was told."""
    found = {
        name: value
        for name, value in telling_constants(chart).items()
        if value != target.get(name) and value not in ((), -math.inf)
    }
    for name in target.keys() - {"limits", *chart._chosen_among}:
        found.pop(name, None)  # it may have been spelled in another way
    for name in chart._chosen_among:
        if np.size(target.get(name, ())) == 1:
            found.pop(name, None)
    if "limits" in found and getattr(chart, "rules", "we1") == "we1":  # L places no other line
        found.pop("L", None)
    return {name: value for name, value in found.items() if name not in ("p", "mean")}


def _constant(value: object) -> str:
    """A constant as it could be typed again."""
    if isinstance(value, tuple | list):
        if len(value) > 8:  # a limit for each point
            return f"{_constant(value[0])} at first and {_constant(value[-1])} in the end"
        return ",".join(map(_constant, value))
    if isinstance(value, str | int) or value is None:
        return "none" if value is None else str(value)
    number = float(as_decimal(value))
    if number == float(f"{number:g}"):  # as on a lattice, where rounding could change the chart
        return f"{number:g}"
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e15 else f"{number:.{_CONSTANT_DIGITS}g}"


def _amount(value: Any) -> str:
    """A condition that the user gave: one number, or one for each variable."""
    parts = [rounded(each, _CONSTANT_DIGITS) for each in np.ravel(np.asarray(value, object))]
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def _change(conditions: Mapping[str, Any]) -> str:
    """What has happened to the process; nothing if it is in control."""
    changes = []
    if conditions.get("after") is not None:
        changes.append(f"a change to {conditions['after']} data")
    if np.any(conditions.get("shift", 0)):
        changes.append(f"a shift of {_amount(conditions['shift'])}")
    if conditions.get("scale", 1) != 1:
        changes.append(f"a change of scale by a factor of {_amount(conditions['scale'])}")
    if conditions.get("drift"):
        changes.append(f"the onset of a drift of {_amount(conditions['drift'])} a sample")
    return listed(changes)


def _setting(chart: Chart, conditions: Mapping[str, Any]) -> list[str]:
    """The other conditions, each as a phrase."""
    phrases, law = [], conditions.get("process", conditions.get("dist", "normal"))
    if law != "normal":
        phrases.append(f"{'starting from' if 'after' in conditions else 'with'} {law} data")
    if conditions.get("start") in _STARTS:
        phrases.append(_STARTS[conditions["start"]])
    if conditions.get("tau"):
        quiet = counted(int(conditions["tau"]), chart._unit)
        phrases.append(f"following {quiet} without a signal")
    if isinstance(conditions.get("reference"), Real):
        phase1 = counted(int(conditions["reference"]), f"Phase I {chart._unit}")
        phrases.append(f"with estimates from {phase1}")
    if conditions.keys() & {"limits", "levels"}:
        phrases.append("given these limits")
    elif chart._averages_over_limits:
        phrases.append("over all reference samples")
    if conditions.get("states"):
        phrases.append("in the Brook-Evans approximation")
    return phrases


def _expectation(event: str, unit: str, record: Record) -> str:
    """When the event is to be expected. A figure that could not be computed is None."""
    arl, median = record["arl"], record.get("median")
    if median == math.inf:
        return f"at least half of the time {event} never comes"
    within = None if median is None else counted(rounded(median), unit)
    if arl is None or arl == math.inf:
        average = "could not be computed" if arl is None else "is infinite"
        half = f", but half of the time it comes within {within}" if within else ""
        return f"the average wait for {event} {average}{half}"
    words = f"expect {event} after {counted(rounded(arl), unit)} on average"
    if "stderr" in record:
        return f"{words} {simulated(record)}"
    remarks = [f"give or take {rounded(record['error'], 2)}"] if _is_rough(record) else []
    remarks += [] if median is None else [f"median {rounded(median)}"]
    words += f" ({'; '.join(remarks)})" if remarks else ""
    if record.get("ats") is not None and record["ats"] != math.inf:
        words += f", which take {counted(rounded(record['ats']), 'unit')} of time"
    return words


def _is_rough(record: Record) -> bool:
    """Whether the ARL's error could change its last spoken digit."""
    arl, error = as_decimal(record["arl"]), as_decimal(record.get("error") or 0)
    return bool(error) and (2 * error).adjusted() > arl.adjusted() - SPOKEN_DIGITS


def _proof(low: str, high: str) -> str:
    """The proved bounds, rounded outwards so that they stay true."""
    if low == "inf":
        return "The average is proved to be infinite."
    digits = SPOKEN_DIGITS + 2
    low, high = rounded(low, digits, ROUND_FLOOR), rounded(high, digits, ROUND_CEILING)
    if low == high:
        return f"The average is proved to be {low}."
    return f"The average is proved to lie between {low} and {high}."


def _delay(chart: Chart, target: Mapping[str, Any], record: Record) -> str:
    """How soon a design finds the shifts for which it was made."""
    shifts = shifts_to_detect(target["for_shift"])
    if isinstance(shifts, tuple):
        change, arl = f"between {_amount(shifts[0])} and {_amount(shifts[1])}", "expected_arl"
    else:
        change, arl = f"of {_amount(shifts)}", "arl_at_shift"
    phrases = [f"After a shift {change}"]
    phrases += [_STARTS[target["start"]]] if target.get("start") in _STARTS else []
    phrases += ["with known parameters"] if "reference" in target else []
    return f"{', '.join(phrases)}, {_expectation('a signal', chart._unit, {'arl': record[arl]})}."
