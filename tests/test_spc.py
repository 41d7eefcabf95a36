"""docs/spc.md: both sides of each row give its value, and no function of spc is left out."""

import doctest
import re
import shutil
import subprocess
from functools import cache
from typing import NamedTuple

import pytest
from support import ROOT, agrees

PAGE = (ROOT / "docs" / "spc.md").read_text()
CODE = re.compile(r"`([^`]+)`")
SLOW = re.compile(r"sewma\.[a-z.]+prerun|unbiased|r=1000|pois\.ewma|mewma\.a.*r=35")


class Claim(NamedTuple):
    call: str
    printed: str
    slow: bool


def claims():
    """What the page says of our calls, and of spc's."""
    ours, theirs = [], []
    for line in re.findall(r"^\| (`.*\d.*) \|$", PAGE, re.M):
        cells = line.split(" | ")
        if len(cells) == 5:
            (call,), default, here, value, needs = CODE.findall(cells[0]), *cells[1:]
            theirs.append(Claim(call, default, False))
            calls = [f"{call[:-1]}, {needs.strip('`')})"]
        elif len(cells) == 3 and re.fullmatch(r"[\d.]+", cells[2]):
            calls, here, value = CODE.findall(cells[0]), *cells[1:]
        else:
            continue
        theirs += [Claim(call, value, bool(SLOW.search(call))) for call in calls]
        ours.append(Claim(CODE.findall(here)[0], value, theirs[-1].slow and len(cells) == 3))
    return ours, theirs


OURS, THEIRS = claims()


@cache
def names():
    """What the page's example defines."""
    found = {}
    for example in doctest.DocTestParser().get_examples(PAGE):
        exec(example.source, found)
    return found


def spc(program):
    """The words that a program in R prints."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    program = f"if (!require(spc, quietly=TRUE)) quit(status=77)\n{program}\n"
    done = subprocess.run(["Rscript", "-"], input=program, text=True, capture_output=True)
    if done.returncode == 77:
        pytest.skip("R has not the package spc")
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_every_row_with_a_value_is_read():
    assert len(OURS) == len(re.findall(r"\| [\d.]+ \|( `[\w.=-]+` \|)?$", PAGE, re.M)) > 60


@pytest.mark.parametrize(
    "claim",
    [pytest.param(each, id=each.call, marks=[pytest.mark.long] * each.slow) for each in OURS],
)
def test_our_side(claim):
    assert agrees(float(eval(claim.call, names())), claim.printed)


@pytest.mark.parametrize("slow", [False, pytest.param(True, marks=pytest.mark.long)])
def test_spcs_side(slow):
    chosen = [claim for claim in THEIRS if claim.slow == slow]
    values = spc("\n".join(f"cat(sprintf('%.12g ', {claim.call}))" for claim in chosen))
    pairs = zip(chosen, values, strict=True)
    assert [(claim, value) for claim, value in pairs if not agrees(value, claim.printed)] == []


def test_every_function_of_spc_is_on_the_page():
    exported = set(spc("cat(getNamespaceExports('spc'))"))
    cells = re.findall(r"^\| (`.*?) \|", PAGE.partition("\n## How to read")[2], re.M)
    calls = [code.removeprefix("exp(") for cell in cells for code in CODE.findall(cell)]
    assert {call.partition("(")[0] for call in calls} == exported
