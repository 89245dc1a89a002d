"""Tasks on public data, and the score of a result: X, if it is in the top 1/X of the task's points.

The data folder holds `yahpo/lcbench.onnx` and `yahpo/rbv2_xgboost.onnx`, which are YAHPO Gym's models of real
training runs (Pfisterer et al., 2022), and `olympus/buchwald_*.csv` and `olympus/oer_plate_*.csv`, which are
measurements. docs/benchmarks.md says where to get them.

A task is named by its parts, such as `lcbench-2`, or `idle-9+lcbench-2+xgboost-1` for several at once.
"""

import argparse
import csv
import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from numpy.typing import NDArray
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

Floats = NDArray[np.float64]
Distribution = FloatDistribution | IntDistribution | CategoricalDistribution
Columns = Mapping[str, Floats]

FAMILIES = {
    "lcbench": [f"lcbench-{index}" for index in range(2, 35, 4)],
    "xgboost": [f"xgboost-{index}" for index in range(1, 46, 5)],
    "buchwald": [f"buchwald-{letter}" for letter in "abcde"],
}
CATALYSTS = [f"catalyst-{plate}" for plate in (3496, 3851, 3860, 4098)]
EPOCHS = 52  # of a full training in LCBench
RANDOM_POINTS = 50_000  # that a result is ranked among, where there is no table
ROUNDING = 1e-7  # The models compute in single precision, and round otherwise in a batch.


@dataclass(frozen=True)
class Task:
    """A category's choices are 0, 1, 2 and so on.

    Attributes:
        losses: Of many points at once. A point that a table lacks has NaN.
        conditions: For a conditional parameter, its parent and the parent's choices under which it is used.
        table: All the losses, where they can be listed.
        seconds: Likewise the time that a training takes, where it is known.
        ranking_file: Keeps the random points' losses, which take seconds to compute.
    """

    space: dict[str, Distribution]
    losses: Callable[[Columns], Floats]
    conditions: dict[str, tuple[str, tuple[int, ...]]] = field(default_factory=dict)
    table: Floats | None = None
    ranking_file: Path | None = None
    seconds: Callable[[Columns], Floats] | None = None

    def uses(self, name: str, params: Mapping[str, Any]) -> bool:
        parent, choices = self.conditions.get(name, ("", ()))
        return not parent or params[parent] in choices

    def suggest(self, trial: optuna.Trial) -> dict[str, Any]:
        """The trial's parameters, without those that it has no use for."""
        params: dict[str, Any] = {}
        for name, kind in self.space.items():
            if not self.uses(name, params):
                continue
            if isinstance(kind, CategoricalDistribution):
                params[name] = trial.suggest_categorical(name, kind.choices)
            elif isinstance(kind, IntDistribution):
                params[name] = trial.suggest_int(name, kind.low, kind.high, log=kind.log)
            else:
                params[name] = trial.suggest_float(name, kind.low, kind.high, log=kind.log)
        return params

    def loss(self, params: Mapping[str, Any]) -> float:
        return float(self.losses({name: np.array([params.get(name, 0)], float) for name in self.space})[0])

    def score(self, loss: float) -> float:
        """X, if this loss is in the top 1/X."""
        better = int(np.searchsorted(self._ranking, loss - ROUNDING * abs(loss)))
        return len(self._ranking) / (1 + better)

    def scores(self, losses: Sequence[float]) -> list[float]:
        """The score of the best loss so far, after each of them. NaN is a failure."""
        return [self.score(best) for best in np.fmin.accumulate(losses)]

    def draw(self, count: int, seed: int = 0) -> Columns:
        """Random points."""
        shares = np.random.default_rng(seed).random((count, len(self.space))).T
        return dict(zip(self.space, map(_quantiles, self.space.values(), shares), strict=True))

    @functools.cached_property
    def _ranking(self) -> Floats:
        if self.table is not None:
            return np.sort(self.table)
        if self.ranking_file and self.ranking_file.exists():
            return np.asarray(np.load(self.ranking_file))
        ranking = np.sort(self.losses(self.draw(RANDOM_POINTS)))
        if self.ranking_file:
            self.ranking_file.parent.mkdir(parents=True, exist_ok=True)
            np.save(unfinished := self.ranking_file.with_suffix(f".{os.getpid()}.npy"), ranking)
            unfinished.replace(self.ranking_file)
        return ranking


def _quantiles(kind: Distribution, shares: Floats) -> Floats:
    if isinstance(kind, CategoricalDistribution):
        return np.floor(shares * len(kind.choices))
    margin = 0.5 * isinstance(kind, IntDistribution)
    low, high = kind.low - margin, kind.high + margin
    values = low * (high / low) ** shares if kind.log else low + (high - low) * shares
    return np.round(values) if margin else values


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="the folder that holds yahpo/ and olympus/")


