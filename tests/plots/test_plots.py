import io
import math
import re
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import exactrl as rl
from exactrl.charts._base import CHARTS
from exactrl.monitoring._summary import what_signalled

PRECEDENCE = rl.Precedence(50, 5, 9, rule="2-of-2-dr")


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def greys(ax):
    return [(line._unscaled_dash_pattern, line.get_marker()) for line in ax.lines]


def test_curves_show_each_charts_arl(ax):
    charts = [rl.Shewhart("we1"), rl.Shewhart("we"), rl.CUSUM(0.5, 4, sided="upper")]
    assert rl.plot_arl(charts, [1, 0], ax=ax) is ax
    assert legend(ax) == ["Shewhart rules we1", "Shewhart rules we", "CUSUM"]
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx(
        [370.3983473450, 91.7507731283, 335.367577627]
    )
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("shift", "ARL", "log")


def test_curves_differ_in_greyscale_even_over_several_calls(ax):
    for _ in range(2):
        rl.plot_arl([rl.Shewhart(L=1 + i / 10) for i in range(12)], [0, 1], ax=ax)
    assert len(set(map(str, greys(ax)))) == 24


def test_simulated_curves_have_bars(ax):
    chart = rl.Shewhart(L=2)
    rl.plot_arl(chart, [0, 1], process="normal", reps=50_000, rng=1, ax=ax)
    for (low, high), arl in zip(ax.collections[0].get_segments(), chart.arl([0, 1]), strict=True):
        assert abs((low[1] + high[1]) / 2 - arl) < high[1] - low[1]
        assert high[1] - low[1] == pytest.approx(4 * math.sqrt(arl * (arl - 1) / 50_000), rel=0.03)


def test_labels_stay_text(ax):
    labels = ["_first", r"$\nope{$", "_child1"]
    rl.plot_arl(dict.fromkeys(labels, rl.Shewhart()), [0, 1], ax=ax)
    ax.figure.savefig(io.BytesIO())
    assert legend(ax) == labels


def test_an_infinite_arl_is_named(ax):
    rl.plot_arl({"wide": rl.Precedence(50, 9, 5, rule="2-of-2-dr")}, [0], ax=ax)
    ax.figure.savefig(io.BytesIO())
    assert ax.lines[0].get_ydata()[0] == math.inf
    assert legend(ax) == ["wide (infinite where not drawn)"]


@pytest.mark.parametrize(
    ("charts", "shifts", "message"),
    [
        ([], None, "from 1 to 24 curves"),
        (rl.GCUSUM(0.1, 12), None, "give process"),
        (SimpleNamespace(), None, "no computed run length"),
        (rl.Shewhart(), [], "shifts must be"),
        (rl.Shewhart(), [math.nan], "shift must be finite"),
    ],
)
def test_bad_curves(ax, charts, shifts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.plot_arl(charts, shifts, ax=ax)


def test_a_table_draws_its_curves(command, tmp_path):
    plot = tmp_path / "curves.svg"
    assert command("table ewma --lam 0.1,0.4 --L 3 --shift 0:1:0.5 --plot {}", plot)[0] == 0
    assert "<!-- lam 0.1 -->" in plot.read_text()
    assert "<!-- lam 0.4 -->" in plot.read_text()
    assert "several shifts" in command("table ewma --lam 0.1 --plot {}", plot)[2]


def test_distributions_share_axes(ax):
    for name, chance in (("fair", 0.5), ("rare", 0.01)):
        rl.waiting_time("H", {"H": chance, "T": 1 - chance}).plot(ax, label=name)
    assert legend(ax) == ["fair (median 1, mean 2)", "rare (median 69, mean 100)"]
    assert greys(ax)[0][0] != greys(ax)[1][0]
    assert ax.get_ylim()[1] > 0.5


def test_the_conditional_arl(ax):
    spread = PRECEDENCE.conditional_arl()
    assert spread.plot(ax) is ax
    x, y = ax.lines[0].get_data()
    assert y[[0, -1]] == pytest.approx([0.005, 0.99])
    assert spread.cdf(x[30]) == y[30]


CONSTANTS = {
    "adaptive-ewma": (0.1, 3, 0.6),
    "adaptive-shewhart": (3, 1),
    "moving-average": (3, 2.5),
    "run-sum": ((0, 1, 2, 4), 4),
    "synthetic": (2, 3),
}


@pytest.mark.filterwarnings("ignore::exactrl.ExactrlWarning")
@pytest.mark.parametrize("name", CHARTS)
def test_every_monitored_chart(ax, name):
    x = np.random.default_rng(1).normal(size=(240, 2))
    x[220:] += 5
    family = CHARTS[name]
    if name == "precedence":
        chart = family(200, 1, 2)
    elif issubclass(family, rl.ResidualEWMA):
        chart = family(rl.ARMA([0.1], nobs=200))
    elif name in ("shewhart", "z"):
        chart = family(h=3) if name == "z" else family()
    elif name in ("hotelling", "mewma", "westgard"):
        chart = {"hotelling": rl.Hotelling(9, 2), "mewma": rl.MEWMA(0.2, 9, 2)}.get(name)
        chart = chart or family(n=1)
    else:
        chart = family(*CONSTANTS.get(name, (0.5, 2.5)))
    x = x if hasattr(chart, "p") else x[:, 0]
    run = chart.monitor(x[200:], x[:200])
    assert run.plot(ax) is ax
    assert ax.get_xlabel() and ax.get_ylabel()
    title = "".join(each.get_title() for each in ax.figure.axes)
    assert re.sub("[ -]", "", title).lower().startswith(type(chart).__name__.lower())
    assert f" chart: first signal at Phase II {chart._unit} {run.first_signal}" in title
    assert f"{chart._unit} {run.first_signal}, where " in what_signalled(run)
    assert ax.texts[0].xy[0] == run.first_signal
    assert legend(ax)[-1] == f"signal (first: {run.first_signal})"


def test_a_title_stays_text():
    names = ["US$ at 5% in CA$ \\frac\x01", "other"]
    chart = rl.REWMA(0.5, 1, dict(zip(names, np.eye(2), strict=True)))
    ax, image = (
        chart.monitor([[9, 0]], np.random.default_rng(0).normal(size=(100, 2))).plot(),
        io.BytesIO(),
    )
    ax.figure.savefig(image, format="svg")
    assert names[0][:-1] in " ".join(ax.get_title().split())
    assert ElementTree.fromstring(image.getvalue()).tag.endswith("svg")
