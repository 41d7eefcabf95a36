"""`--help`: a chart's own options come first, and every option has a group and a sentence."""

import re

import click
import pytest

from exactrl.charts._base import CHARTS, PRESETS
from exactrl.charts._user_classes import is_ours
from exactrl.cli._help import OTHER, UNBROKEN, as_typed
from exactrl.cli._main import _command_of
from exactrl.cli._verbs import VERBS

USERS_CHART = '''
import exactrl as rl

class Leaky(rl.RecursiveChart):
    """A sum that leaks.

    Parameters
    ----------
    shift
        What leaks at each point.
    """

    shift: float
    level: float

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + x - self.shift)
        return s, s > self.level
'''


def groups(*words):
    """For each title of a command's help, the help of each option by its last flag."""
    command, found = _command_of(words), {}

    class Recorder(click.HelpFormatter):
        def write_heading(self, heading):
            self.rows = found.setdefault(heading, {})

        def write_dl(self, rows):
            self.rows |= {re.findall(r"--[\w-]+", flags)[-1]: text for flags, text in rows}
            self.rows |= {flag: text.replace(UNBROKEN, "-") for flag, text in self.rows.items()}

    command.format_options(click.Context(command, help_option_names=["-h", "--help"]), Recorder())
    return {title: rows for title, rows in found.items() if rows}


def faults(found):
    texts = {flag: text for rows in found.values() for flag, text in rows.items()}
    unfinished = [
        flag
        for flag, text in texts.items()
        if not re.fullmatch(r"(?!Default)[A-Z][^`]*\.", text) or "In Python" in text
    ]
    return unfinished + list(found.get(OTHER, ()))


@pytest.mark.parametrize("verb", VERBS)
def test_every_option_of_every_chart_has_a_group_and_a_sentence(verb):
    charts = PRESETS | CHARTS if verb == "monitor" else CHARTS
    for name in (name for name, family in charts.items() if is_ours(family)):
        found = groups(verb, name)
        assert faults(found) == [], name
        assert next(iter(found)) == "The chart", name


@pytest.mark.parametrize("verb", ["compare", "formula", "verify"])
def test_so_has_every_option_of_the_other_commands(verb):
    assert faults(groups(verb)) == []


def test_each_fault_is_found():
    rows = {"--a": "", "--b": "Default: 1.", "--c": "two or upper.", "--d": "A sentence."}
    assert faults({"Output": rows, OTHER: {"--e": "A sentence."}}) == ["--a", "--b", "--c", "--e"]


def test_a_charts_own_options_come_first_and_those_for_files_together(command):
    found = groups("monitor", "cusum")
    own = ["--k", "--h", "--sided", "--n", "--head-start", "--statistic", "--shewhart"]
    assert list(found["The chart"]) == own
    of_files = {flag for title in found if title.startswith("Reading") for flag in found[title]}
    assert of_files >= {"--value", "--sample", "--where", "--sheet", "--encoding"}
    text = command("monitor cusum --help")[1]
    assert text.index("Example:") < text.index("The chart:") < text.index("Reading the file")
    assert text.isascii()
    assert not re.search(r"\w-\n", text)


def test_an_option_has_the_meaning_of_its_own_command():
    def meaning(verb, chart, flag):
        return next(rows[flag] for rows in groups(verb, chart).values() if flag in rows)

    assert meaning("arl", "ewma", "--start").startswith("When the change comes")
    assert "--for-shift" in meaning("design", "ewma", "--start")
    assert "LOWER:UPPER" in meaning("arl", "shewhart", "--limits")
    assert "another file" in meaning("monitor", "ewma", "--reference")
    assert "--between" in groups("monitor", "g")["The chart"]


@pytest.mark.parametrize("verb", VERBS)
def test_a_users_chart(verb, tmp_path):
    (tmp_path / "leaky.py").write_text(USERS_CHART)
    found = groups(verb, f"{tmp_path / 'leaky.py'}:Leaky")
    assert faults(found) == []
    assert list(found["The chart"]) == ["--chart-shift", "--level", "--n", "--statistic"]
    texts = [text for rows in found.values() for text in rows.values()]
    assert texts[0] == "What leaks at each point."
    assert sum("leaks" in text for text in texts) == 1


def test_descriptions_are_put_in_the_commands_words():
    text = "It needs `for_shift` and `data`. In Python it is a dict, as in {1.5: 2}. Default: 1."
    assert as_typed(text, ["for_shift"]) == "It needs --for-shift and data. Default: 1."
