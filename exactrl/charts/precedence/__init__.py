"""Precedence charts (Chakraborti, Eryilmaz and Human 2009)."""

from exactrl.charts.precedence._chart import Precedence

__all__ = ["Precedence"]
