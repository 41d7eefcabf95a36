"""Files as people keep them give the right numbers, or a message that names the cause.

The files in inputs/ are simulated. plain.csv is the clean one.
"""

import csv
import datetime as dt
import io
import json
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from reading import read_rows
from support import effort

import exactrl as rl
from exactrl.files._strangers import unlike_the_rest

pytestmark = pytest.mark.filterwarnings("error::exactrl.DataWarning")
INPUTS = Path(__file__).parent / "inputs"
CLEAN = (50.37, 16, [11, 15])
WIDE = (9.966, 10, [5, 7, 8, 10])
WEIGHTS = np.loadtxt(INPUTS / "plain.csv", delimiter=",", skiprows=1, usecols=1)
X = np.loadtxt(INPUTS / "spec-columns.csv", delimiter=",", skiprows=1)[:, :4]
DAYS = [dt.datetime(2025, 11, 3, 9) + dt.timedelta(days=7 * i) for i in range(36)]


@pytest.fixture
def shewhart(command, tmp_path, monkeypatch):
    """Monitor among copies of the inputs; give the main results, or None, and the messages."""
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line, *words, reference="--reference 20"):
        status, out, err = command(f"monitor shewhart {reference} {line} --format json", *words)
        assert status == (0 if out else 2)
        return out and tuple(map(json.loads(out).get, ("center", "samples", "signals"))), err

    return run


@pytest.fixture
def read(tmp_path):
    def values(content, **options):
        if isinstance(content, list):
            content = "".join(",".join(map(str, row)) + "\n" for row in content)
        (tmp_path / "x").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_rows(str(tmp_path / "x"), **options).complete("error").values

    return values


@pytest.mark.parametrize(
    ("line", "result", "warning"),
    [
        ("plain.csv --value weight", CLEAN, None),
        ("derived-columns.csv", WIDE, "'Range' is the range of 'x1' to 'x4'"),
        ("derived-columns.csv --value x1,x2,x3,x4", WIDE, "--exclude 15"),
        ("spec-columns.csv", WIDE, "'LSL' is constant, column 'USL' is constant"),
        ("footer.csv --value weight --sample lot", CLEAN, "left out rows 38 to 39"),
        ("footer.csv --footer 2", CLEAN, None),
        ("footer.csv --footer 0", (50.37, 18, [11, 15, 18]), None),
        ("newest-first.csv --value weight --sample week", CLEAN, "--row-order file"),
        ("newest-first.csv", CLEAN, "newest to oldest"),
        ("newest-first.csv --row-order reversed", CLEAN, None),
        ("repeating-labels.csv --sample month --repeats separate", CLEAN, None),
        ("quoted-hash.csv --value weight", CLEAN, None),
        ("percent.csv --value 2", CLEAN, None),
        ("percent.csv", CLEAN, None),
    ],
)
def test_the_right_result(shewhart, line, result, warning):
    found, err = shewhart(line)
    assert found == result
    assert err.count("exactrl: read ") == 1
    assert warning in err.partition("warning")[2] if warning else err.count("\n") == 1


def test_options_win_over_guesses(shewhart):
    found, err = shewhart("newest-first.csv --sample week --row-order file")
    assert (found[0], "warning" in err) == (pytest.approx(WEIGHTS[16:].mean()), False)
    found, err = shewhart("spec-columns.csv --value x1,USL")
    assert (found[0], "warning" in err) == (pytest.approx(X[:20, 0].mean() / 2 + 5.4), False)


def test_the_line_that_says_what_was_read(shewhart, command):
    assert shewhart("footer.csv --sample lot --footer 2")[1] == (
        "exactrl: read footer.csv: 36 rows (2 to 37) of column 'weight', as 36 samples by 'lot'; "
        "left out rows 38 to 39, the footer\n"
    )
    err = command("design rewma --reference phase1.csv --lam 0.1 --arl0 20 --reps 100")[2]
    assert "exactrl: read phase1.csv: 100 rows" in err


