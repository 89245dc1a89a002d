"""The problem behind the fixtures in this folder, which releases wrote and which are never regenerated.

Each folder is named after its release. Every fixture there was stored in the middle of parallel work, with
an integer, two constraints, failures, and points that are pending or abandoned. `facts.json` holds what that
release itself reported of each, and for the paper strategy the points that it would have tried next.
"""

import json
import math
from pathlib import Path

FOLDER = Path(__file__).with_name("6b14141")
BOUNDS = [(-5, 5), (-5, 5), (-5, 5), (1, 9)]
INTEGRALITY = [False, False, False, True]
METALS = ["steel", "brass", "zinc"]


def facts(name):
    return json.loads((FOLDER / "facts.json").read_text())[name]


def simulate(a, b, c, k, metal="brass"):
    """The value, which is NaN in one region, and two constraints."""
    value = 10 * (b - a * a) ** 2 + (1 - a) ** 2 + (c - a) ** 2 + (k - 3) ** 2 + (metal != "brass")
    return math.nan if c > 2.5 or b < -3.5 else value, [a + b - 1.5, 0.2 - c]


def objective(trial):
    """For Optuna 5."""
    reals = [trial.suggest_float(name, -5, 5) for name in "abc"]
    value, limits = simulate(*reals, trial.suggest_int("k", 1, 9), trial.suggest_categorical("metal", METALS))
    trial.set_user_attr("limits", limits)
    return value + 0.01 * math.log(trial.suggest_int("n", 2, 90, log=True) / 9) ** 2


def limits(trial):
    return trial.user_attrs["limits"]


def is_cheap(value):
    """For Nevergrad: at least 0 where a candidate is allowed."""
    return float(3 - value["x"][0] + value["x"][1])
