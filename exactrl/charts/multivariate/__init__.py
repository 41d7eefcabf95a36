"""Charts of the mean of several normal variables."""

from exactrl.charts.multivariate._charts import MEWMA, Hotelling

__all__ = ["MEWMA", "Hotelling"]