@functools.lru_cache(maxsize=64)
def load(folder: Path, name: str, results: Path | None = None) -> Task:
    """`folder` has the data, and `results` is that of the stored results."""
    members = (part.split("-") for part in name.split("+"))
    parts = [_BUILDERS[family](folder, member) for family, member in members]
    task = _sum(parts) if len(parts) > 1 else parts[0]
    return replace(task, ranking_file=results / "rankings" / f"{name}.npy") if results else task


def run_study(
    task: Task, sampler: optuna.samplers.BaseSampler, n_trials: int, batch: int = 1
) -> optuna.Study:
    """A whole batch is asked for before any of it is told. A point that a table lacks is a failed trial."""
    study = optuna.create_study(sampler=sampler)
    for done in range(0, n_trials, batch):
        trials = (study.ask() for _ in range(min(batch, n_trials - done)))
        for trial, params in [(trial, task.suggest(trial)) for trial in trials]:
            if math.isnan(loss := task.loss(params)):
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
            else:
                study.tell(trial, loss)
    return study


def study_losses(study: optuna.Study) -> list[float]:
    return [math.nan if trial.value is None else trial.value for trial in study.trials]


def learning_curve(folder: Path, name: str, params: Mapping[str, Any]) -> Floats:
    """The loss of an `lcbench` task after each epoch."""
    columns = {key: np.full(EPOCHS, float(value)) for key, value in params.items()}
    return _network_losses(folder, int(name.partition("-")[2]), columns, np.arange(1.0, EPOCHS + 1))


@functools.cache
def _session(path: Path) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(path.read_bytes(), options)


def _metrics(path: Path, categories: Sequence[Any], numbers: Sequence[Any]) -> Floats:
    """A row of metrics for each point. An input is a column, or one number for all points."""
    inputs = np.column_stack(np.broadcast_arrays(*categories, *numbers))
    x_cat, x_cont = np.hsplit(inputs, [len(categories)])
    feed = {"x_cat": x_cat.astype(np.int32), "x_cont": x_cont.astype(np.float32)}
    return np.asarray(_session(path).run(None, feed)[0], float)


_NETWORK: dict[str, Distribution] = {
    "batch_size": IntDistribution(16, 512, log=True),
    "learning_rate": FloatDistribution(1e-4, 0.1, log=True),
    "momentum": FloatDistribution(0.1, 0.99),
    "weight_decay": FloatDistribution(1e-5, 0.1),
    "layers": IntDistribution(1, 5),
    "units": IntDistribution(64, 1024, log=True),
    "dropout": FloatDistribution(0, 1),
}


def _network_losses(folder: Path, data_set: int, columns: Columns, epochs: Any = EPOCHS) -> Floats:
    numbers = [epochs, *(columns[name] for name in _NETWORK)]
    return -_metrics(folder / "yahpo/lcbench.onnx", [data_set], numbers)[:, 1]  # the validation accuracy


def _lcbench(folder: Path, data_set: str) -> Task:
    return Task(_NETWORK, functools.partial(_network_losses, folder, int(data_set)))


def _lcbench_floats(folder: Path, data_set: str) -> Task:
    """The network, with floats in place of its integers."""
    ranges: dict[str, Any] = _NETWORK
    space: dict[str, Distribution] = {
        name: FloatDistribution(kind.low, kind.high, log=kind.log) for name, kind in ranges.items()
    }
    return replace(_lcbench(folder, data_set), space=space)


def _lcbench_six(folder: Path, data_set: str) -> Task:
    """The network, with the weight decay held in the middle of its range."""
    whole = _lcbench(folder, data_set)
    space = {name: kind for name, kind in whole.space.items() if name != "weight_decay"}
    return Task(space, lambda columns: whole.losses({**columns, "weight_decay": np.full(1, 0.05)}))


