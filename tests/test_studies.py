"""Each study runs at its quick setting, and writes its page."""

import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.parametrize(
    "script", sorted((ROOT / "simulate").glob("[a-z]*.py")), ids=lambda s: s.stem
)
def test_quick_setting(script, tmp_path):
    subprocess.run([sys.executable, script, "--into", tmp_path], check=True, capture_output=True)
    assert "| --- |" in (tmp_path / f"{script.stem}.md").read_text()
    assert "--full`" in (ROOT / "simulate" / "results" / f"{script.stem}.md").read_text()
