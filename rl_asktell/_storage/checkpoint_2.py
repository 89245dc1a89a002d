"""The migration from checkpoint 2, which knew no rules, periods, catalogues or standard errors."""

from __future__ import annotations

from typing import Any

import numpy as np


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    count = len(state["space"]["low"])
    space = {**state["space"], "periodic": np.zeros(count, dtype=bool), "catalogues": [np.empty(0)] * count}
    return {**with_errors(state), "space": space, "named": None, "rules": []}


def with_errors(item: Any) -> Any:
    """Any part of a state, in which each table of results has its column of errors."""
    if isinstance(item, list):
        return [with_errors(each) for each in item]
    if not isinstance(item, dict):
        return item
    if "status" in item and "inactive" in item:
        return {**item, "errors": np.empty((len(item["status"]), 0))}
    return {key: with_errors(value) for key, value in item.items()}
