"""Moved to `rl_asktell._sheets.text`."""

from rl_asktell._sheets.text import *  # noqa: F403
