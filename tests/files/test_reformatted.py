"""Saved files after tools that read every number as a double, and output after redirection."""

import json
import os
import shutil
import subprocess
import sys
from fractions import Fraction

import pandas as pd
import pytest
from support import ROOT

import exactrl as rl
from exactrl.files._json import read_content, write_content

CONTENT = {
    "floats": [3.0, -0.0, 0.1, 1e15, 1e16, 1e22, 1.2345678901234567e300, 5e-324],
    "integers": [3, 0, -7, 10**15, 2**53 + 1, -(2**63) - 1, 2**128 + 1, 10**22, 10**400 + 1],
    "others": [True, None, "3.0", {"b": 1, "a": 1.0}],
}


def as_doubles(path):
    """What JavaScript and jq 1.6 do."""

    def number(text):
        value = max(-sys.float_info.max, min(float(text), sys.float_info.max))
        return int(value) if value.is_integer() and 0 < abs(value) < 1e17 else value

    content = json.loads(path.read_text(), parse_int=number, parse_float=number)
    path.write_text(json.dumps(content, indent=2, sort_keys=True))


def jq(path):
    if not shutil.which("jq"):
        pytest.skip("jq is not installed")
    path.write_bytes(subprocess.check_output(["jq", ".", path]))


@pytest.mark.parametrize("tool", [as_doubles, jq])
def test_every_number_comes_back_as_it_was(tool, tmp_path):
    path = tmp_path / "saved.json"
    write_content(path, CONTENT)
    tool(path)
    assert json.dumps(read_content(path), sort_keys=True) == json.dumps(CONTENT, sort_keys=True)


@pytest.mark.parametrize("tool", [as_doubles, jq])
def test_a_run_resumes(tool, tmp_path):
    path, labels = tmp_path / "saved.json", [2**60 + 1, 2**60 + 2, 2**60 + 3]
    chart = rl.EWMA(Fraction(10**20 + 1, 10**21), 3.0)
    run = chart.monitor(pd.Series([1.0, 2.5, -4.0], labels), center=0, sigma=1.0)
    run.save(path)
    tool(path)
    loaded = rl.load(path)
    assert repr(loaded.chart) == repr(chart)
    more = pd.Series([9.0], [2**60 + 4])
    assert loaded.resume(more).to_frame().equals(run.resume(more).to_frame())


@pytest.mark.parametrize(
    ("key", "place", "value"), [("floats", 0, 4), ("integers", 0, 3.5), ("integers", 4, 5)]
)
def test_an_edit_is_still_noticed(key, place, value, tmp_path):
    path = tmp_path / "saved.json"
    write_content(path, CONTENT)
    as_doubles(path)
    envelope = json.loads(path.read_text())
    envelope["content"][key][place] = value
    path.write_text(json.dumps(envelope))
    with pytest.raises(ValueError, match="checksum"):
        read_content(path)


def test_files_of_earlier_releases_are_recovered(tmp_path):
    folder, path = ROOT / "tests", tmp_path / "saved.json"
    originals = [*folder.glob("stored/*.json"), *folder.glob("released/*/saved/*.json")]
    earlier = [each for each in originals if "numbers" not in json.loads(each.read_text())]
    assert len(earlier) > 100
    for original in earlier:
        shutil.copy(original, path)
        as_doubles(path)
        texts = [json.dumps(read_content(each), sort_keys=True) for each in (path, original)]
        assert texts[0] == texts[1], original


def without_numbers(path, content):
    """The content as an earlier release saved it, and then as a tool rewrote it."""
    write_content(path, content)
    envelope = json.loads(path.read_text())
    del envelope["numbers"]
    path.write_text(json.dumps(envelope))
    as_doubles(path)


def test_an_earlier_file_may_mix_the_kinds_in_one_array(tmp_path):
    content = {"cov": [[1, 0.0], [-0.0, 2.0]], "h": 1e22, "n": 5, "values": [[1e16, -0.0]]}
    without_numbers(tmp_path / "saved.json", content)
    assert json.dumps(read_content(tmp_path / "saved.json")) == json.dumps(content)


def test_an_edit_to_an_earlier_file_is_still_noticed(tmp_path):
    path = tmp_path / "saved.json"
    without_numbers(path, {"h": 4.0, "limits": list(range(10)), "values": [[12.0]]})
    path.write_text(path.read_text().replace('"h": 4', '"h": 5'))
    with pytest.raises(ValueError, match="checksum"):
        read_content(path)


@pytest.mark.parametrize(("style", "label"), [("csv", "Łódź 東京"), ("latex", "Müller")])
def test_redirected_output_is_utf8(style, label, tmp_path, command):
    (tmp_path / "x.csv").write_text(f"lot,x\n{label},1\nb,2\nc,1.5\n", encoding="utf-8")
    line = f"monitor shewhart {tmp_path / 'x.csv'} --sample lot --value x --center 0 --sigma 1"
    line += f" --each --format {style}"
    found = subprocess.check_output(
        [sys.executable, "-m", "exactrl", *line.split()],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert found.decode("utf-8") == command(line)[1]
    assert label in found.decode("utf-8")
