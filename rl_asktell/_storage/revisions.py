"""Changes to what a run already holds. Each rewrites the history, and makes the search anew from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rl_asktell._problem.goals import Goals, Result
from rl_asktell._problem.parameters import Choice, ParameterSpace, Value
from rl_asktell._storage.history import History
from rl_asktell._storage.points import Point
from rl_asktell._storage.run import Run


def correct(run: Run, corrections: Mapping[int, tuple[Sequence[Value], Result]]) -> None:
    """Replace results, each given by its place among the evaluations. The old ones stay, marked."""
    if run.settings.get("residuals"):
        raise ValueError("this run's residuals are not kept, so its results cannot be corrected")
    run.optimizer  # noqa: B018 (an old one is restored from the history as it was)
    history = History(run.goals)
    for each in run.history.with_corrected():
        correction = None if each.mark == "corrected" else corrections.get(history.n_evaluations)
        if correction:
            history.append(each._replace(mark="corrected"))
        history.append(run.evaluation(each.id, *correction) if correction else each)
    _replace_history(run, history)


def edit(run: Run, space: ParameterSpace, goals: Goals, was: Sequence[Value]) -> None:
    """Give the run `goals`, and `space`, which ends in new parameters whose values so far were `was`."""
    assert run.space is not None
    history = History(goals)
    for each in run.history.with_corrected():
        params, score = [*each.params, *was], goals.score(each.result)
        if each.mark != "corrected":
            if score.failed and not each.failed:
                which = "an imported result" if each.id is None else f"id {each.id}"
                raise ValueError(f"{which} cannot be held to these limits: {score.reason}")
            each = each._replace(mark="" if space.locate(params) else "outside")
        history.append(each._replace(params=params, score=score))
    for points in run.pending, run.abandoned:
        points.update({id_: Point([*params, *was], owner) for id_, (params, owner) in points.items()})
    _move_start(run, run.space, space, was)
    run.space, run.goals = space, goals
    _replace_history(run, history)


def _replace_history(run: Run, history: History) -> None:
    run.history, run.revised_at = history, history.n_evaluations
    run.rebuild()
    if run.space and _has_untried_values(run.space, [each.params for each in history if not each.mark]):
        run.optimizer._restart()


def _has_untried_values(space: ParameterSpace, points: Sequence[Sequence[Value]]) -> bool:
    """Whether `points` leave out a choice, or never vary a parameter, as after an edit that added it."""
    for parameter, values in zip(space.parameters.values(), zip(*points, strict=True), strict=False):
        low, high = parameter.bounds
        if len(set(values)) < (len(parameter.options) if isinstance(parameter, Choice) else 1 + (low < high)):
            return True
    return False


def _move_start(run: Run, old: ParameterSpace, new: ParameterSpace, was: Sequence[Value]) -> None:
    """Keep the start and its spread, in the variables of `new`, unless the start is now outside."""
    x0, sigma0 = run.settings["x0"], run.settings["sigma0"]
    if x0 is None:
        return
    start = [*old.decode(x0).values(), *was]
    x0 = run.settings["x0"] = new.locate(start)
    if x0 is None or sigma0 is None:
        run.settings["sigma0"] = None
        return
    shares = (
        sigma / (high - low) for sigma, (low, high) in zip(sigma0, old.bounds, strict=True) if high > low
    )
    run.settings["sigma0"] = spread(new, next(shares, 1.0))


def spread(space: ParameterSpace, share: float) -> list[float]:
    """The optimizer's `sigma0` for `share` of each range."""
    return [share * (high - low) or 1.0 for low, high in space.bounds]