def test_labels_that_repeat_are_named_with_both_readings(shewhart):
    line = "repeating-labels.csv --value days --sample month --reference 6"
    found, err = shewhart(line)
    assert not found
    assert all(
        text in err for text in ("returns to sample Jan", "--repeats merge", "--repeats separate")
    )
    found, err = shewhart(line + " --repeats merge")
    assert "the labels repeat" not in err
    assert found[0] == pytest.approx(WEIGHTS.reshape(3, 12)[:, :6].mean())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("censored-first.csv", "row 1, column 1 is '>55.0'"),
        ("stray-quote.csv --value weight", "row 7: a quotation mark"),
        ("plain.csv --output plain.csv", "would overwrite the data"),
        ("plain.csv --save ./plain.csv", "would overwrite the data"),
        ("plain.csv --plot link.png", "would overwrite the data"),
        ("percent.csv --reference plain.csv --output plain.csv", "the file of --reference"),
        ("plain.csv --save a.json --output a.json", "the file of --save"),
    ],
)
def test_refusals(shewhart, line, message):
    Path("link.png").symlink_to("plain.csv")
    found, err = shewhart(line)
    assert (found, message in err) == ("", True)
    assert Path("plain.csv").read_bytes() == (INPUTS / "plain.csv").read_bytes()


def test_raw_values_without_phase_1(shewhart):
    err = shewhart("plain.csv --value weight", reference="")[1].partition("warning")[2]
    assert all(option in err for option in ("--reference", "--center", "--sigma"))
    assert "warning" not in shewhart("plain.csv --center 50 --sigma 2", reference="")[1]


@pytest.mark.parametrize("options", ["--value weight --sample week", ""])
def test_resuming_on_a_file_that_has_grown(shewhart, options):
    lines = Path("plain.csv").read_text().splitlines(keepends=True)
    Path("early.csv").write_text("".join(lines[:29]))
    Path("late.csv").write_text("".join(lines[:1] + lines[15:]))
    shewhart(f"early.csv {options} --save s.json")
    for name, seen in ("plain", "28 of 36"), ("late", "14 of 22"):
        found, err = shewhart(f"{name}.csv {options} --resume s.json", reference="")
        assert (found, f"left out {seen} samples" in err) == (CLEAN, True)
    assert shewhart(f"early.csv {options} --resume s.json", reference="")[0][1] == 8
    assert (
        "must have the columns"
        in shewhart("percent.csv --value 2 --sample 1 --resume s.json", reference="")[1]
    )


def test_variables_are_matched_by_name(shewhart, command):
    line = "monitor rewma {} --reference phase1.csv --lam 0.1 --L 12 --each --format csv"
    right = command(line, "phase2.csv")[1]
    assert "True" not in right
    assert command(line, "phase2-reordered.csv")[1] == right


def test_a_header_is_not_mathematics(shewhart, command):
    line = "monitor rewma dollars.csv --reference 100 --lam 0.1 --L 12 --plot a.svg"
    assert command(line)[0] == 0
    assert "US$ at 5% in CA$" in Path("a.svg").read_text()


def test_a_stranger_among_the_readings_is_named(shewhart):
    np.savetxt("x.csv", np.c_[X, WEIGHTS[:30]], "%g", ",", header="a,b,c,d,heat", comments="")
    assert "column 'heat' would be part of each sample" in shewhart("x.csv")[1]
    assert unlike_the_rest(np.c_[X, np.repeat([10.5, 10.6], 15)]) == [4]


@pytest.mark.parametrize("at", [0, 2, 4])
@pytest.mark.parametrize(
    "column",
    [
        X.mean(axis=1).round(2),
        X.sum(axis=1).round(2),
        np.ptp(X, axis=1).round(2),
        X.std(axis=1, ddof=1).round(3),
        X.var(axis=1, ddof=1).round(4),
        np.median(X, axis=1).round(3),
        X.max(axis=1),
        np.full(30, 10),
        np.arange(30) / 2,
        np.arange(30) % 5 + 1,
    ],
)
def test_columns_that_are_no_readings_whatever_their_name(read, column, at):
    with pytest.warns(rl.DataWarning, match=f"column '{'abcde'[at]}'"):
        assert np.array_equal(read([list("abcde"), *np.insert(X, at, column, axis=1)]), X)


def test_a_summary_beside_each_value_of_its_sample(read):
    rows = [[f"s{i}", x, row.mean().round(3)] for i, row in enumerate(X) for x in row]
    with pytest.warns(rl.DataWarning, match="column 'm' is the same throughout each sample"):
        assert np.array_equal(read([["s", "x", "m"], *rows], sample="s"), X)


def test_a_header_may_look_like_a_comment_or_a_value(read):
    assert read("# of flaws,x\n3,a\n5,b\n", value="# of flaws").tolist() == [[3], [5]]
    for header in (["(1)", "(2)"], ["0.5 um", "1.0 um"]):
        assert np.array_equal(read([header, *X[:, :2]]), X[:, :2])


