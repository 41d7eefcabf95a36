"""Which of the samples that a run is resumed with it has already seen.

A file that has grown, or that holds the last few weeks, repeats samples. Resuming must count each
once, and drop none that is new. Samples are matched by their identifiers, if those are distinct,
and else as a sequence that goes over the end of the earlier one again. A match is believed if the
identifiers go on from the earlier ones or are dates, or if chance would hardly repeat the values.
Where that leaves two readings, the user is asked for `overlap`.
"""

import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Literal, NoReturn

import numpy as np

from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._order import timelines
from exactrl.files._samples import Samples, identity
from exactrl.numerics._checks import choice
from exactrl.numerics._errors import DataWarning
from exactrl.numerics._types import Bools, Floats, Ints
from exactrl.numerics._wording import label_in_words

OVERLAPS = {
    "replace": "if they are the same samples, corrected",
    "keep": "if they are the same samples, and the saved values stand",
    "new": "if they are new samples",
}
Doubt = Literal["believe", "ask", "disbelieve"]
"""What to do about a match that may be chance. The user who gave `overlap` has said that there is
one; a table may have grown, but a bare array is most often of new values."""
_SURE, _DOUBTFUL = math.log(1e-4), math.log(1e-2)
"""Logs of the chance that new samples would repeat the values: beyond belief, and suspicious."""
_DIGITS = 11
"""Means and ranges are the same to so many digits, however their sums were ordered."""


@dataclass(frozen=True)
class _Sequence:
    """All the samples, with the incomplete ones as rows of NaN. A name is "" if it is not known."""

    values: Floats
    names: list[str]

    @classmethod
    def of(cls, parts: Sequence[Samples], scale: Floats) -> "_Sequence":
        values = np.full((sum(part.count for part in parts), len(scale)), np.nan)
        names, before = np.full(len(values), "", object), 0
        for part in parts:
            at = before + part.index - 1
            values[at] = np.round(part.values / scale, _DIGITS) + 0.0  # which makes -0.0 into 0.0
            names[at] = _names(part) or ""
            for number, name in part.gaps.items():
                names[before + number - 1] = name
            before += part.count
        return cls(values, names.tolist())

    @property
    def complete(self) -> Bools:
        return ~np.isnan(self.values[:, 0])

    def tokens(self) -> list[bytes]:
        return self.values.view(f"V{self.values[0].nbytes}").ravel().tolist()


@dataclass(frozen=True)
class _Match:
    """The positions of later samples, and of the earlier ones that they may be."""

    later: Ints
    earlier: Ints
    is_sure: bool
    """Whether the names alone show that they are."""

    @classmethod
    def at(cls, offset: int, length: int, is_sure: bool = False) -> "_Match":
        return cls(np.arange(length), offset + np.arange(length), is_sure)


def continued(
    phase1: Samples | None, before: Samples, later: Samples, overlap: str | None
) -> Samples:
    """The samples so far, followed by those of the later ones that are new.

    The later ones may repeat a separate Phase I too, which is never changed.
    """
    if overlap is not None and choice("overlap", overlap, list(OVERLAPS)) == "new":
        return before.followed_by(later)
    if before.labels is None and before.read_with and "sample" not in later.read_with:
        later = replace(later, labels=None)  # dates that are distinct only in so short a file
    parts = [before]
    if phase1 is not None:
        phase1 = _in_samples_of(phase1, before.values.shape[1])
    if phase1 is not None and _comes_before(phase1, before):
        parts = [phase1, before]
    scale = np.abs(np.concatenate([part.values for part in parts])).max(axis=0)
    scale = np.where(scale > 1e-100, scale, 1)
    old, new = _Sequence.of(parts, scale), _Sequence.of([later], scale)
    first = len(old.values) - before.count  # the position of the first of `before`
    doubt: Doubt = "believe" if overlap else "ask" if later.read_with else "disbelieve"
    match = _find_match(old, new, first, doubt)
    if match is None:
        return before.followed_by(later)
    compared = old.complete[match.earlier] & new.complete[match.later]
    differ = compared & (old.values[match.earlier] != new.values[match.later]).any(axis=1)
    if differ.any() and overlap is None:
        overlap = _when_values_differ(old, new, match, differ, compared)
    if overlap == "new":
        return before.followed_by(later)
    filled = ~old.complete[match.earlier] & new.complete[match.later]
    updated = (filled | (differ & (overlap == "replace"))) & (match.earlier >= first)
    _warn_of_seen(new, match, int(updated.sum()), int(((differ | filled) & ~updated).sum()))
    before = _updated(before, match.earlier[updated] - first + 1, later, match.later[updated] + 1)
    return before.followed_by(_without(later, match.later + 1))


