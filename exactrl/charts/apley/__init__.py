"""The EWMA of residuals, with limits widened for the model's uncertainty (Apley 2002)."""

from exactrl.charts.apley._chart import ResidualEWMA

__all__ = ["ResidualEWMA"]
