"""The pictures of a run. Matplotlib is imported when one is drawn."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rl_asktell._problem.names import unknown

if TYPE_CHECKING:
    from rl_asktell._analysis.plots.style import Picture
    from rl_asktell._analysis.standing import Standing

#: Each kind, with the module that has a function of its name, and the options of that.
KINDS = {
    "progress": ("history",),
    "effects": ("models", "of"),
    "contour": ("models", "of", "across"),
    "validation": ("models", "of"),
    "constraints": ("history",),
    "response": ("response", "of"),
    "fit": ("response",),
    "front": ("history",),
}
MOST_MODELS = 8  # that are fitted for a picture or a page


class NoPicture(ValueError):
    """The run has no picture of this kind, or none yet."""


class MissingExtra(ImportError, ValueError):
    """To the shell, it is a fault of the user's."""


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        install = "pip install 'rl-asktell[plot]'"
        raise MissingExtra(f"this needs {module.partition('.')[0]}, of the plot extra: {install}") from None


@np.errstate(all="ignore")
def picture_of(state: Standing, kind: str, of: str | None = None, across: Sequence[str] = ()) -> Picture:
    if kind not in KINDS:
        raise unknown("kind of plot", kind, KINDS)
    options = {key: value for key, value in (("of", of), ("across", across)) if value}
    for key in options.keys() - KINDS[kind]:
        kinds = ", ".join(each for each in KINDS if key in KINDS[each])
        raise ValueError(f"{key}=, or --{key}, goes with --kind {kinds}")
    if not state.table.results():
        raise NoPicture("the run has no evaluations to plot yet")
    require("matplotlib.figure")
    draw: Callable[..., Picture] = getattr(importlib.import_module(f"{__name__}.{KINDS[kind][0]}"), kind)
    return draw(state, **options)
