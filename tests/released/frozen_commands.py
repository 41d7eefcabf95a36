"""What scripts that run the command may rely on, and what of it has been lost.

A command is a line of words, one for each option or argument: its spellings joined by `|`, then
`:N` if it takes N values and not one, `*` if it may be repeated, and `!` if it is required.
"""

import csv
import io
import json
import re
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import click

from exactrl.cli._main import main


def run(line):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        status = main(line.split()[1:])
    if status not in (0, 1):
        raise ValueError(f"{line} fails: {errors.getvalue().strip()}")
    return status, out.getvalue()


def record_flags(path="exactrl"):
    """The words of this command and of all below it."""
    context = _context(path)
    found = {path: " ".join(_words(context))}
    if isinstance(context.command, click.Group):
        for name in context.command.list_commands(context):
            found |= record_flags(f"{path} {name}")
    return found


def lost_flags(path, frozen):
    now, faults = list(map(_parsed, _words(_context(path)))), []
    for word in frozen.split():
        names, count, marks = _parsed(word)
        after = next((each for each in now if names <= each[0]), None)
        if after is None:
            faults.append(f"{word} is gone")
            continue
        now.remove(after)
        if after[1] != count:
            faults.append(f"{word} takes {after[1]} values")
        if "*" in marks and "*" not in after[2]:
            faults.append(f"{word} cannot be repeated")
        if "!" in after[2] and "!" not in marks:
            faults.append(f"{word} is required")
    return faults + [f"{min(names)} is required" for names, _, marks in now if "!" in marks]


def output(line, formats):
    """The exit status, and the keys or columns in each format. `[].arl` is in a list's objects."""
    entry = {}
    for style in formats:
        entry["status"], text = run(f"{line} --format {style}")
        names = _keys(json.loads(text)) if style == "json" else next(csv.reader(io.StringIO(text)))
        entry[style] = " ".join(dict.fromkeys(name.replace(" ", "\u2423") for name in names))
    return entry


def lost_output(line, frozen):
    formats = [style for style in frozen if style != "status"]
    now = output(line, formats)
    return [f"exit status {now['status']}"] * (now["status"] != frozen["status"]) + [
        f"{style}: {name} is gone"
        for style in formats
        for name in frozen[style].split()
        if name not in now[style].split()
    ]


def _keys(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[].")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield path + key
            yield from _keys(item, f"{path}{key}.")


def _context(path):
    """Click's context as the command is about to read its options, however its help shows them."""
    found, parse = [], click.Command.parse_args

    def stop_at_help(command, context, words):
        if words == ["--help"]:
            found.append(context)
            raise click.exceptions.Exit
        return parse(command, context, words)

    with mock.patch.object(click.Command, "parse_args", stop_at_help):
        run(f"{path} --help")
    return found[0]


def _words(context):
    places = iter(range(1, 99))
    for p in context.command.get_params(context):
        option = isinstance(p, click.Option)
        names = "|".join(sorted(p.opts + p.secondary_opts)) if option else f"ARG{next(places)}"
        count = 0 if option and (p.is_flag or p.count) else p.nargs
        yield names + f":{count}" * (count != 1) + "*" * p.multiple + "!" * p.required


def _parsed(word):
    names, count, marks = re.fullmatch(r"([^:*!]+)(?::(-?\d+))?([*!]*)", word).groups()
    return set(names.split("|")), int(count or 1), marks
