"""Moved to `rl_asktell._sheets.workbook`."""

from rl_asktell._sheets.workbook import *  # noqa: F403
