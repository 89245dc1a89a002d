"""Moved to `rl_asktell._sheets.files`."""

from rl_asktell._sheets.files import *  # noqa: F403
