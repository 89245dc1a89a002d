"""Campaigns whose every candidate has been measured or computed, so that a result has a rank.

The data folder holds `materials/` (Liang et al., 2021), `cofs/` (Gantzler et al., 2023), `arylation/`
(Shields et al., 2021) and `olympus/redoxmers*.csv`. docs/benchmarks.md says where to get them.
"""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.harness import real_tasks

NAMES = ["nanoparticles", "barrels", "crystals", "redoxmers", "arylation"]
LISTED = 3000  # random points of a tuning task


class Campaign(NamedTuple):
    """`losses` is indexed by the parameters' options. `cheap` has those of a cheap level."""

    descriptors: dict[str, Any]  # a frame for each category
    losses: Any
    catalogues: dict[str, list[float]]
    cheap: Any = None
    cheap_cost: float = 1.0

    def rank(self, loss: float) -> int:
        return 1 + int((self.losses < loss).sum())


def _one_list(descriptors: Any, losses: Any, cheap: Any = None, cheap_cost: float = 1.0) -> Campaign:
    names = [f"c{row}" for row in range(len(descriptors))]
    columns = [f"d{column}" for column in range(np.shape(descriptors)[1])]
    frame = pd.DataFrame(np.asarray(descriptors), names, columns)
    index = pd.MultiIndex.from_arrays([names], names=["candidate"])
    series = (None if each is None else pd.Series(np.asarray(each), index) for each in (losses, cheap))
    return Campaign({"candidate": frame}, next(series), {}, next(series), cheap_cost)


def _samples(path: Path, sign: int) -> Campaign:
    *inputs, output = table = pd.read_csv(path)
    means = table.groupby(inputs)[output].mean()
    return _one_list(means.index.to_frame(), sign * means)


def _crystals(folder: Path) -> Campaign:
    table = pd.read_csv(folder / "cofs/cofs.csv")
    return _one_list(table.drop(columns=["HF", "LF"]), -table["HF"], -table["LF"], 0.065)


def _redoxmers(folder: Path) -> Campaign:
    """The loss is the reduction potential."""
    long = pd.read_csv(folder / "olympus/redoxmers_descriptors.csv", header=None, index_col=[0, 1, 2])[3]
    groups = list(long.index.unique(0))
    table = pd.read_csv(
        folder / "olympus/redoxmers.csv", names=[*groups, "absorption", "potential", "solvation"]
    )
    return Campaign(
        {group: long[group].unstack() for group in groups}, table.set_index(groups)["potential"], {}
    )


def _arylation(folder: Path) -> Campaign:
    files = {"base": "base_dft", "ligand": "ligand-boltzmann_dft", "solvent": "solvent_dft"}
    settings = ["concentration", "temperature"]
    columns = ["entry", *files, *settings, "yield"]
    table = pd.read_csv(folder / "arylation/experiment_index.csv", header=0, names=columns)
    descriptors = {
        name: pd.read_csv(folder / f"arylation/{file}.csv", index_col=f"{name}_SMILES").select_dtypes(
            "number"
        )
        for name, file in files.items()
    }
    catalogues = {name: sorted(set(table[name])) for name in settings}
    return Campaign(descriptors, -table.set_index([*files, *settings])["yield"], catalogues)


def _tuning(folder: Path, name: str) -> Campaign:
    """Random points of a tuning task. The cheap level trains on a tenth of the data."""
    task, tenth = real_tasks.load(folder, name), real_tasks.load(folder, name.replace("-", "_tenth-"))
    x = task.draw(LISTED, seed=1)
    frame = pd.DataFrame(
        {key: np.log(x[key]) if getattr(task.space[key], "log", False) else x[key] for key in x}
    )
    for key, (parent, choices) in task.conditions.items():
        frame[key] = frame[key].where(frame[parent].isin(choices))
    return _one_list(frame, task.losses(x), tenth.losses(x), 0.1)


@functools.cache
def load(folder: Path, name: str) -> Campaign:
    """One of `NAMES`, or an `xgboost` task."""
    if name in ("nanoparticles", "barrels"):
        file, sign = ("AgNP", 1) if name == "nanoparticles" else ("barrel", -1)
        return _samples(folder / f"materials/{file}.csv", sign)
    builders = {"crystals": _crystals, "redoxmers": _redoxmers, "arylation": _arylation}
    return builders[name](folder) if name in builders else _tuning(folder, name)
