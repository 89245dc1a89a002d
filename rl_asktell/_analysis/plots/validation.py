"""What each model predicts for a result that is left out of it, against that result."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from rl_asktell._analysis.plots import NoPicture, style
from rl_asktell._analysis.plots.slices import checked_output, describe_fit
from rl_asktell._analysis.standing import name_of
from rl_asktell._runs import answers
from rl_asktell._runs.campaign import Campaign
from rl_asktell._types import Floats


def draw(run: Campaign, of: str | None = None) -> style.Picture:
    models = answers.estimator(run)
    names = [checked_output(run, of)] if of else [n for n in models.goal_names if n in models.names]
    panels, findings = [], []
    for name in list(dict.fromkeys(itertools.chain(*map(models.sources, names))))[: style.MOST_PANELS]:
        model, label = models.model(name), name_of(run.problem.goals, name)
        told, predicted, errors = model.left_out()
        if len(told):
            verdict = describe_fit(model.fit) + ("" if model.reliable else ", unreliable")
            title = f"{label}{', summed up in one number' * (model.y.ndim > 1)}\n{verdict}"
            panels.append(partial(_draw, title, told, predicted, errors))
            findings.append(f"{label}: {verdict}".replace("\u00b2", "^2"))
    if not panels:
        raise NoPicture("the run has too few usable results to test a model on")
    return style.Picture("predictions of results that were left out of the model", panels, findings)


def _draw(title: str, told: Floats, predicted: Floats, errors: Floats, axes: Axes) -> None:
    told, predicted, errors = np.clip([told, predicted, errors], -style.LARGEST, style.LARGEST)
    ends = np.array([told.min(), told.max()])
    axes.plot(ends, ends, color="black", lw=0.8, label="a perfect prediction")
    bars = {**style.bars(style.BEST), "ecolor": "0.75", "rasterized": True}
    axes.errorbar(told, predicted, 2 * errors, label="result, with two standard errors", **bars)
    scale = style.scale_for(np.append(told, predicted))
    if scale["value"] == "log":
        axes.set(xscale="log", yscale="log")
    view = axes.get_xlim()
    axes.set(
        xlabel="Result",
        ylabel="Predicted",
        ylim=(min(view[0], predicted.min()), max(view[1], predicted.max())),
    )
    axes.set_title(title, fontsize="medium")
