"""What the reader is told: the user's options, and what the chart needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

from exactrl.numerics._checks import choice, integer, one_of

Takes = Literal["single values", "samples", "subgroups", "variables", "events", "items"]
"""What a chart takes. Samples are of one size, which may be 1; subgroups may differ in size, but
need a spread. Events and defective items are counted."""


@dataclass(frozen=True)
class Needs:
    """What a chart needs of a table, which often leaves it only one sensible reading."""

    takes: Takes = "samples"
    chart: str = ""
    n: float | None = None
    """The size of a sample, if the user gave one."""
    sizes: bool = False
    """Whether each count needs a size."""
    dates: bool = False
    """Whether a column of distinct dates is to label samples that have no other labels."""
    levels: bool = False
    """Whether a column may say which control level each row's value is of."""

    @property
    def counts(self) -> bool:
        return self.takes in ("events", "items")

    @property
    def one_column(self) -> bool:
        return self.counts or self.takes == "single values"


@dataclass(frozen=True)
class ReadOptions:
    """The options of `monitor` that say how to read a table, under their public names."""

    value: str | Sequence[str] | None = None
    sample: str | None = None
    size: str | None = None
    stage: str | None = None
    level: str | None = None
    means: str | None = None
    ranges: str | None = None
    sds: str | None = None
    where: Sequence[str] = ()
    skip: int | None = None
    footer: int | None = None
    transpose: bool = False
    row_order: str | None = None
    repeats: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    # The rest is what was found in an earlier table, for a later one that may be too short to tell.
    like: Sequence[str] = ()
    """The names of the columns of data."""
    levels: Sequence[str] = ()
    """The names of the control levels, in order."""
    newest_first: bool = False
    skipped: Sequence[str] | None = None
    """The first cells of the rows that `skip` left out. It is applied again only to such rows."""
    footed: Sequence[str] | None = None
    """The same for `footer`."""

    def __post_init__(self) -> None:
        for name in ("skip", "footer"):
            if getattr(self, name) is not None:
                self.__dict__[name] = integer(name, getattr(self, name), 0)
        words = {
            "row_order": ("file", "reversed", "time", "label"),
            "repeats": ("merge", "separate"),
        }
        for name, allowed in words.items():
            if getattr(self, name) is not None:
                self.__dict__[name] = choice(name.replace("_", "-"), getattr(self, name), allowed)
        one_of(value=self.value, means=self.means)
        if bool(self.means) != bool(one_of(ranges=self.ranges, sds=self.sds)):
            raise ValueError("means goes with ranges for xbar-r, and with sds for xbar-s")

    @classmethod
    def following(cls, earlier: Mapping[str, Any], given: Mapping[str, Any]) -> Self:
        """The options for a later table: those that are given, and else those of the earlier."""
        superseded = {"skipped"} if "skip" in given else set()
        superseded |= {"footed"} if "footer" in given else set()
        if given.keys() & {"value", "means"}:
            superseded |= {"value", "means", "ranges", "sds", "like"}
        known = {field.name for field in fields(cls)} - superseded
        return cls(**{name: earlier[name] for name in known & earlier.keys()} | dict(given))

    def to_remember(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        pairs = ((field.name, getattr(self, field.name), field.default) for field in fields(self))
        return {name: value for name, value, default in pairs if value != default}

    @property
    def value_names(self) -> list[str]:
        """The columns of values, on the understanding that commas part their names."""
        names = self.value.split(",") if isinstance(self.value, str) else self.value or ()
        return [name.strip() for name in names]

    @property
    def column_names(self) -> list[str]:
        """Every column that is asked for by name, which helps to find the header."""
        named = self.sample, self.size, self.stage, self.level, self.means, self.ranges, self.sds
        names = [*self.value_names, *filter(None, named)]
        return [name for name in names if not name.isdecimal()]
