"""How a command's options are shown: in titled groups, and in the command's own words."""

import re
from collections.abc import Collection
from typing import Any, cast

import click

OWN = "The chart"
GROUPS = {
    "What to check": "chart claimed ignore brackets check over",
    "Designing the chart": (
        "arl0 median quantile far guarantee nearest solve_for for_shift for_scale search sided "
        "outer between neighbours varying method block correct"
    ),
    "The data and the change": "shift scale drift after start tau dist process",
    "Phase I and the in-control parameters": (
        "reference center sigma cov estimate estimator exclude limits levels"
    ),
    "Reading the file: which columns": "value sample size stage level means ranges sds",
    "Reading the file: which rows": "where skip footer transpose row_order repeats missing",
    "Reading the file: its format": "encoding delimiter decimal sheet",
    "Restarting, saving and resuming": "reset save resume overlap",
    "Accuracy": "digits prove states reps rtol cap rng",
    "Computing in parallel": "workers scheduler",
    "Output": (
        "quantiles percentiles needed each layout decimals plot power _title _report format output "
        "help"
    ),
}
"""The options under each title, in order. A chart's own arguments go above them all."""
OTHER = "Other options"
UNBROKEN = "\u2011"
"""Stands for a hyphen while Click wraps the text, or it would split --for-shift over two lines."""

_FOR_PYTHON = re.compile(r"\s*In Python\b.*?\.(?= [A-Z]|$)")


class GroupedCommand(click.Command):
    """A command whose help has its `epilog`, an example, and then its options in groups.

    The options named in `own` come first, under the title `own_title`.
    """

    def __init__(
        self, *arguments: Any, own: Collection[str] = (), own_title: str = OWN, **settings: Any
    ) -> None:
        super().__init__(*arguments, **settings)
        self._first = {own_title: " ".join(own)}

    def get_help(self, ctx: click.Context) -> str:
        return super().get_help(ctx).replace(UNBROKEN, "-")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each option once, in the first group that names it."""
        if self.epilog:
            with formatter.section("Example"):
                formatter.write(f"  {self.epilog}\n")
        options = {str(x.name): x for x in self.params if isinstance(x, click.Option)}
        options["help"] = cast(click.Option, self.get_help_option(ctx))
        rows = {}
        for name, option in options.items():
            record = option.get_help_record(ctx)
            if record:  # a hidden option has none
                rows[name] = record[0], as_typed(record[1], options).replace("-", UNBROKEN)
        for title, names in [*self._first.items(), *GROUPS.items(), (OTHER, " ".join(rows))]:
            part = [rows.pop(name) for name in names.split() if name in rows]
            if part:
                with formatter.section(title):
                    formatter.write_dl(part)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """It has been shown."""


def as_typed(text: str, options: Collection[str]) -> str:
    """An argument's description for a command with these options, without what is for Python."""

    def spelled(name: re.Match[str]) -> str:
        return "--" + name[1].replace("_", "-") if name[1] in options else name[1]

    return re.sub(r"`([^`]*)`", spelled, _FOR_PYTHON.sub("", text))
