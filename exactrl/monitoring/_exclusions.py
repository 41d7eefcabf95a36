"""Which samples a user means by `exclude`, and Phase I without them."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from exactrl.files._samples import Samples
from exactrl.numerics._errors import DataWarning
from exactrl.numerics._wording import spelled


def excluded_numbers(
    names: Iterable[object], phase1: Samples | None, data: Samples
) -> tuple[int, ...]:
    """The numbers of the samples with these names. Those of a separate Phase I count from 0 down.

    A name is looked for in Phase I first. It is a label, or else a place, counted from 1 at the
    first sample of Phase I. Places do not serve where some label is a number, since the two could
    be confused.
    """
    wanted = set(map(spelled, names))
    found: set[int] = set()
    before, example = 0, ""
    parts = [part for part in (phase1, data) if part is not None]
    by_place = _has_default_index(parts[0])
    for part in parts:
        if not wanted:
            break
        labels = [] if by_place and part.row_numbers else list(map(spelled, part.labels or ()))
        places = list(map(str, (part.index + before).tolist()))
        numbers = (part.index - part.count if part is phase1 else part.index).tolist()
        if part.row_numbers:
            _warn_of_confusion(wanted, labels, places)
        for known in [labels] if any(map(str.isdecimal, labels)) else [labels, places]:
            pairs = zip(numbers, known, strict=False)
            found |= {number for number, name in pairs if name in wanted}
            wanted -= set(known)
        before, example = part.count, (labels or places)[0]
    if wanted:
        raise ValueError(
            f"exclude names {min(wanted)!r}, but no complete sample has that label: they are like "
            f"{example!r}"
        )
    return tuple(sorted(found))


def without_excluded(phase1: Samples, excluded: Sequence[int], before: int) -> Samples:
    """Phase I, numbered as if the excluded samples had never been there.

    `before` is what must be added to its numbers to give those of `excluded`.
    """
    is_excluded = np.isin(phase1.index + before, excluded)
    if is_excluded.all():
        raise ValueError("no sample of Phase I is left to estimate from")
    used = phase1.take(np.flatnonzero(~is_excluded))
    index = used.index - np.cumsum(is_excluded)[~is_excluded]
    return replace(used, index=index, count=used.count - int(is_excluded.sum()))


def names_for_exclude(samples: Samples, numbers: Sequence[int], before: int) -> list[str]:
    """What to call the samples with these numbers, which have so many others `before` them."""
    places = [str(number + before) for number in numbers]
    labels = [] if _has_default_index(samples) else list(map(spelled, samples.labels or ()))
    names = [labels[at] for at in samples.index.searchsorted(numbers)] if labels else places
    unclear = len(set(labels)) < len(labels) or any("," in name for name in names)
    return places if unclear and not any(map(str.isdecimal, labels)) else names


def _has_default_index(samples: Samples) -> bool:
    """Whether the labels are pandas' 0, 1, 2 and so on, which the user did not choose."""
    return samples.row_numbers and samples.labels == (samples.index - 1).tolist()


def _warn_of_confusion(wanted: set[str], labels: list[str], places: list[str]) -> None:
    """A slice or a selection of a table keeps pandas' numbers, which look like places."""
    possible = wanted.intersection(places)
    for label, place in zip(labels, places, strict=False):
        if label in possible and label != place:
            warnings.warn(
                f"exclude takes {label} as a label of the index, which is sample {place}; to count "
                "samples from 1, give the data with reset_index(drop=True)",
                DataWarning,
                stacklevel=5,
            )
            return
