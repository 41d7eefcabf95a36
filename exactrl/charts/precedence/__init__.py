"""Precedence charts (Chakraborti, Eryilmaz and Human 2009)."""

from exactrl.charts.precedence._chart import Precedence, precedence_far

__all__ = ["Precedence", "precedence_far"]
