"""Moved to `rl_asktell._sheets.delimited`."""

from rl_asktell._sheets.delimited import *  # noqa: F403
