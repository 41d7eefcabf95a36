"""What a sample is called wherever a person reads of it.

A sample goes by its label. One without a label goes by its number, counted from 1 in its own phase,
or in stages from the top of the data. The index that pandas gives by default is no label.

The runs are typed as `Any`, because the module of `Run` imports this one.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from exactrl.files._samples import Samples
from exactrl.numerics._wording import quoted, spelled


def labels_of(samples: Samples) -> Sequence[object] | None:
    """The labels that the user chose, if there are any."""
    return None if samples.row_numbers else samples.labels or None


def names_of(run: Any, numbers: Iterable[int]) -> list[str]:
    """The names of the samples that have these numbers in a run, or in its run on Phase I."""
    numbers, labels = list(numbers), labels_of(run._samples)
    if labels:
        return [spelled(labels[at]) for at in run.index.searchsorted(numbers)]
    return [str(number + run._offset) for number in numbers]


def called(run: Any, number: int) -> str:
    """A sample as a sentence has it, such as "sample 37", with whatever tells it from others."""
    (name,), labels = names_of(run, [number]), labels_of(run._samples)
    at, unit = int(run.index.searchsorted(number)), run.chart._unit
    words = f"{unit} {quoted(name)}"
    if not labels and has_phase1_apart(run):
        words = f"Phase II {words}"
    if labels and labels.count(labels[at]) > 1:
        words += f" (number {number})"
    stages = run._samples.stages
    return f"{words} in stage {quoted(stages[at])}" if stages else words


def has_phase1_apart(run: Any) -> bool:
    """Whether other samples come before the one that the run numbers 1."""
    is_apart = run._reference is not None and run._samples.in_reference is None
    return is_apart and not run._samples.stages
