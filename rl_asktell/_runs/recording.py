"""What a result that is told means for its trial: it is new, known, completes one, or contradicts one."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from rl_asktell._problem.goals import Goals, Result
from rl_asktell._problem.inputs import is_missing
from rl_asktell._problem.names import nearest, unknown
from rl_asktell._problem.problem import Params
from rl_asktell._problem.reports import merged, require_outputs
from rl_asktell._runs.campaign import Campaign
from rl_asktell._storage.trial import Trial


def find(run: Campaign, which: Trial | int) -> Trial:
    id_ = which.id if isinstance(which, Trial) else which
    if isinstance(id_, bool) or not isinstance(id_, numbers.Real):
        raise TypeError(f"expected one trial or its id, got {reprlib.repr(which)}")
    if (found := run.table.get(id_)) is None:
        raise ValueError(f"id {id_} was never handed out by this run")
    # An edit may have added parameters since, and `tell` may have moved it.
    points = (found.point, found.asked or {}, *(each.point for each in found.replaced))
    if isinstance(which, Trial) and (
        which.home != found.home or not any(which.point.items() <= each.items() for each in points)
    ):
        raise ValueError(f"trial {id_} is from another run: this one's has the parameters {found.point}")
    return found


def as_label(given: Any) -> str:
    """A sample's number is a label too, though a row of a data frame has made it a float."""
    if is_missing(given):
        return ""
    if isinstance(given, bool) or not (
        isinstance(given, str) or (isinstance(given, numbers.Real) and given % 1 == 0)
    ):
        raise TypeError(f"label: expected a text or a whole number, got {reprlib.repr(given)}")
    return given.strip() if isinstance(given, str) else str(math.floor(given))


def record(
    run: Campaign, old: Trial, result: Result, params: Params | None, correct: bool, label: str = ""
) -> Trial:
    """Give `old` a result or a part of one, or with `correct` another."""
    goals, is_first = run.problem.goals, old.waiting in ("pending", "abandoned")
    is_other = params not in (None, old.point) or bool(label and old.label and label != old.label)
    contradicts = not is_first and (is_other or _contradicts(goals, result, old))
    if is_first:
        whole = result
    elif correct:
        kept = {
            name: each for name, each in goals.outputs_of(old.result).items() if name not in result.awaited
        }
        whole = merged(goals, result, old.result._replace(values=(), outputs=kept))
    else:
        _require_no_slip(goals, result, old)
        whole = merged(goals, result, old.result)
        whole = whole._replace(outputs=old.result.outputs) if result.reason else whole
    require_outputs(goals, result if old.failed and not correct else whole)
    new = run.with_result(old, whole, params, label)
    goals.require_cost(new.score)
    is_same = not is_first and (new, new.awaited, new.cost) == (old, old.awaited, old.cost)
    if is_same or (new.failed and old.failed and not correct):
        return old
    if is_first or not (contradicts or (correct and result.awaited)):
        return run.tell([new])[0]
    if not correct:
        told = old.reason if old.failed else reprlib.repr(old.outputs)
        name = f"{old.label!r}, trial {old.id}," if old.label else f"trial {old.id}"
        raise ValueError(f"{name} already has another result, {told}; correct=True replaces it")
    return run.correct([new])[0]


def _told(goals: Goals, result: Result) -> dict[Any, str]:
    """Each item as a text, so that NaN equals NaN. The gaps of a list say nothing."""
    told: dict[Any, str] = {(name, "error"): repr(error) for name, error in result.errors.items()}
    for name, output in {**result.texts, **goals.outputs_of(result)}.items():
        items = enumerate(output if isinstance(output, list) else [output])
        told |= {(name, i): repr(each) for i, each in items if each == each or name not in result.awaited}
        told[name, "length"] = str(np.size(output))
    return told


def _contradicts(goals: Goals, new: Result, old: Trial) -> bool:
    if old.failed or new.reason:
        return not old.waiting
    now, before = _told(goals, new), _told(goals, old.result)
    # An error weighs its reading, so the search must learn of one that comes later.
    is_weighed = not old.waiting and new.errors.keys() - old.result.errors.keys()
    return bool(is_weighed) or any(now[key] != before[key] for key in now.keys() & before.keys())


def _require_no_slip(goals: Goals, new: Result, old: Trial) -> None:
    known, given = {*goals.outputs, *old.outputs, *old.awaited}, [*new.outputs, *new.texts, *new.awaited]
    lacking = [name for name in old.awaited if name not in given]
    for name in (each for each in given if each not in known):
        if known.isdisjoint(given) or nearest(name, lacking):
            raise unknown("output", name, lacking or sorted(known))


class OwnResults:
    """The user's own results, so that a script which is started again does not add them twice.

    Within one start, equal readings are repeated measurements. So each of those that were there before it
    stands for one result that is added again.
    """

    def __init__(self, count: int) -> None:
        #: How many results had been added before this start.
        self.count = count
        self._claimed: set[int] = set()

    def add(self, run: Campaign, params: Params, result: Result, label: str) -> tuple[Trial, bool]:
        """The trial, and whether it was passed over for want of a label."""
        goals, table = run.problem.goals, run.table
        if label and (old := table.labelled(label)):
            was_corrected = _is_among(goals, params, result, old.replaced)
            return old if was_corrected else record(run, old, result, params, correct=False), False
        require_outputs(goals, result)
        ids = (
            table.history.added_at(params) + table.partial.added_at(params)
            if self.count and not label
            else []
        )
        for old in filter(None, (table.get(i) for i in ids if i >= -self.count and i not in self._claimed)):
            was_corrected = _is_among(goals, params, result, old.replaced)
            if was_corrected or _is_among(goals, params, result, [old]):
                new = old if was_corrected else record(run, old, result, None, correct=False)
                self._claimed.add(old.id)
                return new, new is old
        if goals.has_costs:
            goals.require_cost(goals.score(result, params))
        return run.add([(params, result, label)])[0], False


def _is_among(goals: Goals, params: Params, result: Result, trials: Sequence[Trial]) -> bool:
    """Whether one of `trials` is this very reading, perhaps with more or fewer outputs."""
    for trial in (each for each in trials if each.point == params):
        now, before = _told(goals, result), _told(goals, trial.result)
        shared = now.keys() & before.keys()
        is_copy = now == before if trial.failed else shared or not (now and before)
        if is_copy and all(now[key] == before[key] for key in shared):
            return True
    return False
