"""Files as people save them give the same samples, or a message that names the cause."""

import io
import json
import sys

import openpyxl
import pandas as pd
import pytest
from reading import read_rows

import exactrl as rl

CLEAN = "size,lot\n1.5,a\n-2.25,a\n3,b\n40.125,b\n"
SAMPLES = [[1.5, -2.25], [3, 40.125]]


@pytest.fixture
def read(tmp_path):
    def samples(content, missing="error", **options):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_rows(str(path), **options).complete(missing).values.tolist()

    return samples


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace(",a", ",\xe4").encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Line 4, 2026\n\n" + CLEAN,
        CLEAN.replace("size,lot", " SIZE , Lot"),
        CLEAN.replace("1.5", '"1.5"').replace("-", "\u2212"),
        CLEAN.replace("\n", ",2026-01-02,\n"),
        CLEAN + ",\n",
    ],
)
def test_long_files(read, content):
    assert read(content, value="size", sample="lot") == SAMPLES


def test_stacked_columns_are_merged_only_for_a_chart_that_needs_subgroups(read):
    stacked = "size,lot\n1.5,a\n3,b\n-2.25,a\n40.125,b\n"
    with pytest.warns(rl.DataWarning, match="merged"):
        assert read(stacked, sample="lot", takes="subgroups") == SAMPLES
    with pytest.raises(ValueError, match="repeats='merge'.*repeats='separate'"):
        read(stacked, sample="lot")
    assert read(stacked, sample="lot", repeats="merge") == SAMPLES
    assert read(stacked, sample="lot", takes="single values") == [[1.5], [3], [-2.25], [40.125]]


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2.25\n3,40.125\n",
        "Sizes\n1.5,-2.25\n3,40.125\n",
        "Sizes\nlot,x1,x2\na,1.5,-2.25\nb,3,40.125\n",
        "1,2\n1.5,-2.25\n3,40.125\n",
        '"x" "y"\n"a" 1.5 -2.25\n"b" 3 40.125\n',
    ],
)
def test_wide_files(read, content):
    assert read(content) == SAMPLES


def test_spreadsheets(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["Title"], [], ["size", "lot"], [1.5, 1], [-2.25, 1], [3, 2], [40.125, 2]]:
        book.active.append(row)
    book.save(file)
    assert read(file.getvalue(), sample="lot") == SAMPLES
    with pytest.raises(ValueError, match="cannot be read as a spreadsheet"):
        read(file.getvalue()[:200])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("x,y\n", {"value": "x"}, "no rows of data"),
        (CLEAN, {"value": "mass"}, "no column 'mass'"),
        (CLEAN.replace("3,", ","), {"sample": "lot"}, "row 4, column 'size' is empty"),
        (CLEAN.replace("1.5", "n/a"), {"sample": "lot"}, "row 2, column 'size' is 'n/a'"),
        ("x\n1.o\n2\n3\n", {}, "row 2, column 'x' is '1.o'"),
        ('x\n1\n""\n3\n', {}, "row 3, column 'x' is empty"),
        (CLEAN + "5,c\n", {"sample": "lot"}, "sample c has 1 values, not 2"),
        (CLEAN + "5,a\n6,a\n", {"sample": "lot"}, "returns to sample a"),
        (CLEAN + "5,\n", {"sample": "lot"}, "which sample"),
        (CLEAN + "42.5,Total\n", {}, "'Total' row"),
        (CLEAN.replace("1.5", "1,5"), {"value": "size"}, "row 2 has 3 cells"),
        (CLEAN.replace("1.5", '"1.5'), {"value": "size"}, "never closed"),
        ("1,5\n2,25\n", {}, "--decimal"),
        ("x\ty\n1,234\t987\n", {}, "decimals or thousands"),
        ("t,x\n1,0.5\n2,0.1\n3,0.7\n", {}, "seems to number the rows"),
        (b"\x89PNG\0\1\2\3" * 9, {}, "neither text nor a spreadsheet"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("top", ["", "when,size\n", ",size\n", "Line 4\n\nwhen,size\n"])
@pytest.mark.parametrize(
    ("label", "gap"),
    [("2026-01-0{}", ""), ("{} May 2026", "shut"), ("lot {}", ""), ("lot {}", "NA")],
)
@pytest.mark.parametrize("at", [1, 2, 5])
def test_a_gap_is_never_taken_for_a_title_or_a_header(read, top, label, gap, at):
    rows = [f"{label.format(i)},{gap if i == at else i + 0.5}\n" for i in range(1, 6)]
    place = f"row {len(top.splitlines()) + at}, column " + ("'size'" if top else "2")
    with pytest.raises(ValueError, match=place):
        read(top + "".join(rows))
    with pytest.warns(rl.DataWarning, match="left out 1 of 5"):
        assert read(top + "".join(rows), "skip") == [[i + 0.5] for i in range(1, 6) if i != at]


def test_an_empty_column_does_not_shorten_samples_silently(read):
    with pytest.warns(rl.DataWarning, match="column 'x3' is empty"):
        assert read("x1,x2,x3\n1.5,-2.25,\n3,40.125,\n") == SAMPLES


def test_holidays_in_the_exchange_rate(command, data):
    path = data / "krw_usd_1997_all_weekdays.csv"
    line = "monitor ewma {} --reference 90 --lam 0.1 --L 3 --format json"
    status, _, error = command(line, path)
    assert status == 2
    assert "row 2, column 'krw_per_usd' is empty" in error
    status, out, error = command(line + " --missing skip", path)
    rates = pd.read_csv(path).krw_per_usd
    assert f"left out {rates[:90].isna().sum()} of 90" in error
    assert f"left out {rates[90:].isna().sum()} of {len(rates) - 90}" in error
    assert json.loads(out)["center"] == pytest.approx(rates[:90].mean(), rel=1e-12)


def test_options_settle_what_is_ambiguous(read):
    assert read("1,5\n2,25\n", decimal=",") == [[1.5], [2.25]]
    assert read("1,5\n2,25\n", delimiter=",") == [[1, 5], [2, 25]]
    assert read("x\ty\n1,234\t987\n", decimal=".") == [[1234, 987]]
    assert read("x;y\n1.234,5;2.000\n") == [[1234.5, 2000]]


def test_standard_input_and_a_reference_file(command, tmp_path, monkeypatch):
    reference = tmp_path / "reference.txt"
    reference.write_text("\n".join(str(i + 0.5) for i in range(20)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"9\n30\n8\n31\n32\n7\n")))
    out = command("monitor precedence - --reference {} --n 3 --a 3 --format json", reference)[1]
    assert [json.loads(out)[name] for name in ("m", "samples", "first_signal")] == [20, 2, 2]
