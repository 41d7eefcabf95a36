"""Errors, warnings and plots call a sample by its label, and spell that in one way."""

import numpy as np
import pandas as pd
import pytest

import exactrl as rl

COUNTS, TIMES = rl.Shewhart(statistic="poisson(4)"), rl.Shewhart(statistic="exponential")
LABELS = {
    "W12": ["W10", "W11", "W12", "W13"],
    '"Lot 3"': [f"Lot {number}" for number in range(1, 5)],
    "2026-03-03": pd.date_range("2026-03-01", periods=4),
    "3": None,
}
REFUSALS = {
    "counts": COUNTS.monitor,
    "reference counts": lambda x: COUNTS.monitor([1, 2], x),
    "times": lambda x: TIMES.monitor(x, center=1),
    "reference times": lambda x: TIMES.monitor([1, 2], x),
    "c": lambda x: rl.monitor("c", x),
    "t": lambda x: rl.monitor("t", x),
    "sizes": lambda x: rl.monitor("i-mr", pd.DataFrame({"y": x**2, "n": x}), value="y", size="n"),
}


@pytest.mark.parametrize("name", LABELS)
@pytest.mark.parametrize("refusal", REFUSALS)
def test_an_impossible_value_is_named_by_its_label(refusal, name):
    with pytest.raises(ValueError, match=f"sample {name} (is|has) "):
        REFUSALS[refusal](pd.Series([3, 5, -2, 4], LABELS[name]))


@pytest.mark.parametrize(
    ("label", "words"), [("Lot 9", '"Lot 9"'), ("Smith, J", '"Smith, J" at number 9')]
)
def test_a_wild_sample_of_phase_one_is_named_as_in_the_verdict(label, words):
    values = pd.Series(np.tile([1.0, 2, 4, 3], 5), [f"Lot {x}" for x in range(1, 21)])
    values.iloc[8] = 30
    with pytest.warns(rl.DataWarning) as caught:
        rl.monitor("i-mr", values.rename({"Lot 9": label}), reference=16)
    assert any(f"of its 16 samples ({words})" in str(each.message) for each in caught)


@pytest.mark.parametrize(("long_ones", "least"), [(1, 3), (30, 2)])
def test_long_labels_leave_enough_names_on_the_axis(long_ones, least):
    from matplotlib.figure import Figure

    labels = [f"Lot {x}" + " of the second night shift" * (x < long_ones) for x in range(30)]
    run = rl.Shewhart().monitor(pd.Series(np.sin(np.arange(30)), labels), center=0, sigma=1)
    ax = run.plot(ax=Figure(figsize=(7, 4)).subplots())
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.get_xticklabels() if text.get_text()]
    assert len(boxes) >= least
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_an_unused_column_of_names_is_offered_as_labels(command, tmp_path):
    path = tmp_path / "defects.csv"
    counts = [3, 5, 2, 4, 6, 3, 4, 5, 2, 19]
    path.write_text("week,defects\n" + "".join(f"W{i},{x}\n" for i, x in enumerate(counts, 10)))
    advice = "(--sample 'week' would name the samples by it)"
    assert advice in command("monitor c {} --reference 8", path)[2]
    errors = command("monitor c {} --reference 8 --sample week", path)[2]
    assert "sample W19" in errors
    assert advice not in errors
    assert advice not in command("monitor shewhart {} --n 2 --center 4 --sigma 2", path)[2]


def test_a_doubtful_first_sample_has_its_label_given_once(command, tmp_path):
    path = tmp_path / "lots.csv"
    lots = ["trial", *(f"Lot {x}" for x in range(1, 6))]
    path.write_text("lot,mm\n" + "".join(f"{lot},{x}\n" for lot in lots for x in (1.5, 2.5)))
    assert "labelled 'trial', may be" in command("monitor xbar-r {} --sample lot", path)[2]
