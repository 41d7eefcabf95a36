"""What the studies share: their command line, and the page of results with its verdicts."""

import argparse
import itertools
import json
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from _limits import Curve, Limit
from _rounds import Resampled, Rng, Rounds
from _verdicts import (
    CELL_VERDICTS,
    CLAIM_VERDICTS,
    POST_HOC,
    Estimate,
    as_limit,
    at_every_shift,
    no_worse,
    rounded,
    shown,
    verdict,
)
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import exactrl as rl
from exactrl.numerics._types import Floats

T = TypeVar("T")
CASES = ("I", "II", "III", "IV")
RESULTS = Path(__file__).parent / "results"
ROUNDS = 24  # a standard error from so many is itself good to 15%
NOISE = (
    f"Each simulated figure pools at least {ROUNDS} independent rounds. Its standard error, in "
    "brackets, comes from resampling whole rounds and repeating every later step. So it counts "
    "the noise of the runs, of the Phase I samples, of the limit and of any tuned constant."
)


def _options(about: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--full", action="store_true", help="the long setting")
    parser.add_argument("--into", type=Path, help="the folder for results")
    parser.add_argument("--keep", type=Path, help="a file of finished rounds, to resume from")
    parser.add_argument(
        "--extend",
        action="store_true",
        help="record twice the rounds, for the next run, of the parts whose verdicts are near",
    )
    return parser.parse_args()


class Study:
    """Run with --full for the results in simulate/results; otherwise it is a quick trial.

    The file NAME_rounds.json, beside a page, records the parts that have more rounds than usual.
    """

    def __init__(self, script: str, about: str | None) -> None:
        options = _options(about)
        self.full: bool = options.full
        self.name = Path(script).stem
        self.folder: Path | None = options.into or (RESULTS if self.full else None)
        self.cases = CASES[: self.size(4, 1)]
        self._extends: bool = options.extend
        self._record = f"{self.name}_rounds.json"
        places = [self.folder, RESULTS if self.full else None]
        records = [place / self._record for place in places if place]
        counts = next((json.loads(file.read_text()) for file in records if file.exists()), {})
        setting = f"{self.name}, {self.size('full', 'quick')}"
        self.rounds = Rounds(setting, self.size(ROUNDS, 2), counts, options.keep)
        self._text = ""
        self._undecided: set[str] = set()
        self._missed: set[str] = set()
        self._cells: dict[str, Counter[str]] = {}
        self._claims: dict[str, Counter[str]] = {}
        for category in (rl.FallbackWarning, rl.CensoringWarning, rl.DesignWarning):
            warnings.simplefilter("ignore", category)  # the pages say what these would
        self.say(f"# {about}")

    def size(self, full: T, quick: T) -> T:
        return full if self.full else quick

    def limit(self, row: Floats, in_control: Resampled) -> Limit:
        """The limit with the target ARL0. A full study fails if a pilot's row has missed it."""
        limit = Limit(row, in_control)
        if self.full and not limit.is_inside():
            self._missed |= in_control.parts
        return limit

    def calibrated(
        self,
        label: str,
        part: str,
        room: float,
        pilot: Callable[[float, Rng], Any],
        one_round: Callable[[Floats, Rng], Any],
    ) -> list[tuple[Limit, Resampled]]:
        """For each of some charts, its limit and its ARLs there, of which the first is the ARL0.

        `pilot` gives the charts' rows of limits, with so much room, and `one_round` their ARLs
        along those rows. If a row misses its limit, the part is done again with more room.
        """
        while True:
            rows = np.atleast_2d(self.rounds.once(f"pilot, {label}", partial(pilot, room)))
            found = self.rounds.pooled(f"{part}, {label}", partial(one_round, rows))
            shape = len(found.values), len(rows), -1, rows.shape[1]
            found = replace(found, values=found.values.reshape(shape))
            limits = [Limit(row, found[i, 0]) for i, row in enumerate(rows)]
            if not self.full or all(limit.is_inside() for limit in limits):
                return [(limit, limit.read(found[i])) for i, limit in enumerate(limits)]
            label, room = f"{label}, wider", room * 1.2

    def say(self, text: str) -> None:
        print(text, end="\n\n", flush=True)
        self._text += text + "\n\n"

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.say("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))

    def judged(self, group: str, ours: Estimate, theirs: Estimate) -> list[str]:
        """The published figure, ours and the verdict, which is counted under `group`."""
        is_computed = not ours.parts and not ours.error
        ours = rounded(ours)
        word = verdict(ours, theirs)
        self._cells.setdefault(group, Counter())[word] += 1
        if word == "inconclusive" and verdict(_sharper(ours), theirs) != word:
            self._undecided |= ours.parts
        figure = shown(ours).split()[0] + " (computed)" if is_computed else shown(ours)
        return [f"{theirs.value:g} ({theirs.error:g})", figure, word]

    def compare(
        self,
        group: str,
        label: str,
        printed: Mapping[Any, Sequence[tuple[float, float]]],
        ours: Callable[[Any, str], tuple[Estimate, Estimate]],
    ) -> None:
        """A published table, given as {row: [(ARL, standard error) in each case]}, beside ours.

        `ours` gives the ARL and the limit for a row and a case.
        """
        rows = []
        for key, row in printed.items():
            for case, theirs in zip(self.cases, row, strict=False):
                arl, limit = ours(key, case)
                rows.append(
                    [key, case, as_limit(limit), *self.judged(group, arl, Estimate(*theirs))]
                )
        self.table([label, "case", "limit", "paper", "exactrl", "verdict"], rows)

    def readings(
        self,
        printed: Mapping[str, Sequence[tuple[float, float]]],
        others: Mapping[tuple[str, str], Callable[[str], tuple[Estimate, Estimate]]],
    ) -> None:
        """Other readings of Table 1, given as {(chart, reading): case -> ARL and limit}."""
        rows = {f"{name}: {reading}": (name, reading) for name, reading in others}
        self.compare(
            "Table 1, other readings",
            f"reading, {POST_HOC}",
            {row: printed[name] for row, (name, _) in rows.items()},
            lambda row, case: others[rows[row]](case),
        )

    def figure(
        self,
        number: int | str,
        caption: str,
        shifts: Sequence[float],
        panels: Mapping[str, Mapping[str, Curve]],
        claims: Iterable[tuple[Sequence[str], str, str]],
    ) -> None:
        """ARL curves, given as {case: {label: curve}}, as a picture, as figures and as verdicts.

        A claim is that, in some cases, one curve is no worse than another.
        """
        self.say(f"## Figure {number}: {caption}")
        file = f"{self.name}_{number}.png"
        if self.folder:
            _picture(shifts, panels).savefig(self.folder / file, dpi=80)
        self.say(f"![Figure {number}]({file})")
        curves = [(case, *each) for case, panel in panels.items() for each in panel.items()]
        self.table(
            ["case", "curve", *(f"{shift:g}" for shift in shifts)],
            [[case, label, *map(shown, curve.arls.estimates())] for case, label, curve in curves],
        )
        notes = list(dict.fromkeys(note for *_, curve in curves for note in curve.notes))
        self.table(
            ["case", "curve", *notes],
            [
                [case, label, *(curve.notes.get(note, "") for note in notes)]
                for case, label, curve in curves
            ],
        )
        rows = [
            [case, f"{a} is no worse than {b}", *self._claim(number, shifts, panel[a], panel[b])]
            for (cases, a, b), (case, panel) in itertools.product(claims, panels.items())
            if case in cases
        ]
        if rows:
            header = ["case", "the paper's text implies", "is not so at", "is undecided at"]
            self.table([*header, "verdict"], rows)

    def _claim(
        self, figure: Any, shifts: Sequence[float], first: Curve, second: Curve
    ) -> list[str]:
        """The shifts at which a claim fails, those at which it is undecided, and its verdict."""
        points = (map(rounded, curve.arls.estimates()) for curve in (first, second))
        pairs = list(zip(*points, strict=True))
        words = [no_worse(a, b) for a, b in pairs]
        word = at_every_shift(words)
        self._claims.setdefault(f"Figure {figure}", Counter())[word] += 1
        sharper = at_every_shift([no_worse(_sharper(a), _sharper(b)) for a, b in pairs])
        if word == "inconclusive" and sharper != word:
            self._undecided |= first.arls.parts | second.arls.parts
        where = [
            ", ".join(f"{shift:g}" for shift, at in zip(shifts, words, strict=True) if at == kind)
            for kind in ("does not hold", "inconclusive")
        ]
        return [*where, word]

    def _count_verdicts(self) -> None:
        if self._cells or self._claims:
            self.say("## Counts of verdicts")
        for kind, groups, words in (
            ("cells", self._cells, CELL_VERDICTS),
            ("claims", self._claims, CLAIM_VERDICTS),
        ):
            rows = [
                [group, counts.total(), *(counts[word] for word in words)]
                for group, counts in groups.items()
            ]
            if rows:
                self.table(["where", kind, *words], rows)

    def finish(self) -> None:
        """Close the page and write it, and record more rounds if they were asked for."""
        self._count_verdicts()
        if any(count > ROUNDS for count in self.rounds.counts.values()):
            self.say(
                "Some parts were given more rounds after a look at their verdicts, up to "
                f"{max(self.rounds.counts.values())} in all; `{self._record}` lists them. Each "
                "further look adds to the chance of a wrong verdict, which is under 1% at one look."
            )
        self.say(f"Made by `python simulate/{self.name}.py{' --full' * self.full}`.")
        if self.folder:
            (self.folder / f"{self.name}.md").write_text(self._text.rstrip() + "\n")
        if self.folder and self._extends:
            doubled = {label: 2 * self.rounds.count(label) for label in self._undecided}
            record = json.dumps(self.rounds.counts | doubled, indent=0, sort_keys=True)
            (self.folder / self._record).write_text(record + "\n")
        if self._missed:
            raise SystemExit(f"the limit is outside the pilot's row in {sorted(self._missed)}")


def _sharper(estimate: Estimate) -> Estimate:
    """The estimate as it would be, unmoved, after four times the rounds."""
    return estimate._replace(error=estimate.error / 2)


def _picture(shifts: Sequence[float], panels: Mapping[str, Mapping[str, Curve]]) -> Figure:
    """A panel of curves for each case, with bars of two standard errors."""
    high = math.ceil(len(panels) / 2)
    figure = Figure(figsize=(10, 3.5 * high), layout="constrained")
    for ax, (case, curves) in zip(figure.subplots(high, 2).flat, panels.items(), strict=False):
        for i, (label, curve) in enumerate(curves.items()):
            values, errors, _ = zip(*curve.arls.estimates(), strict=True)
            style = {"marker": "os^vDPX*"[i], "linestyle": ("-", "--", ":", "-.")[i % 4]}
            # No line crosses the shift 0, where the ARL is far above its neighbours.
            x, y, error = np.insert([shifts, values, errors], np.searchsorted(shifts, 0), np.nan, 1)
            ax.errorbar(x, y, 2 * error, label=label, markersize=4, elinewidth=0.7, **style)
        title = f"Case {case}" if case in CASES else case
        ax.set(title=title, xlabel="shift", ylabel="ARL, ± 2 standard errors", yscale="log")
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ax.yaxis.set_major_formatter("{x:g}")
        ax.locator_params(axis="x", nbins=5)
    for unused in figure.axes[len(panels) :]:
        unused.remove()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