def _in_samples_of(phase1: Samples, width: int) -> Samples:
    """A Phase I of single rows, as the subgroups that it makes if it comes again."""
    if phase1.values.shape[1] == width or phase1.values.size % width:
        return phase1
    values = phase1.values.reshape(-1, width)
    return Samples(values, np.arange(1, len(values) + 1), None, len(values))


def _comes_before(phase1: Samples, data: Samples) -> bool:
    """Whether both may be parts of one file, unlike files that each number their samples from 1."""
    if phase1.values.shape[1] != data.values.shape[1]:
        return False
    names = _names(data)
    return set(_names(phase1)).isdisjoint(names) or not _are_distinct(names)


def _names(samples: Samples) -> list[str]:
    names = samples.identifiers
    if not names:
        return []
    stages = samples.stages
    return list(map(identity, names, stages) if stages else map(identity, names))


def _are_distinct(names: Sequence[str]) -> bool:
    known = list(filter(None, names))
    return len(set(known)) == len(known)


def _are_dates(names: Sequence[str]) -> bool:
    known = [name.rpartition("\t")[2] for name in names[:200] if name]
    return bool(known) and timelines(known)[1]


def _find_match(old: _Sequence, new: _Sequence, first: int, doubt: Doubt) -> _Match | None:
    """By names where they tell, and else by values. `first` is the position of Phase II."""
    if not (any(old.names) and any(new.names)):
        return _believed(old, new, _by_values(old, new), doubt)
    if _are_distinct(old.names):
        match = _by_names(old, new, first)
        if match and doubt == "ask" and _may_have_started_again(old, new, match):
            _ask(
                f"all {len(match.later)} samples have the labels and values of earlier ones",
                "keep",
                "new",
            )
    else:
        match = _by_repeating_names(old, new, doubt)
    if match and (match.is_sure or _agreeing(old, new, match).any()):
        return match
    # The rows may have been numbered again, or their dates be written in another way.
    repeated = _by_values(old, new)
    if repeated and _log_chance(old, repeated) < _SURE:
        ours, theirs = (
            [x.names[at] for at in y[:200]]
            for x, y in ((old, repeated.earlier), (new, repeated.later))
        )
        if match or _are_same_dates(ours, theirs):
            return repeated
        _warn(f"{len(repeated.later)} samples repeat earlier values, but are labelled as new")
    return match


def _by_names(old: _Sequence, new: _Sequence, first: int) -> _Match | None:
    """Each later sample with the earlier one of its name. A name that comes twice is new again."""
    places = {name: at for at, name in enumerate(old.names) if name}
    # Earlier releases saved no name for an incomplete sample, which is then known by its place.
    nameless = {at for at in np.flatnonzero(~old.complete).tolist() if not old.names[at]}
    pairs: dict[int, int] = {}
    for at, name in enumerate(new.names):
        following = pairs.get(at - 1, -2 if at else -1) + 1
        if name in places:
            pairs[at] = places.pop(name)
        elif following in nameless and np.isnan(new.values[at, 0]):
            pairs[at] = following
    match = _Match(np.array(list(pairs), int), np.array(list(pairs.values()), int), False)
    in_phase1 = match.earlier < first
    if not (_agreeing(old, new, match) & in_phase1).any() and not _are_dates(old.names):
        match = _Match(match.later[~in_phase1], match.earlier[~in_phase1], False)  # it has its own
    if not len(match.later):
        return None
    return replace(match, is_sure=_are_dates([new.names[at] for at in match.later[:200]]))


