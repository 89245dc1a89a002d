"""The report: one page that needs no network. The template escapes all that it is given."""

from __future__ import annotations

import base64
import io
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any, NamedTuple

from rl_asktell._analysis.advice import advice_on
from rl_asktell._analysis.plots import NoPicture, picture_of, require
from rl_asktell._analysis.standing import Standing
from rl_asktell._analysis.tables import answer_of, best_trials, counts_of, statement_of
from rl_asktell._runs.campaign import Campaign

_MOST_PANELS = 6  # of one picture
_INCHES = 3.7, 2.8  # of a panel among others. One that stands alone is this much larger:
_ALONE = 1.25


class _Image(NamedTuple):
    kind: str
    title: str
    panels: Sequence[str]
    legend: str


def page_of(run: Campaign, title: str) -> str:
    require("matplotlib.figure")
    require("jinja2")
    import jinja2

    state = Standing(run, {})
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(source).render(
        title=title or "Optimization report",
        date=time.strftime("%Y-%m-%d"),
        counts=counts_of(state),
        answer=answer_of(state),
        advice=advice_on(state),
        images=list(_images(state)),
        statement=statement_of(run),
        trials=best_trials(state),
    )


def _images(state: Standing) -> Iterator[_Image]:
    """Those that suit the run."""
    import matplotlib
    from matplotlib.figure import Figure

    from rl_asktell._analysis.plots import style

    of_models = () if state.fit else ("contour", "effects", "validation")
    # The browser sets the text, and has letters that Matplotlib's font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for kind in ("front", "response", "progress", *of_models, "constraints"):
            try:
                picture = picture_of(state.run, kind)
            except NoPicture:
                continue
            scale = _ALONE if len(picture.panels) == 1 else 1.0
            size = scale * _INCHES[0], scale * _INCHES[1] * math.sqrt(picture.height)
            figures = [style.drawn([panel], size) for panel in picture.panels[:_MOST_PANELS]]
            legend = Figure(figsize=(0.1, 0.1))
            has_legend = style.add_legend(legend, figures, loc="center", ncols=2, fontsize="small")
            more = f" (the first {_MOST_PANELS} panels)" * (len(picture.panels) > _MOST_PANELS)
            first, *rest = picture.title.split("\n")
            title = " ".join([f"{first}{more}.", *rest])
            key = _address(legend, bbox_inches="tight", pad_inches=0) if has_legend else ""
            yield _Image(kind.capitalize(), title, list(map(_address, figures)), key)


def _address(figure: Any, **options: Any) -> str:
    figure.savefig(image := io.BytesIO(), format="svg", dpi=160, metadata={"Date": None}, **options)
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