def test_summaries_of_unrounded_readings_and_with_a_slip(read):
    means = X.mean(axis=1).round(4)
    for shown, slip in (X.round(1), 0), (X, 0.1):
        means[7] += slip
        with pytest.warns(rl.DataWarning, match="column 5 is the mean"):
            assert np.array_equal(read([*np.c_[shown, means]]), shown)
    ranges = ["", *np.abs(np.diff(WEIGHTS)).round(1)]
    with pytest.warns(rl.DataWarning, match="moving range"):
        assert np.array_equal(read([*zip(WEIGHTS, ranges, strict=True)])[:, 0], WEIGHTS)


@pytest.mark.parametrize(
    "footer",
    [
        [["Keskiarvo", 51.2]],
        [["", 51.19]],
        [["Yhteensä", round(WEIGHTS.sum(), 1)]],
        [["n", 36], ["pienin", WEIGHTS.min()], ["Cpk", 1.21], ["s", 2.4]],
        [[], ["平均", 51.19], ["checked by QA", ""]],
        [["Mittel (n=36)", 51.2], ["+3s", 58.4]],
        [["Source: scale 2 in hall 4", ""]],
    ],
)
@pytest.mark.parametrize("label", ["L{}".format, int, lambda i: DAYS[i].date()])
def test_footers_in_any_language(read, footer, label):
    rows = [["lot", "x"], *([label(i), x] for i, x in enumerate(WEIGHTS)), *footer]
    with pytest.warns(rl.DataWarning, match="left out row"):
        assert np.array_equal(read(rows, value="x")[:, 0], WEIGHTS)


@pytest.mark.parametrize(
    ("body", "footer"),
    [
        (X, [X.mean(axis=0).round(3)]),
        (X, [X.mean(axis=0).round(2), X.std(axis=0, ddof=1).round(2)]),
        (WEIGHTS[:, None], [[WEIGHTS.sum().round(1)]]),
        (WEIGHTS[:, None], [[WEIGHTS.mean().round(6)]]),
        (WEIGHTS[:, None], [[51.19]]),
        (WEIGHTS[:, None], [[51.19], [2.41]]),
    ],
)
def test_footers_without_labels(read, body, footer):
    with pytest.warns(rl.DataWarning, match="of those above"):
        assert np.array_equal(read([*body, *footer]), body)


@pytest.mark.parametrize("last", [51.2, 0, 2.4, 36, WEIGHTS.max()])
def test_a_last_reading_that_happens_to_equal_a_summary_stays(read, last):
    assert read([*WEIGHTS[:, None], [last]])[-1, 0] == last


@pytest.mark.parametrize(
    "label",
    [
        *(
            lambda i, f=f: DAYS[i].strftime(f)
            for f in ("%d.%m.%Y", "%m/%d/%y", "%d-%b-%Y", "%Y%m%d")
        ),
        lambda i: DAYS[i].strftime("%a %d %B %Y").replace("Dec", "Dez").replace("March", "März"),
        lambda i: (DAYS[0] + dt.timedelta(hours=i)).strftime("%m/%d/%Y %I:%M %p"),
        lambda i: f"{DAYS[i].year}年{DAYS[i].month}月{DAYS[i].day}日",
        lambda i: f"Q{i % 4 + 1} {2010 + i // 4}",
        lambda i: f"{DAYS[0].replace(year=2020 + i // 12, month=i % 12 + 1):%b-%y}",
        "lot {}".format,
        str,
    ],
)
def test_newest_first_however_time_is_written(read, label):
    rows = [[label(i), x] for i, x in enumerate(WEIGHTS)]
    assert np.array_equal(read([["t", "x"], *rows], sample="t")[:, 0], WEIGHTS)
    for options in ({"sample": "t"}, {"value": "x"}):
        with pytest.warns(rl.DataWarning, match="newest to oldest"):
            assert np.array_equal(read([["t", "x"], *rows[::-1]], **options)[:, 0], WEIGHTS)


def test_dates_sorted_as_text(read):
    rows = [
        ["t", "x"],
        *sorted([f"{day:%d/%m/%Y}", x] for day, x in zip(DAYS, WEIGHTS, strict=True)),
    ]
    with pytest.warns(rl.DataWarning, match="--row-order time"):
        read(rows)
    assert np.array_equal(read(rows, row_order="time")[:, 0], WEIGHTS)


