"""Judging Phase I by the limits that were estimated from it.

A sample of Phase I that is out of control widens the limits or moves them, so the user is told of
it. An EWMA or a CUSUM may smooth one wild value away, so each mean is also tested by itself.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from exactrl.files._alternatives import AdviceWarning, Alternative
from exactrl.files._samples import Samples
from exactrl.monitoring._diagnostics import outliers
from exactrl.monitoring._exclusions import names_for_exclude
from exactrl.monitoring._names import labels_of
from exactrl.monitoring._run import Run, Signal
from exactrl.numerics._errors import ExactrlWarning
from exactrl.numerics._silence import silenced
from exactrl.numerics._wording import label_in_words, spelled

OUTLIER_RATE = 0.05
"""The share of clean Phase I samples of normal data in which some mean is called an outlier."""
_MAX_NAMED = 12


def judged(run: Run[Any], chart: Any, phase1: Samples) -> Run[Any]:
    """The chart's run on these samples of Phase I, with the estimates that `run` has."""
    with silenced(ExactrlWarning):  # the run has given them
        past = chart.monitor(phase1, run._reference, **run._options)
    if chart._by_rules:
        return past
    numbers = outliers(run, phase1, OUTLIER_RATE).tolist()
    signals = [*past.signals, *(Signal(number, "outlier", (number,)) for number in numbers)]
    return replace(past, signals=tuple(sorted(signals)))


def suspects(past: Run[Any]) -> list[int]:
    """The samples beyond a limit, but not those that only follow a wild one, or only end a run."""
    wild = {signal.sample for signal in past.signals if signal.rule == "outlier"}
    if wild:
        return sorted(wild)
    lower = set(past.spread.signals) if past.spread else set()
    upper = {
        signal.sample for signal in past.signals if signal not in lower and len(signal.points) == 1
    }
    return sorted(upper | {signal.sample for signal in lower if upper.isdisjoint(signal.points)})


def warn_of_suspects(
    phase1: Samples, numbers: Sequence[int], excluded: Sequence[int], before: int
) -> None:
    """The numbers count from 1 in Phase I, which has so many samples of the data `before` it."""
    names = names_for_exclude(phase1, numbers[:_MAX_NAMED], before)
    shown = ", ".join(_in_words(phase1, numbers[:_MAX_NAMED], names))
    shown += " and others" if len(numbers) > _MAX_NAMED else ""
    problem = (
        f"Phase I is out of control at {len(numbers)} of its {len(phase1.index)} samples "
        f"({shown}), which the limits rest on; --exclude leaves out those that have a known cause"
    )
    exclude = [*names_for_exclude(phase1, excluded, before), *names]
    alternatives = [] if phase1.stages else [Alternative("to leave them out", {"exclude": exclude})]
    warnings.warn(AdviceWarning(problem, alternatives), stacklevel=6)


def _in_words(phase1: Samples, numbers: Sequence[int], names: Sequence[str]) -> list[str]:
    """The samples by their labels, and by number too where `exclude` needs that of its `names`."""
    labels = labels_of(phase1)
    if not labels:
        return list(names)
    own = [labels[at] for at in phase1.index.searchsorted(numbers)]
    return [
        label_in_words(label) + ("" if name == spelled(label) else f" at number {name}")
        for label, name in zip(own, names, strict=True)
    ]