def _xgboost(folder: Path, data_set: str, training_share: float = 1.0) -> Task:
    def powers_of_e(low: float, high: float) -> FloatDistribution:
        return FloatDistribution(math.exp(low), math.exp(high), log=True)

    dart, tree = 0, 2  # The booster between them is linear.
    space: dict[str, Distribution] = {
        "booster": CategoricalDistribution(range(3)),
        "imputation": CategoricalDistribution(range(3)),
        "rounds": IntDistribution(7, 2981, log=True),
        "eta": powers_of_e(-7, 0),
        "gamma": powers_of_e(-10, 2),
        "lambda": powers_of_e(-7, 7),
        "alpha": powers_of_e(-7, 7),
        "subsample": FloatDistribution(0.1, 1),
        "max_depth": IntDistribution(1, 15),
        "min_child_weight": powers_of_e(1, 5),
        "colsample_bytree": FloatDistribution(0.01, 1),
        "colsample_bylevel": FloatDistribution(0.01, 1),
        "rate_drop": FloatDistribution(0, 1),
        "skip_drop": FloatDistribution(0, 1),
    }
    of_trees = "eta", "gamma", "max_depth", "min_child_weight", "colsample_bytree", "colsample_bylevel"
    conditions: dict[str, tuple[str, tuple[int, ...]]] = dict.fromkeys(of_trees, ("booster", (dart, tree)))
    conditions |= dict.fromkeys(("rate_drop", "skip_drop"), ("booster", (dart,)))
    repetition = 10

    def metrics(columns: Columns) -> Floats:
        used = {
            name: columns[name] * np.isin(columns[on], choices) for name, (on, choices) in conditions.items()
        }
        booster, imputation, *numbers = (used.get(name, columns[name]) for name in space)
        categories = [int(data_set), booster + 1, imputation + 1]
        path = folder / "yahpo/rbv2_xgboost.onnx"
        return _metrics(path, categories, [*numbers, training_share, repetition])

    accuracy, training_time = 0, 6
    return Task(
        space, lambda x: -metrics(x)[:, accuracy], conditions, seconds=lambda x: metrics(x)[:, training_time]
    )


def _lookup(space: dict[str, Distribution], losses: dict[tuple[float, ...], float]) -> Task:
    def look_up(columns: Columns) -> Floats:
        points = zip(*(columns[name] for name in space), strict=True)
        return np.array([losses.get(point, math.nan) for point in points])

    return Task(space, look_up, table=np.array(list(losses.values())))


def _buchwald(folder: Path, letter: str) -> Task:
    """Yields of C-N couplings. The tables' aryl halides differ, and are numbered alike by their halogen."""
    with (folder / f"olympus/buchwald_{letter}.csv").open(newline="") as file:
        *reagents, yields = zip(*csv.reader(file), strict=True)
    halides = sorted(set(reagents[0]), key=lambda smiles: 2 * ("Cl" in smiles) + ("Br" in smiles))
    choices = [halides, *(sorted(set(column)) for column in reagents[1:])]
    points = zip(
        *(map(known.index, column) for known, column in zip(choices, reagents, strict=True)), strict=True
    )
    names = "halide", "additive", "base", "ligand"
    return _lookup(
        {
            name: CategoricalDistribution(range(len(known)))
            for name, known in zip(names, choices, strict=True)
        },
        {point: -float(text) for point, text in zip(points, yields, strict=True)},
    )


def _catalyst(folder: Path, plate: str) -> Task:
    """Overpotentials of six metals in tenths, which add up to ten, and of which at most four are present."""
    rows = np.loadtxt(folder / f"olympus/oer_plate_{plate}.csv", delimiter=",")
    space: dict[str, Distribution] = {f"metal{index}": IntDistribution(0, 10) for index in range(6)}
    return _lookup(space, {tuple(np.round(10 * row[:-1])): row[-1] for row in rows})


def _idle(kinds: Sequence[Distribution], folder: Path, count: str) -> Task:
    """Parameters without any effect, of these kinds in turn."""
    space = {f"idle{index}": kinds[index % len(kinds)] for index in range(int(count))}
    return Task(space, lambda columns: np.zeros(1))


def _sum(parts: Sequence[Task]) -> Task:
    """Several models that are tuned at once. Each name begins with the number of its part."""

    def losses(columns: Columns) -> Floats:
        each = (
            part.losses({name: columns[f"p{i}_{name}"] for name in part.space})
            for i, part in enumerate(parts)
        )
        return sum(each, np.zeros(1))

    space = {f"p{i}_{name}": kind for i, part in enumerate(parts) for name, kind in part.space.items()}
    conditions = {
        f"p{i}_{name}": (f"p{i}_{parent}", choices)
        for i, part in enumerate(parts)
        for name, (parent, choices) in part.conditions.items()
    }
    return Task(space, losses, conditions)


_UNIT = FloatDistribution(0, 1)
_BUILDERS: dict[str, Callable[[Path, str], Task]] = {
    "lcbench": _lcbench,
    "lcbench_floats": _lcbench_floats,
    "lcbench_six": _lcbench_six,
    "xgboost": _xgboost,
    "xgboost_tenth": functools.partial(_xgboost, training_share=0.1),
    "buchwald": _buchwald,
    "catalyst": _catalyst,
    "idle": functools.partial(
        _idle, [_UNIT, _UNIT, IntDistribution(1, 20), CategoricalDistribution(range(3))]
    ),
    "idle_floats": functools.partial(_idle, [_UNIT]),
}
