"""The ready design tables, and LaTeX output."""

import runpy
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT, effort

import exactrl as rl

TABLES = ROOT / "tables"
NAMES = sorted(path.stem for path in TABLES.glob("*.csv"))


def read(name):
    return pd.read_csv(TABLES / f"{name}.csv", dtype=str)


@pytest.mark.filterwarnings("ignore::exactrl.DesignWarning")
@pytest.mark.parametrize("name", [name for name in NAMES if name != "g-cusum"])
def test_a_sample_is_recomputed(name):
    cells = rl.verify(read(name).sample(6, random_state=0))
    assert len(cells) >= 6
    assert set(cells["verdict"]) == {"agrees"}


def test_g_cusum_limits_give_their_arl0_in_a_plain_simulation():
    rng = np.random.default_rng(0)
    for row in read("g-cusum").astype(float).sample(3, random_state=0).itertuples():
        count, lengths, t = int(row.categories), [], 0
        seen, due = np.zeros((2, effort(4000, 50_000), count))
        while len(seen):
            t += 1
            seen, due = seen + np.eye(count)[rng.integers(count, size=len(seen))], due + 1 / count
            size = ((seen - due) ** 2 / due).sum(axis=1)
            going = size - row.k <= row.h
            lengths += [t] * int((~going).sum())
            keep = (1 - row.k / np.maximum(size, row.k))[going, None]
            seen, due = seen[going] * keep, due[going] * keep
        error = np.hypot(np.std(lengths) / len(lengths) ** 0.5, row.stderr)
        assert abs(np.mean(lengths) - row.arl0) < 4 * error


@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("precedence")])
def test_a_page_has_every_row(name):
    lines = set((TABLES / f"{name}.md").read_text().splitlines())
    assert {f"| {' | '.join(row[1:])} |" for row in read(name).to_numpy()} <= lines


def test_precedence_pages_are_short_and_made_from_their_csv(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(TABLES)
    write_pages = runpy.run_path(str(TABLES / "build.py"))["write_pages"]
    for name in "precedence", "precedence-guaranteed", "precedence-shifted":
        rows = read(name).fillna("")
        write_pages(name, list(rows), rows.to_numpy().tolist(), tmp_path)
    made = {path.relative_to(tmp_path): path.read_text() for path in tmp_path.rglob("*.md")}
    shipped = [*TABLES.glob("precedence*.md"), *TABLES.glob("precedence/*")]
    assert made == {path.relative_to(TABLES): path.read_text() for path in shipped}
    assert max(text.count("\n") for text in made.values()) < 250


def test_precedence_designs_appear_once_and_include_the_papers():
    designs = pd.read_csv(TABLES / "precedence.csv")
    names = ["rule", "m", "n", "j", "a", "b"]
    assert len(designs) <= 10_000  # which verify can take
    assert not designs.duplicated(names).any()
    assert designs["arl"].between(100, 1600).all()
    printed = pd.read_csv(TABLES / "published" / "precedence-tables-1-to-3.csv")
    assert len(printed[names].merge(designs)) == len(printed) == 127


def test_no_precedence_design_in_the_range_is_left_out():
    designs = pd.read_csv(TABLES / "precedence.csv").query("m == 100 and n == 5 and j == 3")
    for (rule, sided), listed in designs.groupby(["rule", "sided"]):
        charts = [rl.Precedence(100, 5, b=b, rule=rule, sided=sided) for b in range(60, 99)]
        assert {chart.b for chart in charts if 100 <= chart.arl() <= 1600} == set(listed["b"])


def test_the_script_writes_what_is_shipped(tmp_path):
    subprocess.run([sys.executable, TABLES / "build.py", "cusum", "--into", tmp_path], check=True)
    for name in "cusum.csv", "cusum.md":
        assert (tmp_path / name).read_text() == (TABLES / name).read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(command, tmp_path):
    labels = [
        r"\input{absent}",
        "[1] 50% & $x_1^2$",
        "#~<>|",
        "*café " + "".join(map(chr, range(0xA1, 0x180))),
        "λ ≥ 温度",
    ]
    pd.DataFrame({"lot": labels, "x": [1.5, -2.5, 4.5, 0.5, 1]}).to_csv(tmp_path / "x.csv")
    results = [
        command("table precedence --m 50 --n 9 --a 5,10 --rule 2-of-2-dr --format latex"),
        command(
            "monitor shewhart {} --value x --sample lot --each --format latex", tmp_path / "x.csv"
        ),
        command("design ewma --lam 0.1 --format latex"),
        command("verify {} --each --format latex", TABLES / "published" / "apley-table-1.csv"),
    ]
    assert all("tabular" in out for _, out, _ in results)
    body = "\n".join(out for _, out, _ in results)
    page = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    line = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-600:]
