"""The 15 complete tables of training runs in `simple-hpo-bench`, and the score of a search on one.

They are HPOBench (Eggensperger et al., 2021), HPOLib (Klein and Hutter, 2019) and NAS-Bench-201 (Dong and
Yang, 2020).
"""

import functools
import statistics

import numpy as np
from hpo_benchmarks import HPOBench, HPOLib, NASBench201
from numpy.typing import NDArray

FAMILIES = {
    name: family for family in (HPOBench, HPOLib, NASBench201) for name in family.available_dataset_names
}
NAMES = list(FAMILIES)


class Table:
    """A configuration is an index into each parameter's list. Those of text are categories."""

    def __init__(self, name: str, metric: str | None = None) -> None:
        source = FAMILIES[name](name, metric_names=metric and [metric])
        ((metric, direction),) = source.directions.items()
        self.sizes: dict[str, int] = {key: len(values) for key, values in source.search_space.items()}
        self.categorical: dict[str, bool] = {key: source.param_types[key] is str for key in self.sizes}
        self.losses: NDArray[np.float64] = np.full(list(self.sizes.values()), np.nan)
        sign = -1 if direction == "maximize" else 1
        for digits, runs in source._dataset.items():  # The public call draws one of the table's seeds.
            self.losses[tuple(map(int, digits))] = sign * statistics.fmean(runs[metric])

    def score(self, loss: float) -> float:
        """X, if this loss is in the top 1/X of the table."""
        return self.losses.size / (1 + int((self.losses < loss).sum()))


table = functools.cache(Table)
