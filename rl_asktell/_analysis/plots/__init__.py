"""The pictures of a run. Each module has a `draw`, which says why if the run has no such picture."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rl_asktell._problem.names import unknown

if TYPE_CHECKING:
    from rl_asktell._analysis.plots.style import Picture
    from rl_asktell._runs.campaign import Campaign

KINDS = ("progress", "effects", "contour", "validation", "constraints", "response", "fit", "front")
_TAKEN_BY = {"of": ("effects", "contour", "validation", "response"), "across": ("contour",)}


class NoPicture(ValueError):
    """The run has no picture of this kind, or none yet."""


def require(module: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, of the plot extra: pip install 'rl-asktell[plot]'"
        ) from None


def picture_of(run: Campaign, kind: str, of: str | None = None, across: Sequence[str] = ()) -> Picture:
    if kind not in KINDS:
        raise unknown("kind of plot", kind, KINDS)
    options: dict[str, Any] = {key: value for key, value in (("of", of), ("across", across)) if value}
    for key in (key for key in options if kind not in _TAKEN_BY[key]):
        raise ValueError(f"{key}=, or --{key}, goes with --kind {', '.join(_TAKEN_BY[key])}")
    if not (run.table.n_evaluations or run.table.partial):
        raise NoPicture("the run has no evaluations to plot yet")
    require("matplotlib.figure")
    picture: Picture = importlib.import_module(f"{__name__}.{kind}").draw(run, **options)
    return picture
