"""A huge constant in place of a result is a failure in every host, which says so once."""

import logging
import pickle
import warnings

import numpy as np
import pytest


def in_optuna(function, caplog):
    import optuna

    from rl_asktell_optuna import RLSampler

    def objective(trial):
        return -function([trial.suggest_float(name, -5, 5) for name in "ab"])

    study, logger = optuna.create_study(direction="maximize"), logging.getLogger("optuna.rl_asktell")
    caplog.set_level(logging.WARNING, logger.name)
    logger.addHandler(caplog.handler)
    for budget in None, None, 100:  # The search is replayed, and then built anew.
        study.sampler = RLSampler(strategy="adaptive", seed=1, budget=budget)
        study.optimize(objective, 12)
    logger.removeHandler(caplog.handler)
    return -study.sampler.recommend(study).value


def in_nevergrad(function, caplog):
    import nevergrad as ng

    from rl_asktell_nevergrad import AdaptiveRandomLines

    optimizer = AdaptiveRandomLines(ng.p.Array(shape=(2,), lower=-5, upper=5))
    optimizer.parametrization.random_state.seed(1)
    for count in range(36):
        candidate = optimizer.ask()
        optimizer.tell(candidate, function(candidate.value))
        optimizer = pickle.loads(pickle.dumps(optimizer)) if count % 12 == 11 else optimizer
    return optimizer.recommend().loss


def in_gest(function, caplog):
    from gest_api.vocs import VOCS

    from rl_asktell_gest import RandomLinesGenerator

    vocs = VOCS(variables={"a": [-5, 5], "b": [-5, 5]}, objectives={"f": "MAXIMIZE"})
    generator = RandomLinesGenerator(vocs, seed=1)
    for count in range(36):
        generator.ingest([p | {"f": -function([p["a"], p["b"]])} for p in generator.suggest(1)])
        generator = pickle.loads(pickle.dumps(generator)) if count % 12 == 11 else generator
    return -generator.recommend()["f"]


def in_scipy(function, caplog):
    from scipy.optimize import minimize

    from rl_asktell_scipy import random_lines

    return minimize(
        function, [3.0, -2.0], method=random_lines, bounds=[(-5, 5)] * 2, options={"maxfev": 36}
    ).fun


@pytest.mark.parametrize("host", [in_optuna, in_nevergrad, in_gest, in_scipy])
def test_a_penalty_does_no_harm_and_is_named_once(host, caplog):
    values = []

    def function(x):
        values.append(1e12 if len(values) % 4 == 2 else float(np.sum((np.asarray(x) - 0.7) ** 2)))
        return values[-1]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        best = host(function, caplog)
    logged = [record.getMessage() for record in dict.fromkeys(caplog.records)]
    said = [line for line in [*(str(each.message) for each in caught), *logged] if "penalty" in line]
    assert len(said) == 1 and f"value {'-' * (host in (in_optuna, in_gest))}1e+12" in said[0]
    assert best == min(values) < 0.01
