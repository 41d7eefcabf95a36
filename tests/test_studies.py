"""The studies run at their quick setting, and their errors, verdicts and errata can be trusted."""

import importlib
import itertools
import json
import re
import runpy
import sys
from collections import Counter
from functools import partial

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import exactrl as rl

FOLDER = ROOT / "simulate"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(FOLDER)
    limits, rounds, verdicts = map(importlib.import_module, ["_limits", "_rounds", "_verdicts"])
Estimate = verdicts.Estimate
PAPERS = ["apley", "li_qiu", "xue_qiu", "zi_zou"]


@pytest.fixture
def study(monkeypatch, tmp_path):
    """Run a script as its command line would, and return its page."""
    monkeypatch.syspath_prepend(FOLDER)

    def run(script, *options):
        monkeypatch.setattr(sys, "argv", [str(x) for x in (script, "--into", tmp_path, *options)])
        runpy.run_path(str(script), run_name="__main__")
        return (tmp_path / f"{script.stem}.md").read_text()

    return run


def page_of(name):
    return (FOLDER / "results" / f"{name}.md").read_text()


def tables(page):
    """Each table of a page, as its header and then its rows."""
    for table in re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE):
        header, _, *rows = (
            [x.strip() for x in line.split("|")[1:-1]] for line in table.splitlines()
        )
        yield header, rows


def headers(page):
    return {tuple(header) for header, _ in tables(page) if "verdict" in " ".join(header)}


def read(figure):
    value, error = figure.replace("computed", "0").split()
    return Estimate(float(value), float(error.strip("()")))


def cells(page):
    """The published figure, ours and the verdict, for every cell that has one."""
    figure = r"[\d.]+ \((?:[\d.]+|computed)\)"
    return re.findall(rf"\| ({figure}) \| ({figure}) \| ([a-z]+) ", page)


@pytest.mark.parametrize("script", sorted(FOLDER.glob("[a-z]*.py")), ids=lambda s: s.stem)
def test_quick_setting(script, study):
    quick, full = study(script), page_of(script.stem)
    assert headers(quick) == headers(full) != set()
    assert "--full`" in full
    for picture in re.findall(r"!\[.*\]\((.*)\)", full):
        assert (FOLDER / "results" / picture).is_file()


def test_rounds_are_resumed_and_owe_nothing_to_each_other(tmp_path):
    def drawn(count, keep=None, labels="ab"):
        each = rounds.Rounds("trial", count, {}, keep).each
        return {label: each(label, lambda rng: rng.random()).tolist() for label in labels}

    kept, fresh = tmp_path / "kept.jsonl", drawn(3)
    assert len({*fresh["a"], *fresh["b"]}) == 6
    assert drawn(2, kept, "b")["b"] == fresh["b"][:2]
    assert drawn(3, kept) == fresh

    kept.write_text('{"part": "trial, a, round 1", "result": 7}\n{"part": "trial, a, round 2", "r')
    for _ in range(2):  # the second reads what the first wrote after the interrupted line
        assert drawn(3, kept) == {"a": [7, *fresh["a"][1:]], "b": fresh["b"]}


def test_further_rounds_go_to_the_cells_that_they_may_decide(study, tmp_path):
    script = tmp_path / "trial.py"
    script.write_text(
        "from _study import Estimate, Study\n"
        "study = Study(__file__, 'Trial')\n"
        "for label, error in ('decided', 1), ('near', 10), ('hopeless', 100):\n"
        "    study.judged('Table', Estimate(200, error, frozenset([label])), Estimate(200))\n"
        "study.say(str(study.rounds.count('near')) + ' rounds')\n"
        "study.finish()\n"
    )
    assert "2 rounds" in study(script, "--extend")
    assert json.loads((tmp_path / "trial_rounds.json").read_text()) == {"near": 4}
    assert "4 rounds" in study(script)


def test_one_set_of_runs_gives_the_computed_arl_at_every_limit_and_shift():
    row, shifts = np.array([1.5, 2, 2.5]), [0, 1]
    runs = dict.fromkeys(shifts, 5)
    one_round = partial(
        limits.arls, rl.EWMA(0.2, 1), "normal", row, runs, reference=200, samples=100
    )
    found = rounds.Rounds("trial", 24, {}).pooled("EWMA", one_round)
    for (i, shift), (j, L) in itertools.product(enumerate(shifts), enumerate(row)):
        arl = found[i, j].estimate()
        assert arl.error < 0.04 * arl.value
        assert arl.value == pytest.approx(
            rl.EWMA(0.2, L).arl(shift, reference=200), abs=4 * arl.error
        )


def test_a_printed_error_is_the_spread_over_independent_repeats():
    """Each repeat draws Phase I samples, sets two charts' limits, and takes the better chart."""
    repeats, row = 50, np.linspace(2.2, 3, 9)
    whole, at_a_given_limit = [], []
    for repeat in range(repeats):
        study, curves = rounds.Rounds(f"repeat {repeat}", 8, {}), []
        for lam in 0.5, 0.55:
            options = {"reference": 400, "samples": 10, "cap": 1500}
            one_round = partial(
                limits.arls, rl.EWMA(lam, 1), "normal", row, {0: 1, 0.5: 10}, **options
            )
            found = study.pooled(f"lam {lam}", one_round)
            curves.append(limits.Curve(limits.Limit(row, found[0]).read(found[1:]), {}))
        whole.append(limits.least(curves)[0][0].estimate())
        at_a_given_limit.append(found[1, 5].estimate().error)
    values, errors, _ = map(np.array, zip(*whole, strict=True))
    # The spread of so many repeats is itself known to 10%.
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(ddof=1), rel=0.3)
    assert np.mean(at_a_given_limit) < 0.7 * values.std(ddof=1)  # so the limit's noise matters here


