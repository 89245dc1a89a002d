"""Earlier studies guide the first trials."""

import pickle

import optuna
import pytest
from optuna.distributions import FloatDistribution

from rl_asktell import Float, Problem, Run
from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.studies import CENTRE, journal, n_duplicates, params, run, sphere

SPACE = {f"x{i}": FloatDistribution(-5, 5) for i in range(4)}


@pytest.fixture(scope="module")
def earlier():
    """A related task: maximized, a little shifted, and with one more parameter."""

    def related(trial):
        value = sum((trial.suggest_float(f"x{i}", -6, 6) - c - 0.2) ** 2 for i, c in enumerate(CENTRE))
        return 1000 - value - trial.suggest_int("old", 0, 1)

    return run("paper", related, 400, direction="maximize")


def guided(strategy, n_trials, objective=sphere, **options):
    study = optuna.create_study(sampler=RLSampler(strategy=strategy, seed=1, **options))
    study.optimize(objective, n_trials)
    return study


@pytest.mark.parametrize("space", [None, SPACE])
def test_the_first_trial_is_good_and_only_our_own_count(strategy, space, earlier, told):
    study = guided(strategy, 12, earlier=[earlier], search_space=space)
    assert study.trials[0].value < 1.5  # as 1 random trial in 1,000
    assert n_duplicates(study) == 0
    assert told[-1][0].n_evaluations == 11


@pytest.mark.parametrize("space", [None, SPACE])
def test_a_first_batch_takes_the_points_in_turn(space, earlier):
    study = optuna.create_study(sampler=RLSampler(strategy="adaptive", earlier=earlier, search_space=space))
    for trial in [study.ask() for _ in range(10)]:
        sphere(trial)
    assert params(study)[:5] == params(guided("adaptive", 5, earlier=earlier, search_space=space))
    assert n_duplicates(study) == 0


@pytest.mark.parametrize("as_file", [False, True])
def test_a_run_guides_too(as_file, tmp_path):
    problem = Problem({name: Float(-5, 5) for name in SPACE}, rules=[lambda params: params["x0"] < 4])
    old = Run(problem, path=tmp_path / "old.json", seed=1)
    for shift in (0.1, 1, -1, -2, -2.5):
        old.add({name: c + shift for name, c in zip(SPACE, CENTRE, strict=True)}, 4 * shift**2)
    assert guided("adaptive", 1, earlier=[tmp_path / "old.json" if as_file else old]).best_value < 0.5


def test_a_study_resumes_without_them(strategy, earlier, tmp_path):
    sampler = pickle.dumps(RLSampler(strategy=strategy, seed=1, earlier=[earlier]))
    assert len(sampler) < 2000
    options = {"storage": journal(tmp_path / "study.log"), "study_name": "new", "load_if_exists": True}
    optuna.create_study(sampler=pickle.loads(sampler), **options).optimize(sphere, 2)
    assert params(run(strategy, sphere, 10, **options)) == params(guided(strategy, 12, earlier=[earlier]))


def test_their_points_are_moved_into_the_ranges_and_the_rules(earlier):
    def narrower(trial):
        return (
            trial.suggest_float("x0", -1, 0)
            + trial.suggest_int("x3", 0, 9)
            + trial.suggest_float("new", 0, 1)
        )

    first = params(guided("adaptive", 3, narrower, earlier=[earlier]))[0]
    assert (first["x0"], first["x3"]) == (0, round(earlier.best_params["x3"]))
    study = guided("adaptive", 9, earlier=[earlier], search_space=SPACE, rules=["x0 + x3 <= 2"])
    assert max(p["x0"] + p["x3"] for p in params(study)) <= 2
    assert study.trials[0].value < 8


def test_what_cannot_guide_is_refused_at_once(earlier):
    with pytest.raises(ValueError, match="none of the parameters 'y'"):
        RLSampler(earlier=[earlier], search_space={"y": FloatDistribution(0, 1)})
    with pytest.raises(TypeError, match="earlier: expected"):
        RLSampler(earlier=[3])


def test_earlier_studies_with_other_parameters_are_named(earlier, logged):
    guided("adaptive", 3, lambda trial: trial.suggest_float("y", 0, 1), earlier=[earlier])
    ((level, line),) = logged()
    assert level == "WARNING" and "lacks its parameters 'x0'" in line
