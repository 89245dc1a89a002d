"""The migrations from checkpoints 2 and 3, whose schemas lack some of today's fields."""

from __future__ import annotations

from typing import Any

import numpy as np

from rl_asktell._core.evaluations import Evaluations
from rl_asktell._core.schema import to_plain


def migrated(version: int, state: dict[str, Any]) -> dict[str, Any]:
    if version < 3:  # It knew no rules, periods or catalogues.
        count = len(state["space"]["low"])
        kinds = {"periodic": np.zeros(count, dtype=bool), "catalogues": [np.empty(0)] * count}
        state = {**state, "space": {**state["space"], **kinds}, "rules": []}
    if version < 4:  # It knew no costs, partial results or penalties.
        state, objectives = with_all_columns(state), len(state["settings"]["maximize"])
        none = to_plain(Evaluations.lost_at(state["results"]["front"]["x"][:0], objectives))
        state["results"] |= {"partial": none, "spent": 0.0, "penalties": None, "usual": -np.inf}
        state["settings"]["max_cost"] = None
    return state


def with_all_columns(item: Any) -> Any:
    """Any part of a state, in which each table of results has the columns that came after checkpoint 2."""
    if isinstance(item, list):
        return [with_all_columns(each) for each in item]
    if not isinstance(item, dict):
        return item
    if "status" in item and "inactive" in item:
        return dict.fromkeys(("errors", "outputs", "costs"), np.empty((len(item["status"]), 0))) | item
    if "f" in item and "residuals" in item:
        return {"outputs": np.empty(0)} | item
    return {key: with_all_columns(value) for key, value in item.items()}
