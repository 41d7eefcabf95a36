import csv
import io
import json
import os
import subprocess
import sys

import pytest
from support import agrees

import exactrl as rl

CHART = "precedence --m 125 --n 5 --a 19 --rule 2-of-2-DR"


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_json_is_strict(command):
    result = strict(command(f"arl {CHART} --digits 33 --format json")[1])
    assert result["arl"] == "464.380800344758562925678850519461"
    assert (result["far"], result["median"]) == ("1082136637/269181602352", 223)
    result = strict(command("arl precedence --m 50 --n 9 --a 10 --rule 2-of-2-dr --format json")[1])
    assert result["sdrl"] == "inf"
    assert agrees(result["arl"], "2938.471104")


def test_design_reports_what_it_attains(command):
    out = command("design precedence --m 125 --n 5 --rule 2-of-2-dr --guarantee 0.9 --format json")[
        1
    ]
    assert (strict(out)["a"], strict(out)["b"]) == (15, 111)
    assert agrees(1 - strict(out)["guarantee"], "0.0832142")


def test_lists_and_ranges(command):
    out = command(f"table {CHART} --shift 0:1:0.5,2 --dist normal,t(4) --format csv")[1]
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [row["shift"] for row in rows[::2]] == ["0", "0.5", "1", "2"]
    chart = rl.Precedence(125, 5, 19, rule="2-of-2-dr")
    assert float(rows[3]["arl"]) == chart.run_length(0.5, dist="t(4)").mean()


@pytest.mark.parametrize(
    ("style", "mark"),
    [("table", "  "), ("csv", ","), ("markdown", " | "), ("latex", " & "), ("json", '"arl": ')],
)
@pytest.mark.parametrize("verb", ["arl", "design", "table"])
def test_every_format(command, verb, style, mark):
    status, out, err = command(f"{verb} precedence --m 125 --n 5 --arl0 370 --format {style}")
    has_sentence = style == "table" and verb != "table"
    assert (status, err.count("\n"), "false alarm" in err) == (0, has_sentence, has_sentence)
    assert "413.797536" in out
    assert mark in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("arl precedence --m 125 --a 3", "n must be given"),
        ("arl precedence --m x --n 5 --a 3", "'x'"),
        (f"arl {CHART} --arl0 370", "a fixes the chart"),
        (f"arl {CHART} --format xml", "format must be one of"),
        (f"arl {CHART} --nope", "--nope"),
        (f"arl {CHART} --plot out.exe", "ending in png"),
        (f"arl {CHART} --shift 1e999999999", "shift must be"),
        (f"table {CHART} --shift 0:1e9:1e-9", "10,000 steps"),
        ("table precedence --m 50 --n 5 --between 500 300", "lower and then a higher"),
        ("design precedence --m 20 --n 1", "would take m = 370"),
        ("design precedence --m 20 --n 5 --far 0.1 --median 4", "give one of"),
        ("monitor precedence absent.csv --reference 5", "cannot read absent.csv"),
        ("arl nothing", "nothing"),
    ],
)
def test_bad_input_gives_one_line(command, line, message):
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_files_are_written_whole_and_labels_stay_text(command, tmp_path):
    labels = [f"s{i}" for i in range(20)] + ["=1+1", "a_b|$x$"]
    source = tmp_path / "in.csv"
    source.write_text("id,x\n" + "".join(f"{s},{i % 21 * 1.5}\n" for i, s in enumerate(labels)))
    line = "monitor precedence {} --sample id --reference 20 --a 2 --each --format "
    assert ",'=1+1," in command(line + "csv", source)[1]
    assert r"a\_b\textbar{}\$x\$" in command(line + "latex", source)[1]
    assert r"a\_b\|\$x\$" in command(line + "markdown", source)[1]
    out, plot = tmp_path / "out.json", tmp_path / "chart.png"
    assert command(line + "json --output {} --plot {}", source, out, plot)[:2] == (0, "")
    assert [row["signal"] for row in strict(out.read_text())] == [True, True]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert command(line + "json --output {}", source, tmp_path / "no" / "out.json")[0] == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["chart.png", "in.csv", "out.json"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_table_shows_progress_on_a_terminal():
    ours, theirs = os.openpty()
    words = [sys.executable, "-m", "exactrl", "table", *CHART.split(), "--shift", "0,1"]
    out = subprocess.check_output(words, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    assert b"Computing" in os.read(ours, 10_000)
    assert out.count(b"\n") == 3
    os.close(ours)
