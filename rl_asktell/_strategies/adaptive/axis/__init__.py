"""Axis lines: sweeps along the axes through one point, for variables that act independently."""

from rl_asktell._strategies.adaptive.axis.searcher import AxisLines

__all__ = ["AxisLines"]