@pytest.mark.parametrize("cell", ["< 0.5", "≥55", "~55", "<LOD", "(55.0)", "55.0 *", "n.d."])
def test_a_censored_first_value_is_no_header(read, cell):
    with pytest.raises(ValueError, match="row 1, column 1"):
        read([[cell], *WEIGHTS[:, None]])


@pytest.mark.parametrize("form", ["{} %", "{}‰", "${}", "{} €", "{} °C", "{} g"])
def test_a_unit_in_every_cell(read, form):
    rows = "".join(f"a;{form.format(x)}\n".replace(".", ",") for x in WEIGHTS)
    assert np.array_equal(read("id;x\n" + rows, value="x")[:, 0], WEIGHTS)
    with pytest.raises(ValueError, match="row 38, column 'x' is '0,5', not a number in"):
        read(f"id;x\n{rows}a;0,5\n", value="x")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Temp °C", "cp1252"),
        ("Größe µm", "cp850"),
        ("Długość", "cp1250"),
        ("Длина", "cp1251"),
        ("重量", "cp932"),
        ("重量", "big5"),
        ("épaisseur", "mac_roman"),
    ],
)
def test_the_name_that_is_asked_for_shows_the_encoding(read, name, encoding):
    assert read(f"id,{name}\na,1.5\nb,2\n".encode(encoding), value=name).tolist() == [[1.5], [2]]


def test_a_short_western_header(shewhart):
    assert shewhart("degrees-cp1252.csv --value {}", "Temp °C")[0] == CLEAN
    assert "'Temp °C'" in shewhart("degrees-cp1252.csv")[1]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("at", [1, 3, 5])
@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!"])
def test_error_cells_are_missing_values(read, error, at):
    rows = [["x", "y"], *X[:5, :2].tolist()]
    rows[at] = [error, error]
    with pytest.raises(ValueError, match=f"row {at + 1}, column 'x' is '{error}'"):
        read(workbook(data=rows))


def test_verify_shows_a_workbook_s_numbers_as_they_look(tmp_path):
    (tmp_path / "x").write_bytes(workbook(t=[["lam", "L", "arl"], [0.1, 2.814, 499.6]]))
    found = rl.verify(tmp_path / "x")[["design", "printed", "verdict"]].to_numpy().tolist()
    assert found == [["lam 0.1, L 2.814", "499.6", "agrees"]]


def test_notes_do_not_hide_the_data(read):
    notes, data = [["Line 4"], ["version", 2], ["year", 2026]], [list("abcd"), *X.tolist()]
    assert np.array_equal(read(workbook(notes=notes, data=data)), X)
    assert np.array_equal(read(workbook(other=X.tolist(), data=data), value="a,b"), X[:, :2])
    with pytest.raises(ValueError, match="--sheet, one of 'old', 'new'"):
        read(workbook(notes=notes, old=data, new=data))


def test_files_past_the_limit_are_not_read(tmp_path, read, monkeypatch):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(500_000_001)
    for reader in (read_rows, rl.load, rl.verify):
        with pytest.raises(ValueError, match="limit of 500 MB"):
            reader(str(tmp_path / "big"))
    book = workbook(data=X.tolist())
    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(book)).infolist())
    monkeypatch.setattr("exactrl.files._workbook_xml.MAX_UNPACKED", unpacked - 1)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        read(book)


NOTES = st.text(alphabet="ab é\"',;|\t\n#", max_size=8)


@settings(max_examples=effort(100, 3000), phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    width=st.integers(1, 3),
    notes=st.lists(NOTES, min_size=3, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    top=st.sampled_from(["", "Line 4\n\n", "# exported\n"]),
    unit=st.sampled_from(["", "%"]),
)
def test_a_table_in_any_dialect_reads_back(
    tmp_path_factory, seed, width, notes, delimiter, comma, quoting, end, encoding, top, unit
):
    x = np.random.default_rng(seed).normal(0, 50, (len(notes), width)).round(2)
    names, text = [f"Größe {i}" for i in range(width)], io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerow(["day", *names, "note"])
    for day, row, note in zip(DAYS, x, notes, strict=False):
        cells = [f"{value:.2f}{unit}".replace(".", ".,"[comma]) for value in row]
        writer.writerow([day.date(), *cells, note])
    path = tmp_path_factory.getbasetemp() / "dialect"
    path.write_bytes((top + text.getvalue()).encode(encoding))
    for options in ({}, {"value": ",".join(names), "sample": "day"}):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*'note' is empty")
            rows = read_rows(str(path), **options)
        assert (rows.values.tolist(), rows.columns) == (x.tolist(), names)
