"""The command as a process: its output streams, its terminal and Ctrl-C."""

import csv
import io
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

from exactrl.reports._formats import render

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a terminal")
EXACTRL = f"{sys.executable} -m exactrl"
# A command that is stuck in C, and holds Python's lock there.
STUCK = """
import sys
from exactrl.cli import _main, _verbs
_verbs.chart_record = lambda *_: print(flush=True) or sum(range(10**12))
sys.argv[1:] = ["arl", "shewhart"]
sys.exit(_main.main())
"""


def shell(line):
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("arl shewhart > /dev/full", "No space left"),
        ("--help > /dev/full", "No space left"),
        ("arl shewhart >&-", "closed"),
        ("monitor shewhart - <&-", "closed"),
    ],
)
def test_streams_that_fail(line, message):
    status, _, err = shell(f"{EXACTRL} {line}")
    assert (status, err.count("\n"), message in err) == (2, 1, True)


def test_a_reader_that_has_left():
    theirs, ours = os.pipe()
    os.close(theirs)
    words = [*EXACTRL.split(), "arl", "shewhart"]
    done = subprocess.run(words, stdout=ours, stderr=subprocess.PIPE)
    os.close(ours)
    assert (done.returncode, done.stderr) == (141, b"")


def test_output_to_standard_output_without_docstrings_or_standard_error(tmp_path):
    line = f"PYTHONOPTIMIZE=2 {EXACTRL} table shewhart --output /dev/stdout"
    (log := tmp_path / "log").write_text("earlier\n")
    status, out, err = shell(f"{line} && {line} >> {log} 2>&-")
    assert (status, err, "370.398" in out) == (0, "", True)
    assert log.read_text() == "earlier\n" + out


def test_progress_and_ctrl_c_inside_a_long_call():
    ours, theirs = os.openpty()
    streams = {"stdout": subprocess.PIPE, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([sys.executable, "-c", STUCK], **streams) as child:
        try:
            os.close(theirs)
            child.stdout.readline()
            assert b"Working" in os.read(ours, 1000)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) in (-signal.SIGINT, -signal.SIGTERM)
        finally:
            child.kill()
            os.close(ours)


def test_ctrl_c_in_python_gives_130():
    code = STUCK.replace("sum(range(10**12))", "sum(1 for _ in range(10**12))")
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == 130


def test_labels_read_back_from_csv(command, tmp_path):
    plain = ['3/4" die', "a,b", "a;=1+1", "a\tb", "two\nlines", "Größe", "-5"]
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)"]
    source, out = tmp_path / "in.csv", tmp_path / "out.csv"
    with source.open("w", newline="", encoding="utf-8") as file:
        rows = [[label, i % 3 - 0.5] for i, label in enumerate(plain + formulas)]
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([["id", "x"], *rows])
    command("monitor shewhart {} --sample id --each --format csv --output {}", source, out)
    assert pd.read_csv(out).label.tolist() == plain + [f"'{label}" for label in formulas]
    text = out.read_text(encoding="utf-8")
    assert text.startswith("\ufeffsample,")
    assert '"a;=1+1"' in text
    text = render([{"label": "a\rb", "x": 1}], "csv")
    assert pd.read_csv(io.StringIO(text, newline="")).label.tolist() == ["a\rb"]
