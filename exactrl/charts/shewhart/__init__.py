"""Shewhart charts with any runs rules."""

from exactrl.charts.shewhart._chart import Shewhart

__all__ = ["Shewhart"]
