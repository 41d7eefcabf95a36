"""Reading files in tests, and following the advice that the command prints."""

import json
import re
import shlex
import warnings
from pathlib import Path

from exactrl.cli._main import main
from exactrl.files._read import read_file
from exactrl.files._request import Needs, ReadOptions


def read_rows(path, takes="samples", **options):
    return read_file(path, ReadOptions(**options), Needs(takes, "the chart"))


def advice(errors):
    """The words of each command that is suggested, less the program's name."""
    return [shlex.split(line)[1:] for line in re.findall(r"^    (exactrl .*)$", errors, re.M)]


class Monitor:
    """Runs `exactrl monitor` in the current folder, on files that it can also write."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line):
        """The report, or None if the command stops; and what it says."""
        words = ["monitor", *shlex.split(line), "--format", "json"] if type(line) is str else line
        with warnings.catch_warnings():
            status = main(words)
        out, errors = self._capsys.readouterr()
        assert status == (0 if out else 2), errors
        return json.loads(out) if out else None, errors

    def report(self, line):
        found, errors = self(line)
        assert found is not None, errors
        return found

    def values(self, line):
        """What is plotted for each sample."""
        return [row["statistic"] for row in self.report(f"{line} --each")]

    def asks(self, line):
        """The report that each suggested command gives, if the command stops and they all work."""
        found, errors = self(line)
        assert found is None and advice(errors), errors
        return [self.report(words) for words in advice(errors)]

    @staticmethod
    def write(name, rows):
        """`rows` is text, or lists of cells."""
        lines = rows if type(rows) is str else "".join(",".join(map(str, x)) + "\n" for x in rows)
        Path(name).write_text(lines, encoding="utf-8")
