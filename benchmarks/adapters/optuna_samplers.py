"""The samplers that the Optuna benchmarks compare, at their defaults unless the case calls for more."""

import functools
import hashlib
import inspect
import warnings
from pathlib import Path
from typing import Any

import optuna
from optuna.samplers import BaseSampler

from benchmarks.harness import store
from rl_asktell_optuna import RLSampler

STRATEGIES = ("adaptive", "paper")
LABELS = {
    "adaptive": "RLSampler, adaptive",
    "paper": "RLSampler, paper",
    "cmaes": "CmaEsSampler",
    "tpe": "TPESampler",
    "tpe-group": "TPESampler, `group=True`",
    "gp": "GPSampler",
    "hub-de": "OptunaHub's DESampler",
    "random": "RandomSampler",
}

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)


@functools.cache
def _hub_de(checkout: Path | None) -> Any:
    import optunahub

    package = "samplers/differential_evolution"
    if checkout is None:
        return optunahub.load_module(package).DESampler
    return optunahub.load_local_module(package, registry_root=str(checkout / "package")).DESampler


def make_sampler(
    name: str, seed: int, checkout: Path | None = None, *, deterministic: bool = False
) -> BaseSampler:
    """`checkout` is a clone of optuna/optunahub-registry; without one the DE sampler comes from the hub."""
    if name in STRATEGIES:
        return RLSampler(strategy=name, seed=seed)
    if name == "hub-de":
        sampler: BaseSampler = _hub_de(checkout)(seed=seed)
        return sampler
    if name == "cmaes":
        return optuna.samplers.CmaEsSampler(seed=seed)
    if name == "gp":
        return optuna.samplers.GPSampler(
            seed=seed, deterministic_objective=deterministic, warn_independent_sampling=False
        )
    if name == "tpe-group":
        return optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True)
    if name == "tpe":
        return optuna.samplers.TPESampler(seed=seed)
    return optuna.samplers.RandomSampler(seed=seed)


def version(name: str, checkout: Path | None = None) -> str:
    """What a stored result of this sampler depends on."""
    host = store.package_version("optuna")
    strategy = name.partition("-")[0]
    if strategy in STRATEGIES:
        return f"{host} {store.our_version(strategy, 'rl_asktell_optuna')}"
    if name == "hub-de":
        source = Path(inspect.getfile(_hub_de(checkout).sample_relative)).read_bytes()
        return f"{host} {hashlib.sha256(source).hexdigest()[:16]}"
    return f"{host} {store.package_version('cmaes')}" if name == "cmaes" else host
