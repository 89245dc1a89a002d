"""Moved to `rl_asktell._sheets.table`."""

from rl_asktell._problem.names import RESERVED, RESULT_COLUMNS  # noqa: F401
from rl_asktell._sheets.table import *  # noqa: F403
