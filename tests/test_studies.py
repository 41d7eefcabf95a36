"""Each study runs at its quick setting and writes its page; its verdicts can fail."""

import json
import math
import re
import runpy
import sys

import pytest
from support import ROOT

FOLDER = ROOT / "simulate"
VERDICTS = runpy.run_path(FOLDER / "_verdicts.py")


@pytest.fixture
def study(monkeypatch, tmp_path):
    """Run a script as its command line would, and return its page."""
    monkeypatch.syspath_prepend(FOLDER)

    def run(script, *options):
        monkeypatch.setattr(sys, "argv", [str(x) for x in (script, "--into", tmp_path, *options)])
        runpy.run_path(str(script), run_name="__main__")
        return (tmp_path / f"{script.stem}.md").read_text()

    return run


def headers(page):
    return re.findall(r"^(.*\| verdict.*)\n\| ---", page, re.MULTILINE)


@pytest.mark.parametrize("script", sorted(FOLDER.glob("[a-z]*.py")), ids=lambda s: s.stem)
def test_quick_setting(script, study):
    quick, full = study(script), (FOLDER / "results" / f"{script.stem}.md").read_text()
    assert set(headers(quick)) == set(headers(full)) != set()
    assert "--full`" in full
    for picture in re.findall(r"!\[.*\]\((.*)\)", full):
        assert (FOLDER / "results" / picture).is_file()


def test_parts_are_resumed_and_owe_nothing_to_each_other(study, tmp_path):
    script, kept = tmp_path / "trial.py", tmp_path / "kept.json"
    script.write_text(
        "from _study import Study\n"
        "study = Study(__file__, 'Trial')\n"
        "study.say(str([study.apart(label, lambda rng: rng.random()) for label in 'ab']))\n"
        "study.finish()\n"
    )
    assert study(script, "--keep", kept) == study(script)
    parts = json.loads(kept.read_text())
    assert parts["trial, quick, a"] != parts["trial, quick, b"]
    kept.write_text(json.dumps({"trial, quick, a": 7}))
    assert f"[7, {parts['trial, quick, b']}]" in study(script, "--keep", kept)


@pytest.mark.parametrize(
    ("ours", "theirs", "word"),
    [
        ((152, 23.5), (195, 4.16), "inconclusive"),
        ((200, 6), (200, 3), "inconclusive"),  # three errors are 20.1
        ((219, 5.9), (200, 3), "agrees"),  # and here 19.9
        ((220, 5.9), (200, 3), "differs"),
        ((1537, 67), (327, 7.65), "differs"),
    ],
)
def test_the_verdict_on_a_cell(ours, theirs, word):
    assert VERDICTS["verdict"](ours, theirs) == word


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ([(50, 10), (20.5, 0.4)], (2, 0, 0, "holds")),
        ([(95, 10), (20.5, 0.4)], (1, 0, 1, "inconclusive")),
        ([(95, 10), (21.5, 0.4)], (0, 1, 1, "does not hold")),
    ],
)
def test_the_verdict_on_a_claim(first, expected):
    assert VERDICTS["no_worse"](first, [(100, 1), (20, 0.1)]) == expected


@pytest.mark.parametrize("name", ["apley", "li_qiu", "xue_qiu", "zi_zou"])
def test_the_published_verdicts_follow_from_the_printed_figures(name):
    page, pair = (FOLDER / "results" / f"{name}.md").read_text(), r"([\d.]+) \(([\d.]+)\)"
    cells = re.findall(rf"\| {pair} \| {pair} \| ([a-z]+) ", page)
    for *numbers, word in cells:
        theirs, their_error, ours, error = map(float, numbers)
        margin = 3 * math.hypot(error, their_error)
        close = "agrees" if margin <= 0.1 * theirs else "inconclusive"
        assert word == ("differs" if abs(ours - theirs) > margin else close)
    assert len(cells) >= 33