@pytest.mark.parametrize(
    ("ours", "theirs", "word"),
    [
        ((178, 5.2), (196, 3.49), "inconclusive"),  # the gap may well be over 10%
        ((204, 5.7), (204, 4.06), "agrees"),
        ((152, 23.5), (195, 4.16), "inconclusive"),
        ((207, 4), (200, 3), "agrees"),  # the interval for the gap ends at 19.9
        ((207.2, 4), (200, 3), "inconclusive"),  # and here at 20.1
        ((192.8, 4), (200, 3), "inconclusive"),
        ((214.9, 4), (200, 3), "inconclusive"),
        ((215.1, 4), (200, 3), "differs"),
        ((190, 0), (200, 1), "close"),
        ((1537, 67), (327, 7.65), "differs"),
    ],
)
def test_the_verdict_on_a_cell(ours, theirs, word):
    assert verdicts.verdict(Estimate(*ours), Estimate(*theirs)) == word


@pytest.mark.parametrize("error", [1, 4, 7, 15])
def test_a_wrong_verdict_is_rare_whatever_the_error(error):
    noise = error * np.random.default_rng(0).standard_normal(4000)

    def share(judge, true, *words):
        return np.mean([judge(Estimate(true + x, error), Estimate(200)) in words for x in noise])

    for true in 180, 220:
        assert share(verdicts.verdict, true, "agrees", "close") < 0.01
    assert share(verdicts.verdict, 200, "differs", "close") < 0.01
    assert share(verdicts.no_worse, 220, "holds") < 0.01
    assert share(verdicts.no_worse, 220, "does not hold") < 0.01


@pytest.mark.parametrize(
    ("first", "word"),
    [
        ([(50, 10), (20.5, 0.4)], "holds"),
        ([(95, 10), (20.5, 0.4)], "inconclusive"),
        ([(50, 10), (21.5, 0.4)], "inconclusive"),  # worse, but perhaps not by 10%
        ([(95, 10), (23.5, 0.4)], "does not hold"),
    ],
)
def test_the_verdict_on_a_claim(first, word):
    pairs = zip(first, [(100, 1), (20, 0.1)], strict=True)
    words = [verdicts.no_worse(Estimate(*a), Estimate(*b)) for a, b in pairs]
    assert verdicts.at_every_shift(words) == word


@pytest.mark.parametrize("name", PAPERS)
def test_the_published_verdicts_follow_from_the_printed_figures(name):
    found = cells(page_of(name))
    for theirs, ours, word in found:
        assert word == verdicts.verdict(read(ours), read(theirs))
    assert len(found) >= 33
    [(header, rows)] = [each for each in tables(page_of(name)) if each[0][:2] == ["where", "cells"]]
    counted = {word: sum(int(row[i]) for row in rows) for i, word in enumerate(header) if i > 1}
    assert Counter(word for *_, word in found) == Counter(counted)


@pytest.mark.parametrize("name", PAPERS[1:])
def test_the_errata_have_the_counts_and_figures_of_the_studies(name):
    def counts(text):
        return [(header, rows) for header, rows in tables(text) if header[-1] == "inconclusive"]

    page, errata = page_of(name), (ROOT / "docs" / "errata.md").read_text()
    [section] = [each for each in errata.split("\n## ") if f"results/{name}.md" in each]
    assert counts(section) == counts(page) != []
    quoted = re.findall(r"[\d.]+ \((?:[\d.]+|computed)\)", section)
    assert [figure for figure in quoted if f"| {figure} |" not in page] == []
    assert quoted


def test_the_errata_on_mixed_data_by_a_markov_chain():
    """Each variable's EWMA is rounded to cells (Brook and Evans 1972), without exactrl."""

    def survival(law, cells):
        edges = np.linspace(-1, 1, cells + 1) * np.sqrt(L * 0.05 / 1.95)
        needed = (edges - 0.95 * (edges[:-1, None] + edges[1:, None]) / 2) / 0.05
        moves = np.diff(law.cdf(law.mean() + law.std() * needed))
        chances, alive = [], np.ones(cells)
        for _ in range(2000):
            chances.append(alive[cells // 2])
            alive = moves @ alive
        return np.array(chances)

    def arl0(first, second):
        """Ten variables of each law. The chain's error falls as the square of its cells."""
        rough, fine = (np.sum((survival(first, n) * survival(second, n)) ** 10) for n in (135, 405))
        return fine + (fine - rough) / 8

    L = 11.038
    assert arl0(stats.norm(), stats.norm()) == pytest.approx(200, abs=0.1)
    errata = (ROOT / "docs" / "errata.md").read_text()
    [(header, rows)] = [table for table in tables(errata) if table[0][0] == "ζ"]
    assert len(header) == 7
    for df, figure in zip(map(int, header[1:]), rows[1][1:], strict=True):
        assert arl0(stats.t(df), stats.chi2(df // 2 + 1)) == pytest.approx(float(figure), abs=0.1)
        assert f"| {df} | 20 | 0.05 | {figure} |" in page_of("zi_zou")
