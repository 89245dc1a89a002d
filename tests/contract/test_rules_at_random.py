"""Random spaces, rules, batches, failures and resumes: no point breaks a rule, and none repeats."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rl_asktell import RandomLinesOptimizer

KINDS = ("real", "real", "integer", "catalogue", "category", "periodic", "fixed")
GAUGES = [0.5, 0.8, 1.0, 1.5, 3.0, 7.0]


def random_space(rng):
    """The optimizer's arguments, and a point of the space, which the rules are made to allow."""
    kinds = rng.choice(KINDS[2:5] if rng.random() < 0.25 else KINDS, rng.integers(3, 8))
    bounds = [(2, 2) if kind == "fixed" else (0, 3) if kind == "category" else (0, 7) for kind in kinds]
    draws = {"integer": range(8), "catalogue": GAUGES, "category": range(4), "fixed": [2]}
    inside = np.array([rng.choice(draws.get(kind, rng.uniform(0.5, 6.5, 1))) for kind in kinds], dtype=float)
    arguments = {
        "bounds": bounds,
        "integrality": kinds == "integer",
        "categorical": kinds == "category",
        "periodic": kinds == "periodic",
        "catalogues": dict.fromkeys(np.flatnonzero(kinds == "catalogue"), GAUGES),
    }
    return arguments, inside


def random_rule(rng, inside):
    """A rule that `inside` meets, and a check of it that is written apart from it."""
    i, j, k = rng.permutation(len(inside))[:3].tolist()
    a, b, c = inside[[i, j, k]].tolist()
    weights = rng.integers(-3, 4, len(inside))
    limit, present = weights @ inside + 1, np.count_nonzero(inside[[i, j, k]] > 3)
    low, high = (i, j) if a < b else (j, i)
    forms = [
        (f"x[{i}] + x[{j}] + x[{k}] == {a + b + c!r}", lambda x: abs(x[i] + x[j] + x[k] - a - b - c) < 1e-11),
        (
            f"x[{i}]**2 + x[{j}]**2 == {a * a + b * b!r}",
            lambda x: abs(x[i] ** 2 + x[j] ** 2 - a * a - b * b) < 1e-10,
        ),
        (
            f"x[{i}] * x[{j}] * x[{k}] <= {a * b * c + 0.013!r}",
            lambda x: x[i] * x[j] * x[k] <= a * b * c + 0.013,
        ),
        (f"x[{low}] < x[{high}] + {int(a == b)}", lambda x: x[low] < x[high] + (a == b)),
        (f"not (x[{i}] < {a!r} and x[{j}] > 1)", lambda x: not (x[i] < a and x[j] > 1)),
        (f"sum(x[{i}] > 3, x[{j}] > 3, x[{k}] > 3) <= {present}", lambda x: sum(x[[i, j, k]] > 3) <= present),
        (LinearConstraint(weights, -np.inf, limit), lambda x: weights @ x <= limit + 1e-13),
        (
            NonlinearConstraint(Product(i, k), a * c - 0.77, a * c + 0.77),
            lambda x: a * c - 0.77 <= x[i] * x[k] <= a * c + 0.77,
        ),
        (Within(i, j, abs(a - b) + 0.51), lambda x: abs(x[i] - x[j]) <= abs(a - b) + 0.51),
    ]
    return forms[rng.integers(len(forms))]


class Within:
    def __init__(self, i, j, most):
        self.i, self.j, self.most = i, j, most

    def __call__(self, x):
        return abs(x[self.i] - x[self.j]) <= self.most


class Product:
    def __init__(self, i, j):
        self.i, self.j = i, j

    def __call__(self, x):
        return x[self.i] * x[self.j]


def resumed(opt, rules, path, rng):
    if rng.random() < 0.5:
        return pickle.loads(pickle.dumps(opt))
    opt.save(path)
    return RandomLinesOptimizer.load(path, rules=rules)


@pytest.mark.parametrize(
    "seed", [0, 1, 3, *(pytest.param(i, marks=pytest.mark.slow) for i in (2, *range(4, 12)))]
)
def test_no_point_breaks_a_rule_and_none_repeats(make, seed, tmp_path):
    rng = np.random.default_rng(seed)
    arguments, inside = random_space(rng)
    rules, checks = zip(*(random_rule(rng, inside) for _ in range(rng.integers(1, 4))), strict=True)
    opt = make(
        **arguments, rules=rules, x0=inside if rng.random() < 0.3 else None, population_size=8, seed=seed
    )
    target, seen = rng.uniform(0, 7, len(inside)), set()
    while len(seen) < 50 and opt.stop_reason != "exhausted":
        count = int(rng.integers(1, 7))
        twin = resumed(opt, rules, tmp_path / "run.json", rng) if rng.random() < 0.2 else None
        i, j = rng.permutation(len(inside))[:2].tolist()
        setting = {"fix": {i: inside[i]}, "same": [j]} if rng.random() < 0.15 else {}
        batch = opt.ask(count, **setting)
        if setting:
            assert (batch.x[:, i] == inside[i]).all() and (batch.x[:, j] == batch.x[0, j]).all()
        if twin:
            assert twin.ask(count, **setting).x.tolist() == batch.x.tolist()
            opt = twin
        for x in batch.x:
            assert [check(x) for check in checks] == [True] * len(rules), (x, rules)
            point = tuple(np.where(arguments["periodic"], x % 7, x))
            assert point not in seen or opt.stop_reason == "exhausted" or setting  # which may leave none
            seen.add(point)
        for candidate in opt.pending[rng.permutation(opt.n_pending)[rng.integers(3) :]]:
            opt.tell(candidate, np.nan if rng.random() < 0.1 else ((candidate.x - target) ** 2).sum())
    assert opt.best is None or all(check(opt.best.x) for check in checks)
