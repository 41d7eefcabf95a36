"""What the help says of charts: which suit each kind of data, and an example for each."""

from collections.abc import Iterable

import click

from exactrl.charts._base import PRESETS
from exactrl.charts._user_classes import names_a_file
from exactrl.cli._help import GroupedCommand

KINDS = {
    "Everyday charts of measurements": "i-mr xbar-r xbar-s",
    "Everyday charts of counts": "c u p np",
    "Everyday charts of rare events": "t g",
    "Independent values, spreads or counts": "shewhart ewma cusum shiryaev-roberts ss-cusum",
    "Independent values, by other updates": (
        "crosier adaptive-ewma synthetic run-sum adaptive-shewhart moving-average double-ewma"
    ),
    "Independent values of unknown shape": "precedence",
    "Laboratory controls": "westgard",
    "Autocorrelated values": "residual-ewma la-ewma g-cusum g1-cusum ql-cusum",
    "Several variables": "hotelling mewma mdse rewma msewma",
    "Several autocorrelated variables": "g-mcusum g1-mcusum np-mcusum cot sc-cot z",
}
_LONG = "--value weight --sample batch --reference 25"
_FILES = {
    "i-mr": "--value weight --exclude 2026-03-04",
    "xbar-r": _LONG,
    "xbar-s": "--value weight --sample batch --stage line",
    "c": "--value defects --reference 25",
    "u": "--value defects --size area",
    "p": "--value rejected --size inspected",
    "np": "--value rejected --n 50",
    "t": "--value days",
    "g": "--value operations --between",
    "shewhart": f"{_LONG} --rules we",
    "ewma": f"{_LONG} --lam 0.1",
    "cusum": f"{_LONG} --k 0.5 --reset",
    "shiryaev-roberts": f"{_LONG} --k 0.5",
    "crosier": f"{_LONG} --k 0.5",
    "adaptive-ewma": f"{_LONG} --lam 0.1 --k 3",
    "synthetic": f"{_LONG} --H 3",
    "run-sum": f"{_LONG} --scores 0,1,2,4 --total 4",
    "adaptive-shewhart": f"{_LONG} --warning 1 --intervals 1.4,0.1",
    "moving-average": f"{_LONG} --w 2",
    "double-ewma": f"{_LONG} --lam 0.2",
    "precedence": _LONG,
    "westgard": "--value low,high --reference 20",
}
_DESIGNS = {
    "shewhart": "--rules we1,we2 --arl0 370",
    "ewma": "--lam 0.1 --arl0 370",
    "cusum": "--k 0.5 --arl0 370",
    "shiryaev-roberts": "--k 0.5 --arl0 370",
    "crosier": "--k 0.5 --arl0 370",
    "adaptive-ewma": "--lam 0.1 --k 3 --arl0 370",
    "synthetic": "--H 3 --arl0 370",
    "run-sum": "--scores 0,1,2,4 --total 4 --arl0 370",
    "adaptive-shewhart": "--warning 1 --intervals 1.4,0.1 --arl0 370",
    "precedence": "--m 125 --n 5 --arl0 370",
}

_CONDITIONS = ("--reference", "--dist", "--process", "--after", "--drift", "--tau")


def by_kind(names: Iterable[str]) -> dict[str, list[str]]:
    """These charts under their headings."""
    left = dict.fromkeys(names, True)
    kinds = {
        kind: [x for x in known.split() if left.pop(x, False)] for kind, known in KINDS.items()
    }
    return {kind: found for kind, found in {**kinds, "Other charts": [*left]}.items() if found}


def example(verb: str, chart: str, options: Iterable[str]) -> str | None:
    """A command to show in the help. What a user's own chart needs is not known."""
    if verb != "monitor" or names_a_file(chart):
        return f"exactrl {verb} {chart} {_DESIGNS[chart]}" if chart in _DESIGNS else None
    design = "".join(f" --{x} {y}" for x, y in (("lam", 0.1), ("k", 0.5)) if x in options)
    words = _FILES.get(chart, f"--reference 200{design}")
    return f"exactrl monitor {chart} data.csv {words} --plot chart.png"


class ChartCommand(GroupedCommand):
    """A chart's command. For an option that only other charts have, it says what to do."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            verb, flag = ctx.parent and ctx.parent.info_name, error.option_name
            if verb == "monitor" and flag in ("--arl0", "--guarantee") and ctx.info_name in PRESETS:
                hint = "the everyday charts take --L; to design limits, use monitor shewhart"
            elif verb in ("arl", "table") and flag in _CONDITIONS:
                hint = f"for {ctx.info_name} that is not computed, so use simulate"
            else:
                raise
            raise ValueError(f"no such option {flag}: {hint}") from None
