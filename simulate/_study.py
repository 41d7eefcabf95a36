"""What the studies share: their two settings, random streams, and the page of results."""

import argparse
import itertools
import json
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from _verdicts import POST_HOC, Estimate, beside, judged, no_worse, shown
from matplotlib.figure import Figure

import exactrl as rl

T = TypeVar("T")
Rng = np.random.Generator
Design = Callable[[Any, Rng], Any]
SEED = 2026
CASES = ("I", "II", "III", "IV")


class Study:
    """Run with --full for the results in simulate/results; otherwise it is a quick trial."""

    def __init__(self, script: str, about: str | None) -> None:
        parser = argparse.ArgumentParser(description=about)
        parser.add_argument("--full", action="store_true", help="the long setting")
        parser.add_argument("--into", type=Path, help="the folder for results")
        parser.add_argument("--keep", type=Path, help="a file of finished parts, to resume from")
        options = parser.parse_args()
        self.full: bool = options.full
        self.name = Path(script).stem
        self.folder = options.into or (Path(script).parent / "results" if self.full else None)
        self.cases = CASES[: self.size(4, 1)]
        self._text = ""
        self._file: Path | None = options.keep
        self._parts = (
            json.loads(options.keep.read_text()) if self._file and self._file.exists() else {}
        )
        self.rng = np.random.default_rng(SEED)
        for category in (rl.FallbackWarning, rl.CensoringWarning, rl.DesignWarning):
            warnings.simplefilter("ignore", category)  # the pages say what these would
        self.say(f"# {about}")

    def size(self, full: T, quick: T) -> T:
        return full if self.full else quick

    def apart(self, label: str, compute: Callable[[Rng], T]) -> T:
        """A part with a random stream of its own, which no other part moves. --keep saves it."""
        key = f"{self.name}, {self.size('full', 'quick')}, {label}"
        if key not in self._parts:
            self._parts[key] = compute(np.random.default_rng([SEED, *key.encode()]))
            if self._file:
                draft = self._file.with_name(self._file.name + ".part")
                draft.write_text(json.dumps(self._parts))
                draft.replace(self._file)
        return self._parts[key]

    def over_many(
        self,
        label: str,
        process: Any,
        m: int,
        design: Design,
        samples: int,
        reps: int,
        **options: Any,
    ) -> Estimate:
        """As `over_references`, in parts of 100 Phase I samples."""
        means = []
        for first in range(0, samples, 100):
            count = min(100, samples - first)
            part = partial(conditional, process, m, design, count, reps, **options)
            means += self.apart(f"{label}, {count} from {first}, {reps} runs", part)
        return average(means)

    def over_references(
        self, process: Any, m: int, design: Design, samples: int, reps: int, **options: Any
    ) -> Estimate:
        """The ARL of a chart designed on each of several Phase I samples, and run from it."""
        return average(conditional(process, m, design, samples, reps, self.rng, **options))

    def say(self, text: str) -> None:
        print(text, end="\n\n", flush=True)
        self._text += text + "\n\n"

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.say("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))

    def compare(
        self, title: str, label: str, printed: Mapping[Any, Any], ours: Callable[[Any, str], Any]
    ) -> None:
        """A published table, given as {row: [(ARL, standard error) in each case]}, beside ours."""
        self.say(f"## Table {title}")
        rows = [
            [key, case, *beside(ours(key, case), theirs)]
            for key, row in printed.items()
            for case, theirs in zip(self.cases, row, strict=False)
        ]
        self.table([label, "case", "paper", "exactrl", "verdict"], rows)

    def readings(self, printed: Mapping[Any, Any], literal: Any, others: Mapping[Any, Any]) -> None:
        """Other readings, given as {(row, reading): case -> ARL}, beside the literal one."""
        rows = [
            [key, reading, case, *beside(literal(key, case), theirs), *judged(ours(case), theirs)]
            for (key, reading), ours in others.items()
            for case, theirs in zip(self.cases, printed[key], strict=False)
        ]
        header = ["chart", f"reading, {POST_HOC}", "case", "paper", "literal", "verdict"]
        self.table([*header, "so read", "verdict"], rows)

    def figure(
        self,
        number: int | str,
        caption: str,
        shifts: Sequence[float],
        panels: Mapping[str, Mapping[str, Any]],
        claims: Iterable[tuple[str, str, str]],
    ) -> None:
        """ARL curves, given as {case: {label: [(ARL, standard error) at each shift]}}.

        A claim is that, in some cases, one curve is no worse than another.
        """
        self.say(f"## Figure {number}: {caption}")
        high = math.ceil(len(panels) / 2)
        figure = Figure(figsize=(10, 3.5 * high), layout="constrained")
        for ax, (case, curves) in zip(figure.subplots(high, 2).flat, panels.items(), strict=False):
            for i, (label, points) in enumerate(curves.items()):
                style = {"marker": "os^vDPX*"[i], "linestyle": ("-", "--", ":", "-.")[i % 4]}
                ax.plot(shifts, [arl for arl, _ in points], label=label, markersize=4, **style)
            ax.set(title=f"Case {case}", xlabel="shift", ylabel="ARL", yscale="log")
        for unused in figure.axes[len(panels) :]:
            unused.remove()
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
        file = f"{self.name}_{number}.png"
        if self.folder:
            figure.savefig(self.folder / file, dpi=80)
        self.say(f"![Figure {number}]({file})")
        self.table(
            ["case", "curve", *(f"{shift:g}" for shift in shifts)],
            [
                [case, label, *map(shown, points)]
                for case, curves in panels.items()
                for label, points in curves.items()
            ],
        )
        rows = [
            [case, f"{first} is no worse than {second}", *no_worse(curves[first], curves[second])]
            for (cases, first, second), (case, curves) in itertools.product(claims, panels.items())
            if case in cases.split()
        ]
        counts = ["shifts at which it is so", "is not", "is undecided"]
        if rows:
            self.table(["case", "the paper's text implies", *counts, "verdict"], rows)

    def finish(self) -> None:
        self.say(f"Made by `python simulate/{self.name}.py{' --full' * self.full}`.")
        if self.folder:
            (self.folder / f"{self.name}.md").write_text(self._text.rstrip() + "\n")


def estimate(length: rl.SimulatedRunLength) -> Estimate:
    return length.mean(), length.stderr


def average(values: Sequence[float]) -> Estimate:
    return float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(len(values)))


def conditional(
    process: Any, m: int, design: Design, samples: int, reps: int, rng: Rng, **options: Any
) -> list[float]:
    """The mean of some runs from each of several Phase I samples."""
    means = []
    for _ in range(samples):
        x = rl.as_process(process).sample(m, rng=rng)
        runs = rl.simulate(design(x, rng), process, reference=x, reps=reps, rng=rng, **options)
        means.append(float(runs.mean()))
    return means
