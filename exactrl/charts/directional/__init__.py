"""The MDSE chart of Zi, Zou, Zhou and Wang (2013), and the two charts that it is compared with."""

from exactrl.charts.directional._charts import MDSE, MSEWMA, REWMA
from exactrl.charts.directional._median import HRMedian, hr_median

__all__ = ["MDSE", "MSEWMA", "REWMA", "HRMedian", "hr_median"]