def _may_have_started_again(old: _Sequence, new: _Sequence, match: _Match) -> bool:
    """Whether labels such as 1 to 5 may have come again, with values that agree by chance."""
    same = len(match.later) == len(new.names) > 1 and bool(_agreeing(old, new, match).all())
    return (
        same and not match.is_sure and match.earlier[0] == 0 and _log_chance(old, match) > _DOUBTFUL
    )


def _by_repeating_names(old: _Sequence, new: _Sequence, doubt: Doubt) -> _Match | None:
    """Names may fill several rows in turn, as days do, or come round, as weekdays do."""
    runs = [name for name, _ in groupby(old.names) if name]
    if _are_distinct(runs):
        found = _longest_overlap(old.names, new.names)
        if found and len(set(new.names[: found[1]])) > 1:
            return _Match.at(*found, is_sure=_are_dates(runs))
    tokens = (list(zip(x.names, x.tokens(), strict=True)) for x in (old, new))
    found = _longest_overlap(*tokens)
    match = _Match.at(*found) if found else _from_the_top(old, new)
    return _believed(old, new, match, doubt)


def _by_values(old: _Sequence, new: _Sequence) -> _Match | None:
    end = int(np.flatnonzero(old.complete)[-1]) + 1  # what was incomplete at the end may have grown
    found = _longest_overlap(old.tokens()[:end], new.tokens())
    from_top = _from_the_top(old, new)
    if found is None or (from_top and len(from_top.later) > found[1]):
        return from_top
    offset, length = found
    return _Match.at(
        offset, min(len(new.values), len(old.values) - offset) if offset + length == end else length
    )


def _from_the_top(old: _Sequence, new: _Sequence) -> _Match | None:
    """The same file again, if it has had a few corrections or gaps filled in."""
    match = _Match.at(0, min(len(old.values), len(new.values)))
    agreeing = _agreeing(old, new, match)
    mostly = agreeing.sum() >= 0.8 * old.complete[match.earlier].sum()
    believable = _log_chance(old, replace(match, earlier=match.earlier[agreeing]))
    slips = len(agreeing) - agreeing.sum()
    return match if mostly and believable + slips * math.log(len(agreeing)) < _SURE else None


def _longest_overlap(
    earlier: Sequence[Hashable], later: Sequence[Hashable]
) -> tuple[int, int] | None:
    """Where the later ones begin among the earlier, and how many go on alike to the end of either.

    This is the search of Knuth, Morris and Pratt (1977), whose time is linear.
    """
    borders, length = [0] * len(later), 0
    for at in range(1, len(later)):
        while length and later[at] != later[length]:
            length = borders[length - 1]
        length += later[at] == later[length]
        borders[at] = length
    within, length = None, 0
    for at, token in enumerate(earlier):
        while length and (length == len(later) or token != later[length]):
            length = borders[length - 1]
        length += token == later[length]
        if length == len(later):
            within = at + 1 - length, length
    return within or ((len(earlier) - length, length) if length else None)


def _agreeing(old: _Sequence, new: _Sequence, match: _Match) -> Bools:
    ours, theirs = old.values[match.earlier], new.values[match.later]
    return ((ours == theirs) | (np.isnan(ours) & np.isnan(theirs))).all(axis=1)


def _log_chance(old: _Sequence, match: _Match) -> float:
    """That of drawing the matched values from all the earlier ones, at any place they might be.

    A value that repeats the one before it is as likely as any repeat, since a gauge may stick.
    """
    values, total = old.values[old.complete], 0.0
    matched = old.values[match.earlier[old.complete[match.earlier]]]
    for column, drawn in zip(values.T[:30], matched.T, strict=False):
        distinct, counts = np.unique(column, return_counts=True)
        shares = counts[distinct.searchsorted(drawn)] / len(column)
        repeats = (np.diff(drawn, prepend=np.nan) == 0) * np.mean(
            np.diff(column, prepend=np.nan) == 0
        )
        total += np.log(np.maximum(shares, repeats)).sum()
    anchored = not len(matched) or match.earlier[-1] >= np.flatnonzero(old.complete)[-1]
    return total + (0 if anchored else math.log(len(values)))


