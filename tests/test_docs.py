"""The README and the manual: their commands run, their links work, and nothing is missing.

Examples in Python are run by doctest.
"""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from support import ROOT

import exactrl as rl
from exactrl.cli._main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(r"^\$ exactrl (.*?)(?: +# exit status (\d))?$", re.M)


def text_of(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if COMMAND.search(page.read_text())], ids=lambda page: page.stem
)
def test_commands(page, capsys, monkeypatch, tmp_path):
    for folder in ("examples", "tables/published"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    for line, status in COMMAND.findall(page.read_text().replace("\\\n", "")):
        assert main(shlex.split(line)) == int(status or 0), line
        out, err = capsys.readouterr()
        assert out, line
        assert "warning" not in err, line


def test_no_example_escapes_being_run():
    for page in PAGES:
        text = page.read_text()
        assert not re.search(r"^ *exactrl (arl|design|table|monitor|simulate|verify)", text, re.M)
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


def test_a_new_module_is_all_that_a_chart_needs(tmp_path):
    shutil.copytree(
        ROOT / "exactrl", tmp_path / "exactrl", ignore=shutil.ignore_patterns("__pycache__")
    )
    source = re.search(r"```python\n(.*?)```", text_of("architecture.md"), re.S)[1]
    (tmp_path / "exactrl" / "charts" / "_upper.py").write_text(source)
    (tmp_path / "x.txt").write_text("0.5\n3.5\n1\n")
    lines = [
        "arl upper --h 0",
        "design upper --arl0 50",
        "table upper --arl0 50,100 --shift 0,1 --plot curves.png",
        "simulate upper --h 0 --rng 1",
        "monitor upper x.txt --h 3 --plot chart.png --save kept.json",
        "monitor upper x.txt --resume kept.json",
    ]
    code = f"from exactrl.cli._main import main; assert not any(main(x.split()) for x in {lines})"
    out = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    computed, designed, simulated = map(float, re.findall(r"^arl +(\S+)$", out, re.M))
    assert (computed, designed) == (2, 50)
    assert abs(simulated - 2) < 4 * (2 / 10_000) ** 0.5
    assert re.findall(r"^signals +(.*)", out, re.M) == ["2", "2 5"]
