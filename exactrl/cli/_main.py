"""The entry point: builds the commands, and turns errors and warnings into single lines."""

import gc
import io
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from exactrl import __version__
from exactrl.charts._base import CHARTS, PRESETS, chart_class
from exactrl.charts._user_classes import fault_in_file, names_a_file
from exactrl.cli._advice import commands
from exactrl.cli._compare import compare_command
from exactrl.cli._files import say
from exactrl.cli._formula import FORMULA
from exactrl.cli._layout import by_kind
from exactrl.cli._verbs import VERBS, Verb, about
from exactrl.cli._verify import VERIFY
from exactrl.cli._watch import hush, watch
from exactrl.files._alternatives import AdviceWarning, UnsettledDataError
from exactrl.numerics._errors import AccuracyError, ExactrlWarning

_ABOUT = """Design control charts, compute how well they work, and run them on your data.

A chart's run length is the number of samples up to its first signal. Its average, the ARL, should
be long while the process is in control, so that false alarms are rare, and short after a change.
exactrl computes run lengths to a stated accuracy, and simulates those that it cannot compute.

Most commands are followed by the name of a chart. To see a chart's options, add --help, as in
'exactrl arl ewma --help'."""
_LISTS = textwrap.TextWrapper(  # two columns less than a terminal's 80, as Click indents it
    78, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False
)
_OWN = "  Your own: FILE.py:CLASS"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status.

    Unlike the library, the command owns its process, and so sets up the garbage collector, the
    standard streams and the display of warnings.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or (len(words) == 1 and words[0] in (*VERBS, "compare")):
        words.append("--help")
    gc.set_threshold(100_000)  # a large file is a list for each row, and none of them is garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal is written to in its own encoding. A file or a pipe always gets UTF-8.
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    if sys.stderr is None:
        sys.stderr = io.StringIO()
    elif argv is None and not ("-" in words and os.isatty(0)):  # a whole process, not typed into
        watch()
    warnings.simplefilter("default", ExactrlWarning)
    warnings.showwarning = lambda message, *_, **__: _say("warning", message, words)
    try:
        return _application()(words, prog_name="exactrl", standalone_mode=False) or 0
    except click.ClickException as error:
        _say("error", error.format_message())
    except (ValueError, TypeError, AccuracyError) as error:
        _say("error", error, words)
    except (click.Abort, KeyboardInterrupt):
        return 130
    except OSError as error:  # our own files' faults are ValueErrors by now
        _say("error", f"{error.filename or 'cannot write the output'}: {error.strerror or error}")
    except Exception as error:
        fault = fault_in_file(error)
        if fault is None:
            raise
        _say("error", fault)
    finally:
        hush()
        _flush()
        if argv is None:  # as the process ends, a last collection would visit every object
            gc.freeze()
    return 2


def _say(kind: str, message: object, words: Sequence[str] = ()) -> None:
    """One line, and under it the command for each alternative that the message has."""
    if not isinstance(message, AdviceWarning | UnsettledDataError):
        return say(f"exactrl: {kind}: {message}")
    advice = commands(message, words, _command_of)
    lines = [line for purpose, command in advice for line in (f"  {purpose}:", f"    {command}")]
    say(f"exactrl: {kind}: {message.problem}", *lines)


def _command_of(words: Sequence[str]) -> click.Command:
    """The command that these first words lead to."""
    command: Any = _application()
    for word in words:
        command = command.get_command(click.Context(command), word)
    return command


def _flush() -> None:
    """Drop what cannot be written, or Python would complain of it as it exits."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Charts(click.Group):
    """A verb. A chart's command is made only when it is asked for, to start quickly."""

    def __init__(self, name: str, verb: Verb) -> None:
        super().__init__(name, help=verb.help, subcommand_metavar="CHART ...")
        self._verb, self._charts = verb, PRESETS | CHARTS if name == "monitor" else CHARTS

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._charts)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name in PRESETS.keys() - self._charts.keys():
            raise ValueError(f"{cmd_name} goes with monitor: here use shewhart, with --statistic")
        if names_a_file(cmd_name):
            return self._verb.command(str(self.name), cmd_name, chart_class(cmd_name))
        if cmd_name.lower() not in self._charts:
            names = ", ".join(self._charts)
            raise ValueError(f"chart must be one of {names}, or file.py:Class, not {cmd_name!r}")
        name = cmd_name.lower()
        return self._verb.command(str(self.name), name, self._charts[name])

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for kind, names in by_kind(self._charts).items():
            with formatter.section(kind):
                formatter.write_dl([(name, about(self._charts[name])) for name in names])
        with formatter.section("Your own"):
            formatter.write_dl([("FILE.py:CLASS", "A subclass of exactrl.RecursiveChart.")])


def _application() -> click.Group:
    """The command `exactrl`, with its subcommands and its help."""
    commands: dict[str, click.Command] = {name: _Charts(name, verb) for name, verb in VERBS.items()}
    kinds = [
        _LISTS.fill(f"{kind}: {', '.join(names)}")
        for kind, names in by_kind(PRESETS | CHARTS).items()
    ]
    examples = [
        "  exactrl monitor xbar-r data.csv --value weight --sample batch --plot chart.png",
        "  exactrl arl ewma --lam 0.1 --L 2.7 --shift 1",
        "  exactrl design precedence --m 125 --n 5 --rule 2-of-2-kl --arl0 370",
    ]
    blocks = (
        ["Charts, by the kind of data (the everyday charts are only for monitor):", *kinds, _OWN],
        ["Examples:", *examples],
    )
    group = click.Group(
        commands=commands | {"compare": compare_command(), "formula": FORMULA, "verify": VERIFY},
        help=_ABOUT,
        epilog="\n\n".join("\n".join(["\b", *block]) for block in blocks),
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    return click.version_option(__version__, message="exactrl %(version)s")(group)
