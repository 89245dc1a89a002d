"""Moved to `rl_asktell._sheets.cells`."""

import functools

from rl_asktell._sheets.cells import *  # noqa: F403
from rl_asktell.cli._output import note

Cells = functools.partial(Cells, note=note)  # noqa: F405
