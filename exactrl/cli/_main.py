"""The entry point: builds the commands, and turns errors and warnings into single lines."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from exactrl import __version__
from exactrl.charts._base import CHARTS
from exactrl.cli._formula import formula
from exactrl.cli._verbs import VERBS
from exactrl.cli._verify import verify
from exactrl.numerics._errors import AccuracyError, ExactrlWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or (len(words) == 1 and words[0] in VERBS):
        words.append("--help")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", ExactrlWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return _application(words)(words, prog_name="exactrl", standalone_mode=False) or 0
        except typer.TyperException as error:
            _say("error", error.format_message())
        except (ValueError, TypeError, AccuracyError) as error:
            _say("error", error)
        except (typer.Abort, KeyboardInterrupt):
            return 130
    return 2


def _say(kind: str, message: Any) -> None:
    print(f"exactrl: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _version(asked: bool) -> None:
    if asked:
        print(f"exactrl {__version__}")
        raise typer.Exit


def _application(words: Sequence[str]) -> typer.Typer:
    """The command tree. Only the command that is named gets its options, to start quickly."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback(help="Run-length distributions of control charts, to a stated accuracy.")
    def top(
        version: Annotated[
            bool, typer.Option("--version", callback=_version, help="Show the version and exit.")
        ] = False,
    ) -> None:
        pass

    app.command()(formula)
    app.command()(verify)
    for name, verb in VERBS.items():
        group = typer.Typer(help=verb.help, rich_markup_mode=None, subcommand_metavar="CHART ...")
        app.add_typer(group, name=name)
        for chart, family in sorted(CHARTS.items()):
            command = verb.command(family) if name in words and chart in words else lambda: None
            group.command(chart, help=(family.__doc__ or "").partition("\n")[0])(command)
    return app
