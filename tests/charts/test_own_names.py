"""A user's class may take any name but that of a built-in chart or statistic."""

import pytest

import exactrl as rl
from exactrl.charts._base import CHARTS
from exactrl.statistics._statistic import STATISTICS, statistic_of


@pytest.mark.parametrize("name", ["cusum", "ewma", "xbar-r"])
def test_a_built_in_chart_keeps_its_name(name, tmp_path):
    before = dict(CHARTS)
    with pytest.raises(ValueError, match=f"{name!r} belongs to exactrl"):

        class Mine(rl.EWMA, name=name):
            pass

    assert before == CHARTS
    rl.CUSUM(0.5, 4).save(tmp_path / "chart.json")
    assert rl.load(tmp_path / "chart.json") == rl.CUSUM(0.5, 4)


def test_a_built_in_statistic_keeps_its_name():
    before = dict(STATISTICS)
    with pytest.raises(ValueError, match="'range' belongs to exactrl"):

        class Mine(STATISTICS["mean"], name="range"):
            pass

    assert before == STATISTICS


def test_ones_own_classes_can_be_defined_again(tmp_path):
    try:
        for _ in range(2):

            class Mine(rl.EWMA, name="mine"):
                pass

            class Middle(STATISTICS["mean"], name="middle"):
                pass

            Mine(0.2, 3).save(tmp_path / "chart.json")
            assert type(rl.load(tmp_path / "chart.json")) is Mine
            assert type(statistic_of("middle", 3)) is Middle
    finally:
        del CHARTS["mine"], STATISTICS["middle"]
        statistic_of.cache_clear()
