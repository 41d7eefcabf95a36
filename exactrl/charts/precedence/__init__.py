"""Precedence charts (Chakraborti, Eryilmaz and Human 2009)."""

from exactrl.charts.precedence._chart import Precedence
from exactrl.charts.precedence._conditional import ConditionalARL

__all__ = ["ConditionalARL", "Precedence"]
