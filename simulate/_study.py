"""What the studies share: their two settings, verdicts, and the page of results."""

import argparse
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

import exactrl as rl

T = TypeVar("T")
CASES = ("I", "II", "III", "IV")


class Study:
    """Run with --full for the results in simulate/results; otherwise it is a quick trial."""

    def __init__(self, script: str, about: str | None) -> None:
        parser = argparse.ArgumentParser(description=about)
        parser.add_argument("--full", action="store_true", help="the long setting")
        parser.add_argument("--into", type=Path, help="the folder for results")
        options = parser.parse_args()
        self.full: bool = options.full
        self.name = Path(script).stem
        self.folder = options.into or (Path(script).parent / "results" if self.full else None)
        self.cases = CASES[: self.size(4, 1)]
        self._text = ""
        self.rng = np.random.default_rng(2026)
        for category in (rl.FallbackWarning, rl.CensoringWarning, rl.DesignWarning):
            warnings.simplefilter("ignore", category)  # the pages say what these would
        self.say(f"# {about}")

    def size(self, full: T, quick: T) -> T:
        return full if self.full else quick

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

    def figure(
        self,
        number: int,
        caption: str,
        shifts: Sequence[float],
        panels: Mapping[str, Mapping[str, Any]],
        claims: Iterable[tuple[str, str, str]],
    ) -> None:
        """ARL curves, given as {case: {label: [(ARL, standard error) at each shift]}}.

        A claim is that, in some cases, one curve is nowhere above another by three standard errors.
        """
        self.say(f"## Figure {number}: {caption}")
        figure = Figure(figsize=(10, 7), layout="constrained")
        for ax, (case, curves) in zip(figure.subplots(2, 2).flat, panels.items(), strict=False):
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
        rows = []
        for (cases, first, second), case in itertools.product(claims, panels):
            if case in cases.split():
                pairs = zip(panels[case][first], panels[case][second], strict=True)
                count = sum(a[0] <= b[0] or verdict(a, b) == "agrees" for a, b in pairs)
                holds = "holds" if count == len(shifts) else "does not hold"
                rows.append(
                    [case, f"{first} is no worse than {second}", f"{count} of {len(shifts)}", holds]
                )
        self.table(
            ["case", "the paper's text implies", "shifts at which it is so", "verdict"], rows
        )

    def finish(self) -> None:
        self.say(f"Made by `python simulate/{self.name}.py{' --full' * self.full}`.")
        if self.folder:
            (self.folder / f"{self.name}.md").write_text(self._text.rstrip() + "\n")


def shown(estimate: tuple[float, float]) -> str:
    """An estimate, with its standard error in brackets."""
    value, error = estimate
    places = 0 if value >= 100 else 1 if value >= 10 else 2
    return f"{value:.{places}f} ({error:.{max(places, 1)}f})"


def verdict(ours: tuple[float, float], theirs: tuple[float, float]) -> str:
    """Whether two estimates are within three combined standard errors."""
    return "agrees" if abs(ours[0] - theirs[0]) <= 3 * math.hypot(ours[1], theirs[1]) else "differs"


def beside(ours: tuple[float, float], theirs: tuple[float, float]) -> list[str]:
    return [f"{theirs[0]:g} ({theirs[1]:g})", shown(ours), verdict(ours, theirs)]


def estimate(length: rl.SimulatedRunLength) -> tuple[float, float]:
    return length.mean(), length.stderr


def over_references(
    study: Study,
    process: Any,
    m: int,
    design: Callable[[Any], Any],
    samples: int,
    reps: int,
    **options: Any,
) -> tuple[float, float]:
    """The ARL of a chart designed on each of several Phase I samples, and run from that sample."""
    means = []
    for _ in range(samples):
        reference = rl.as_process(process).sample(m, rng=study.rng)
        chart = design(reference)
        means.append(
            rl.simulate(
                chart, process, reference=reference, reps=reps, rng=study.rng, **options
            ).mean()
        )
    return float(np.mean(means)), float(np.std(means, ddof=1) / math.sqrt(samples))
