"""Every command shown in the README and the manual runs."""

import re

import pytest
from support import ROOT

LINES = [
    line
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for line in re.findall(r"^\$ exactrl (.*)", page.read_text(), re.M)
]


@pytest.mark.parametrize("line", LINES)
def test_command(command, monkeypatch, line):
    monkeypatch.chdir(ROOT)
    status, out, err = command(line.replace("'", ""))
    assert (status, err) == (0, "")
    assert out
