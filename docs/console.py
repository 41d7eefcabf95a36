"""Write the real output of the manual's console examples into its pages.

    python docs/console.py [PAGE ...]

Without a page, it refreshes them all. tests/test_docs.py checks that they are up to date.

An example is a line `$ COMMAND` in a ```console block, and below it the command's standard output
and then its standard error. A command may go on to the next line after a backslash. It is one of
`exactrl ...`, `cat FILE` and `head -n COUNT FILE`. The examples of a page run in order, in one
scratch copy of the clone's data, so that one can read the file that another wrote.

A line `...` stands for lines left out, and is kept. A command that fails on purpose ends with the
comment `# exit status 1`, and one that warns ends with `# warns`.
"""

import contextlib
import difflib
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from exactrl.cli._main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), ROOT / "tables/README.md"]
FOLDERS = ["examples", "tables/published"]
LEFT_OUT = "..."

BLOCK = re.compile(r"^```console\n(.*?)^```$", re.M | re.S)
EXAMPLE = re.compile(r"^\$ (?P<command>(?:.*\\\n)*.*)\n(?P<shown>(?:(?!\$ ).*\n)*)", re.M)
REMARKS = re.compile(r"(?s)(.*?)(?: +# exit status (\d))?( +# warns)?")
NUMBER = re.compile(r"((?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")

FLOAT_DIGITS = 17  # a number with more digits than these was asked for with --digits
FLOAT_TOLERANCE = Decimal("1e-9")  # a unit in the last of the ten digits that a float shows
SMALL_ERROR = Decimal("1e-6")  # 1e-10 of an ARL of 10,000; smaller estimates are mostly rounding


@dataclass(frozen=True)
class Example:
    """A command, what its page says of it, and the place of its output in the page's text."""

    command: str
    status: int
    warns: bool
    shown: list[str]
    span: tuple[int, int]


@dataclass(frozen=True)
class Outcome:
    """What a command really did."""

    status: int
    out: str
    err: str

    @property
    def lines(self) -> list[str]:
        return [line.rstrip() for line in self.out.splitlines() + self.err.splitlines()]


def examples(text: str) -> Iterator[Example]:
    for block in BLOCK.finditer(text):
        for found in EXAMPLE.finditer(text, *block.span(1)):
            command, status, warns = REMARKS.fullmatch(found["command"]).groups()
            command, shown = command.replace("\\\n", ""), found["shown"].splitlines()
            yield Example(command, int(status or 0), bool(warns), shown, found.span("shown"))


def run(command: str) -> Outcome:
    """Run a command in this process and in the present folder."""
    match shlex.split(command):
        case ["cat", file]:
            return Outcome(0, Path(file).read_text(encoding="utf-8"), "")
        case ["head", "-n", count, file]:
            lines = Path(file).read_text(encoding="utf-8").splitlines(keepends=True)
            return Outcome(0, "".join(lines[: int(count)]), "")
        case ["exactrl", *words]:
            with (
                warnings.catch_warnings(),  # the command takes over the display of warnings
                contextlib.redirect_stdout(io.StringIO()) as out,
                contextlib.redirect_stderr(io.StringIO()) as err,
            ):
                # Python hides these from users, though pytest shows them.
                warnings.simplefilter("ignore", DeprecationWarning)
                status = main(words)
            return Outcome(status, out.getvalue(), err.getvalue())
    raise ValueError(f"a console example runs exactrl, cat FILE or head -n COUNT FILE: {command}")


def outcomes(text: str) -> list[tuple[Example, Outcome]]:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for folder in FOLDERS:
            shutil.copytree(ROOT / folder, folder)
        return [(example, run(example.command)) for example in examples(text)]


def same_number(words_before: str, shown: str, real: str) -> bool:
    """Whether two numbers differ by no more than another processor or library could explain."""
    first, second = Decimal(shown), Decimal(real)
    size = max(abs(first), abs(second))
    if re.search(r"\berror\W*$", words_before) and size < SMALL_ERROR:
        return True
    if not any(mark in shown + real for mark in ".e"):
        return shown == real  # a count, a date or part of a fraction
    digits = max(len(first.as_tuple().digits), len(second.as_tuple().digits))
    if digits > FLOAT_DIGITS:
        return abs(first - second) <= size * Decimal(10) ** (1 - digits)
    return abs(first - second) <= size * FLOAT_TOLERANCE


def same_line(shown: str, real: str) -> bool:
    """Whether two lines have the same words and numbers. The widths of columns may differ."""
    first, second = NUMBER.split(shown), NUMBER.split(real)

    def words(parts: list[str]) -> list[list[str]]:
        return [re.sub(r"([-─])\1{2,}", r"\1\1\1", part).split() for part in parts[::2]]

    numbers = map(same_number, first[::2], first[1::2], second[1::2])
    return words(first) == words(second) and all(numbers)


def matches(shown: list[str], real: list[str]) -> bool:
    """Whether the lines shown are the real ones, where `...` stands for one line or more."""
    ends = {0}  # each number of real lines for which the lines shown so far can stand
    for line in shown:
        if line.strip() == LEFT_OUT:
            ends = set(range(min(ends, default=len(real)) + 1, len(real) + 1))
        else:
            ends = {end + 1 for end in ends if end < len(real) and same_line(line, real[end])}
    return len(real) in ends


def place_of(line: str, real: list[str], start: int) -> int | None:
    """Where a line that was shown is now: the first that is the same, or else the most alike."""
    for place in range(start, len(real)):
        if same_line(line, real[place]):
            return place
    alike = difflib.get_close_matches(line, real[start:], n=1)
    return real.index(alike[0], start) if alike else None


def refreshed(shown: list[str], real: list[str]) -> list[str]:
    """The real lines, with `...` wherever the author had left lines out."""
    if matches(shown, real):
        return shown
    lines, done, leaving_out = [], 0, False
    for line in shown:
        if line.strip() == LEFT_OUT:
            leaving_out = True
            continue
        place = place_of(line, real, done)
        if place is not None:
            lines += [LEFT_OUT] if leaving_out and place > done else real[done:place]
            lines.append(real[place])
            done, leaving_out = place + 1, False
    return lines + ([LEFT_OUT] if leaving_out and done < len(real) else real[done:])


def faults(example: Example, outcome: Outcome) -> Iterator[str]:
    """What is wrong with an example, apart from the output that it shows."""
    if outcome.status != example.status:
        yield f"its exit status is {outcome.status}, not {example.status}: {outcome.err}"
    if not outcome.out and outcome.status == 0:
        yield "it writes nothing to standard output"
    if ("exactrl: warning" in outcome.err) != example.warns:
        yield f"it must end with `# warns` if and only if it warns: {outcome.err}"


def refresh(page: Path) -> list[str]:
    """Write each example's output into the page, and return the faults that this cannot mend."""
    text, found = page.read_text(encoding="utf-8"), []
    for example, outcome in reversed(outcomes(text)):  # from the end, so that the spans stay true
        start, end = example.span
        lines = refreshed(example.shown, outcome.lines)
        text = text[:start] + "".join(f"{line}\n" for line in lines) + text[end:]
        found += [f"{page}: {example.command}: {fault}" for fault in faults(example, outcome)]
    page.write_text(text, encoding="utf-8")
    return found


if __name__ == "__main__":
    pages = [Path(name) for name in sys.argv[1:]] or PAGES
    sys.exit("\n".join(fault for page in pages for fault in refresh(page)) or 0)
