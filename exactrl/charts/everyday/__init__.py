"""The charts that go by everyday names, and `monitor`, which runs these or any other."""

from exactrl.charts.everyday import _counts, _pairs, _rare_events  # noqa: F401 (they register themselves)
from exactrl.charts.everyday._monitor import monitor

__all__ = ["monitor"]
