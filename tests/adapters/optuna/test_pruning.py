"""Pruned trials steer the search, though their last values are not final ones."""

import math

import optuna
import pytest
from optuna import pruners
from optuna.trial import TrialState

from rl_asktell_optuna._history import History
from rl_asktell_optuna._result import Result
from tests.adapters.optuna.studies import homes_in, n_duplicates, params, reaches, run, sphere

PRUNERS = {
    "median": pruners.MedianPruner,
    "percentile": lambda: pruners.PercentilePruner(25),
    "halving": pruners.SuccessiveHalvingPruner,
    "hyperband": lambda: pruners.HyperbandPruner(max_resource=4, reduction_factor=2),
    "patient": lambda: pruners.PatientPruner(pruners.MedianPruner(), patience=0, min_delta=0),
    "threshold": lambda: pruners.ThresholdPruner(upper=20),
    "wilcoxon": lambda: pruners.WilcoxonPruner(p_threshold=0.3),
}


def rising(trial, sign=1):
    """A cost that adds up, so a trial that is stopped early looks better than it is."""
    value = sphere(trial)
    for step in range(4):
        trial.report(sign * value * (step + 1) / 4, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return sign * value


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("pruner", PRUNERS)
def test_every_pruner(strategy, pruner):
    study = run(strategy, rising, 30, pruner=PRUNERS[pruner](), study_name="pruned")
    assert reaches(homes_in, study, rising, 320)
    assert study.get_trials(deepcopy=False, states=[TrialState.PRUNED])
    assert n_duplicates(study) == 0


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_pruning_costs_nothing_when_early_values_foretell_the_final_ones(strategy, direction, sign):
    pruner = pruners.PercentilePruner(10, n_startup_trials=2)
    study = run(strategy, lambda trial: rising(trial, sign), 12, direction=direction, pruner=pruner)
    assert study.get_trials(states=[TrialState.PRUNED])
    assert params(study) == [pytest.approx(point, abs=1e-6) for point in params(run(strategy, sphere, 12))]


def result(curve, value=None, violation=0.0):
    return Result(0, None, {}, {}, () if value is None else (value,), {"g": violation}, value is None, curve)


def estimate(completed, pruned):
    history = History(signs=[1])
    for each in completed:
        history.add(each)
    return history.add(pruned)


def test_the_estimate_follows_the_completed_trials():
    assert estimate([result({0: 10}, 1), result({0: 14}, 3)], result({0: 20})).values == (6,)


def test_a_relation_that_is_unknown_or_falls_gives_a_plain_offset():
    assert estimate([result({0: 10}, 1)], result({0: 20})).values == (11,)
    assert estimate([result({0: 10}, 3), result({0: 14}, 1)], result({0: 20})).values == (10,)


@pytest.mark.parametrize("curve", [{}, {5: 1.0}, {0: math.nan}, {0: math.inf}, {0: 2.0}])
def test_without_an_estimate_behind_the_best_a_pruned_trial_is_a_failure(curve):
    assert estimate([result({0: 10}, 1)], result(curve)).values == ()


def test_a_pruned_trial_does_not_pass_for_the_only_feasible_one():
    assert estimate([result({0: 10}, 1, violation=3)], result({0: 20})).violation == 3
