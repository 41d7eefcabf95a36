"""The README and the manual: their commands run, their links work, and nothing is missing.

Examples in Python are run by doctest.
"""

import re
import shlex
import shutil

import pytest
from support import ROOT

import exactrl as rl
from exactrl.cli._main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(r"^\$ exactrl (.*?)(?: +# exit status (\d))?( +# warns)?$", re.M)


def text_of(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if COMMAND.search(page.read_text())], ids=lambda page: page.stem
)
def test_commands(page, capsys, monkeypatch, tmp_path):
    for folder in ("examples", "tables/published"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    for line, status, warns in COMMAND.findall(page.read_text().replace("\\\n", "")):
        assert main(shlex.split(line)) == int(status or 0), line
        out, err = capsys.readouterr()
        assert out, line
        assert ("warning" in err) == bool(warns), (line, err)


def test_no_example_escapes_being_run():
    for page in PAGES:
        text = page.read_text()
        # A command directly below a colon is output: the advice that comes with an error.
        unrun = r"(?<!:\n)^ *exactrl (arl|design|table|monitor|simulate|verify)"
        assert not re.search(unrun, text, re.M)
        for block in re.findall(r"```python\n(.*?)```", text, re.S):
            assert block.startswith(">>>") or page.name == "architecture.md", block


def test_links():
    others = [ROOT / "tables" / "README.md", ROOT / "notebooks" / "README.md"]
    for page in [*PAGES, *others, *(ROOT / "simulate" / "results").glob("*.md")]:
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_api_page_has_every_public_name():
    listed = set(re.findall(r"`(\w+)[`(]", text_of("api.md")))
    assert set(rl.__all__) - listed == set()
