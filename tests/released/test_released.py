"""Nothing that a frozen release promised has been lost. `freeze.py` records a release."""

import json

import freeze
import pytest

FIRST = freeze.HERE / "2a4c48c"


@pytest.mark.parametrize("part", freeze.CHECKS)
@pytest.mark.parametrize("release", sorted({FIRST, *freeze.releases()}), ids=lambda path: path.name)
def test_nothing_is_lost(release, part):
    faults = freeze.lost(release, part)
    assert not faults, "\n".join([f"Release {release.name} promised what is now lost:", *faults])


def test_the_first_release_has_a_saved_run_of_each_chart_that_signals():
    flags, saved = freeze.entries(FIRST, "flags"), freeze.entries(FIRST, "saved")
    charts = [path.split()[2] for path in flags if path.startswith("exactrl monitor ")]
    assert len(charts) == 19
    assert all(saved[f"saved/{chart}-run.json"]["signals"] for chart in charts)


def test_a_release_is_not_overwritten(tmp_path):
    (tmp_path / "names.json").write_text("kept")
    with pytest.raises(FileExistsError, match="never rewritten"):
        freeze.freeze(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


@pytest.mark.long
def test_the_present_code_can_be_frozen_and_keeps_its_own_promises(tmp_path):
    assert freeze.freeze(tmp_path / "next") == []
    files = (tmp_path / "next" / "saved").iterdir()
    assert {json.loads(path.read_bytes())["version"] for path in files} == {1, 2}
    for part in freeze.CHECKS:
        assert freeze.entries(FIRST, part).keys() <= freeze.entries(tmp_path / "next", part).keys()
        assert freeze.lost(tmp_path / "next", part) == []
