"""Axis lines: parabolas along the axes, for variables that act independently."""

from rl_asktell._strategies.adaptive.axis.parabolas import Parabolas
from rl_asktell._strategies.adaptive.axis.searcher import AxisLines

__all__ = ["AxisLines", "Parabolas"]
