"""docs/console.py forgives another processor's rounding, and nothing else."""

import console
import pytest


@pytest.mark.parametrize(
    ("shown", "real"),
    [
        ("arl 464.3808003", "arl 464.3808004"),
        ("arl   370", "arl 369.9999999"),
        ("1,464.38080034475854", "1,464.3808003447591"),
        ("error 3e-12", "error 4.621369953e-10"),
        ("464.380800344758562925678850519", "464.380800344758562925678850518"),
        ("| --- |", "| ----- |"),
    ],
)
def test_rounding_is_forgiven(shown, real):
    assert console.same_line(shown, real)


@pytest.mark.parametrize(
    ("shown", "real"),
    [
        ("arl 464.3808003", "arl 464.3808013"),
        ("arl 464.3808003", "sdrl 464.3808003"),
        ("arl 464.3808003", "arl 464.3808003 1"),
        ("lam 0.1", "lam 0.2"),
        ("limit 2.7", "limit -2.7"),
        ("1082136637/269181602352", "1082136637/269181602353"),
        ("2026-04-03", "2026-04-04"),
        ("error 3e-12", "error 3e-05"),
        ("far 1.2345e-12", "far 1.2346e-12"),
        ("464.380800344758562925678850519", "464.380800344758562925678850619"),
        ("arl inf", "arl nan"),
    ],
)
def test_a_wrong_number_or_word_is_not(shown, real):
    assert not console.same_line(shown, real)


@pytest.mark.parametrize(
    ("shown", "right"),
    [("abcd", True), ("a.d", True), (".c.", True), ("", False), ("abc", False), ("ab.cd", False)],
)
def test_dots_stand_for_one_line_or_more(shown, right):
    lines = ["..." if letter == "." else letter for letter in shown]
    assert console.matches(lines, list("abcd")) == right


def test_refreshing_keeps_what_was_left_out():
    real = ["chart ewma", "lam 0.1", "arl 368.99", "sdrl 361.25", "In words."]
    shown = ["...", "arl 370.1", "sdrl 361.25"]
    assert console.refreshed(shown, real) == ["...", *real[2:]]
    assert console.refreshed([], real) == real


def test_a_page_is_filled_in_and_its_faults_are_named(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```console\n$ head -n 1 \\\n  examples/shafts.csv\nstale\n"
        "$ exactrl arl shewhart  # warns\n$ exactrl arl shewhart --L -1\n```\nText.\n"
    )
    found = " ".join(console.refresh(page))
    assert "exit status is 2, not 0" in found
    assert "only if it warns" in found
    header, arl, error = console.examples(page.read_text())
    assert header.shown == ["day,mm"]
    assert any("370.398" in line for line in arl.shown)
    assert error.shown[0].startswith("exactrl: error")
    assert page.read_text().endswith("\n```\nText.\n")
