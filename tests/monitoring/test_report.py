"""What a person sees of a run: the names of its samples, its plot, and its web page."""

import base64
import io
import json
import re
import warnings
from html.parser import HTMLParser
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from support import ROOT

import exactrl as rl
from exactrl.monitoring._summary import what_signalled

NOISE = np.random.default_rng(3).normal(size=300)
STEADY = [0.3, -0.8, 1.1, 0.2, -1.2, 0.6, -0.1, 0.9, -0.7, -0.3]
HOSTILE = "<script>$x$ \\frac & 直径 Ж"


class Page(HTMLParser):
    """A report's tags, their attributes, its words, and the words of its plot."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.words = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))
        source = dict(self.attributes)["src"].removeprefix("data:image/svg+xml;base64,")
        self.plot = ElementTree.fromstring(base64.b64decode(source))
        self.drawn = [x.text for x in self.plot.iter() if x.tag.endswith("}text")]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.words += f"{data}|" if data.strip() else ""


def drawn(run, **options):
    """The upper axes, once the figure has been laid out."""
    ax = run.plot(Figure(figsize=(9, 6), layout="constrained").subplots(), **options)
    ax.figure.savefig(io.BytesIO(), dpi=ax.figure.dpi)
    return ax


def ticks(ax):
    found = ax.figure.axes[-1].get_xticklabels()
    return {tick.get_position()[0]: tick.get_text() for tick in found if tick.get_text()}


def lots(first=101):
    return pd.DataFrame({"lot": np.arange(first, first + 13), "mm": [*STEADY, 0, 9, 0]})


@pytest.mark.parametrize("chart", ["i-mr", rl.Shewhart(), rl.CUSUM(0.5, 4), rl.Crosier(0.5, 4)])
def test_a_sample_has_one_name(chart, tmp_path):
    run = rl.monitor(chart, lots(), 10, value="mm", sample="lot")
    ax = drawn(run)
    run.report(tmp_path / "run.html")
    assert run.first_signal == 2
    assert "sample 112, where" in what_signalled(run)
    assert repr(run).endswith("first signal 2, labelled 112>")
    assert ax.get_title().endswith(" of mm: first signal at sample 112")
    assert "signal (first: 112)" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert ticks(ax) and all(int(name) == at + 110 for at, name in ticks(ax).items())
    assert (ax.get_ylabel().split()[0], ax.figure.axes[-1].get_xlabel()) == ("mm", "lot")
    assert "What happened|112|" in Page(tmp_path / "run.html").words


@pytest.mark.parametrize("kind", [list, pd.Series])
def test_without_labels_each_phase_counts_from_1(kind, tmp_path):
    run = rl.monitor("i-mr", kind([*STEADY, 0, 9]), 10)
    run.save(tmp_path / "run.json")
    for each in (run, rl.load(tmp_path / "run.json").resume(kind([0.1]))):
        assert "Phase II sample 2, where" in what_signalled(each)
    names = ticks(drawn(run))
    assert min(names) <= 0
    assert all(int(name) == (at if at > 0 else at + 10) for at, name in names.items())


def test_a_series_names_the_axis(tmp_path):
    run = rl.monitor("i-mr", pd.Series(STEADY, name="mm"))
    run.save(tmp_path / "run.json")
    later = rl.load(tmp_path / "run.json").resume([0.1])
    assert [each.plot(Figure().subplots()).get_ylabel() for each in (run, later)] == ["mm", "mm"]


def test_a_label_that_comes_twice_has_its_number_too():
    run = rl.Shewhart().monitor(pd.Series([0, 1, 5], ["am", "pm", "am"]), center=0, sigma=1)
    assert "sample am (number 3)" in what_signalled(run)


def test_the_keys_give_labels_beside_numbers(command, tmp_path):
    line = "monitor cusum {} --value mm --sample lot --k 0.5 --h 4 --center 0 --sigma 1"
    for first, labels in ((101, ["112"]), (1, None)):
        lots(first).to_csv(tmp_path / "x.csv", index=False)
        found = json.loads(command(line + " --format json", tmp_path / "x.csv")[1])
        assert (found["points"], found["change_began"]) == ([12], 12)
        assert found.get("point_labels") == labels
        assert found.get("began_label") == (labels and labels[0])
        assert found.get("numbering", "").endswith("labelled 101") == bool(labels)


def test_each_of_a_few_signals_has_its_rules_beside_it():
    run = rl.Shewhart("we").monitor([0, 3.5, 2.5, 0, -3.5, 0, 0, 2.5, 3.5], center=0, sigma=1)
    *labels, key = drawn(run).texts
    found = {label.xy[0]: label.get_text() for label in labels if label.get_visible()}
    assert found == {2: "we1", 3: "we2", 5: "we1", 9: "we1,2"}
    assert "we2: 2 of 3 points in a row were beyond the same 2-sigma line" in key.get_text()


def test_the_labels_of_many_signals_do_not_overlap():
    ax = drawn(rl.Shewhart("nelson").monitor(NOISE + 1.3, center=0, sigma=1))
    *labels, key = ax.texts
    boxes = [Text.get_window_extent(label) for label in labels if label.get_visible()]
    assert len(boxes) >= 8 and labels[0].get_visible()
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert "only some have their rule" in key.get_text()


def test_the_page(command, tmp_path):
    line = "monitor xbar-r {} --sample day --reference 25 --exclude 2026-03-09 --report {}"
    status, out, errors = command(line, ROOT / "examples" / "shafts.csv", tmp_path / "run.html")
    keys, page = dict(row.split(None, 1) for row in out.splitlines()), Page(tmp_path / "run.html")
    limits = "|".join(f"{float(keys[name]):.6g}" for name in ("lcl", "center", "ucl"))
    assert status == 0
    for words in (*errors.splitlines()[-2:], f"sample mean|{limits}|", "from shafts.csv"):
        assert words in page.words
    assert "24 samples, from 2026-03-02 to 2026-03-26, leaving out 2026-03-09." in page.words
    assert all(f"|{label}|" in page.words for label in keys["signal_labels"].split())


def test_users_text_stays_text(command, tmp_path):
    values = [*STEADY, 9]
    table = pd.DataFrame({"lot": [f"<b>${i}$" for i in range(11)], HOSTILE: values})
    source, report = tmp_path / "<img src=x>.csv", tmp_path / "run.html"
    table.to_csv(source, index=False)
    line = "monitor shewhart {} --sample lot --center 0 --sigma 1 --report {} --title {}"
    assert command(line, source, report, f"</title>{HOSTILE}")[0] == 0
    page = Page(report)
    assert page.tags.isdisjoint({"script", "b", "link", "a", "iframe"})
    assert [name for name, _ in page.attributes if name in ("src", "href")] == ["src"]
    assert not re.search(r"https?:|url\(|@import", report.read_text(encoding="utf-8"))
    assert all(x in page.words for x in (f"</title>{HOSTILE}|", "|<b>$10$|", "<img src=x>.csv"))
    assert {HOSTILE, "signal (first: <b>$10$)"} <= set(page.drawn)
    assert any(re.fullmatch(r"<b>\$\d\$", text) for text in page.drawn)


def test_a_plot_says_once_what_it_cannot_draw(command, tmp_path):
    line, title = "arl shewhart --plot {} --title {}", "\U00013000\U000e0100\U0010fffd"
    assert command(line, tmp_path / "a.png", title)[2].count("warning") == 1
    assert "warning" not in command(line, tmp_path / "a.svg", title)[2]
    assert title in (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "line",
    [
        "table ewma --lam 0.1 --L 3 --shift 0,1",
        "monitor residual-ewma examples/oven.csv --value heat --reference 100 --order 1,0",
        "compare shewhart --arl0 370 --shifts 0,1",
        "formula 2-of-2-dr",
    ],
)
def test_a_title_is_given_and_needs_a_plot(command, tmp_path, monkeypatch, line):
    monkeypatch.chdir(ROOT)
    assert command(f"{line} --title $Ours$ --plot {{}}", tmp_path / "a.svg")[0] == 0
    assert (tmp_path / "a.svg").read_text().count("<!-- $Ours$ -->") == 1
    assert "needs --plot" in command(f"{line} --title Ours")[2]


def test_the_page_has_the_warnings_even_if_python_showed_none(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        run = rl.monitor("i-mr", [*np.sin(np.arange(60) / 5), np.nan], missing="skip")
    run.report(tmp_path / "run.html")
    run.save(tmp_path / "run.json")
    rl.load(tmp_path / "run.json").report(tmp_path / "loaded.html")
    assert "left out 1 of 61 samples" in Page(tmp_path / "run.html").words
    for name in ("run.html", "loaded.html"):
        assert Page(tmp_path / name).words.count("Phase I is autocorrelated") == 1


def test_a_long_run_has_a_small_page(tmp_path):
    x = np.random.default_rng(1).normal(2, size=30_000)
    rl.Shewhart().monitor(x, center=0, sigma=1).report(tmp_path / "run.html")
    assert (tmp_path / "run.html").stat().st_size < 400_000
    assert f"the first 200 of {(abs(x) > 3).sum():,} signals" in Page(tmp_path / "run.html").words


def test_no_file_that_is_read_or_written_is_overwritten(command, tmp_path):
    source, link = tmp_path / "x.csv", tmp_path / "link.html"
    source.write_text("x\n1\n2\n4\n")
    link.symlink_to(source)
    for report in (source, link):
        assert (
            "would overwrite the data" in command("monitor i-mr {} --report {}", source, report)[2]
        )
    both = tmp_path / "both.html"
    assert command("monitor i-mr {} --report {} --output {}", source, both, both)[0] == 2
    with pytest.raises(ValueError, match="ending in .html"):
        rl.monitor("i-mr", [1, 2, 4]).report(source)
    assert source.read_text() == "x\n1\n2\n4\n" and not both.exists()


def test_a_report_says_why_hotellings_limit_is_not_its_constant(tmp_path):
    x = np.random.default_rng(1).normal(size=(40, 2))
    designed, path = rl.Hotelling.design(2, arl0=370), tmp_path / "page.html"
    for chart in (designed, rl.Hotelling(designed.L, 2)):
        with warnings.catch_warnings(action="ignore"):
            run = chart.monitor(x[30:], x[:30])
        run.report(path)
        differs = run.limits[1] != pytest.approx(chart.L)
        assert differs == (chart is designed)
        assert ("differs from the constant L" in path.read_text()) == differs