def _believed(old: _Sequence, new: _Sequence, match: _Match | None, doubt: Doubt) -> _Match | None:
    """The match, if chance would hardly give it. Of a suspicious one, it asks or warns."""
    if match is None or doubt == "believe":
        return match
    if len(match.later) < 2:
        return None
    log_chance, count = _log_chance(old, match), len(match.later)
    if log_chance < _SURE:
        return match
    is_everything = count == len(old.values)
    problem = f"the first {count} samples repeat earlier ones, which may be chance"
    if doubt == "ask" and (is_everything or log_chance < _DOUBTFUL):
        _ask(problem, "keep", "new")
    if is_everything and count > 3:
        _warn(f"{problem}; they are taken as new, unless overlap is 'keep'")
    return None


def _when_values_differ(
    old: _Sequence, new: _Sequence, match: _Match, differ: Bools, compared: Bools
) -> str:
    """What `overlap` must be, if only one of its values is sensible."""
    first = int(match.later[differ][0])
    label = new.names[first].rpartition("\t")[2]
    name = label_in_words(label) if new.names[first] else f"number {first + 1}"
    agreeing = replace(match, earlier=match.earlier[compared & ~differ])
    if not match.is_sure and compared.sum() > 1 and differ.sum() > 0.8 * compared.sum():
        _warn(
            f"{differ.sum()} label(s) came before with other values, first {name}; they "
            "are taken for new samples"
        )
        return "new"
    is_same_file = len(agreeing.earlier) and (match.is_sure or _log_chance(old, agreeing) < _SURE)
    if is_same_file and match.earlier[differ].tolist() == [len(old.values) - 1]:
        return "replace"  # the last sample was not finished when the run was saved
    _ask(
        f"{len(match.later)} sample(s) seem to have come before, but {differ.sum()} had other "
        f"values, first {name}",
        *OVERLAPS,
    )


def _are_same_dates(ours: Sequence[str], theirs: Sequence[str]) -> bool:
    def readings(names: Sequence[str]) -> set[tuple[Any, ...]]:
        lines, dated = timelines([name.rpartition("\t")[2] or "-" for name in names])
        return {tuple((x[0] % 100, *x[1:5]) for x in line) for line in lines if dated}

    return bool(readings(ours) & readings(theirs))


def _ask(problem: str, *overlaps: str) -> NoReturn:
    raise UnsettledDataError(problem, [Alternative(OVERLAPS[x], {"overlap": x}) for x in overlaps])


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=6)


def _warn_of_seen(new: _Sequence, match: _Match, updated: int, ignored: int) -> None:
    name = new.names[match.later[0]].rpartition("\t")[2]
    message = f"left out {len(match.later)} of {len(new.names)} samples as already seen"
    if name:
        message += f", first {name!r}"
    if updated:
        message += f"; {updated} of them had other values or none before, and now have these"
    if ignored:
        message += f"; {ignored} had other values before, which stand"
    late = match.later[-1] + 1 - len(match.later)
    if late:
        message += f"; {late} new one(s) that come before or among them were put last"
    _warn(message)


def _without(samples: Samples, numbers: Ints) -> Samples:
    """The samples less those with these numbers, which are in order, and numbered again."""
    kept = samples.take(np.flatnonzero(~np.isin(samples.index, numbers)))
    gone = set(numbers.tolist())
    gaps = {
        number - int(numbers.searchsorted(number)): name
        for number, name in samples.gaps.items()
        if number not in gone
    }
    index = kept.index - numbers.searchsorted(kept.index)
    return replace(kept, index=index, count=samples.count - len(numbers), gaps=gaps)


def _updated(before: Samples, numbers: Ints, later: Samples, sources: Ints) -> Samples:
    """The earlier samples, with those of these numbers replaced by the later of those."""
    if not len(numbers):
        return before
    kept = before.take(np.flatnonzero(~np.isin(before.index, numbers)))
    taken = replace(later.take(later.index.searchsorted(sources)), index=numbers, gaps={})
    both = replace(kept, count=0).followed_by(taken)
    gaps = {number: name for number, name in before.gaps.items() if number not in numbers}
    return replace(both.take(np.argsort(both.index)), count=before.count, gaps=gaps)
