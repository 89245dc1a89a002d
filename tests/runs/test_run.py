"""`Run`, in memory and in a file."""

import math
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rl_asktell import CheckpointError, Choice, Float, Int, Ordinal, Problem, RandomLinesOptimizer, Run

TUBE = Problem(
    {
        "outer": Float(10, 80),
        "inner": Float(5, 75),
        "rate": Float(1e-4, 1, log=True),
        "plies": Int(1, 8),
        "gauge": Ordinal([0.8, 1, 1.5, 3.0]),
        "metal": Choice(["steel", "brass"]),
        "temper": Float(200, 600, step=50, when="metal == 'steel'"),
    },
    objective="mass",
    constraints=["worst <= 160"],
    rules=["wall >= 1"],
    formulas={"wall": "outer - inner", "worst": "max(abs(left), abs(right))"},
)
POINT = {"outer": 40.0, "inner": 30.0, "rate": 0.1, "plies": 3, "gauge": 1, "metal": "brass"}
OUTPUTS = {"mass": 25.0, "left": -150.0, "right": 20.0}
BOWL = Problem({"x": Float(-5, 5), "y": Float(-5, 5)}, objective="loss")


def bowl(params):
    return (params["x"] - 1) ** 2 + (params["y"] + 2) ** 2


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_the_points_are_those_of_the_optimizer(new, strategy):
    run, optimizer = (
        new(BOWL, strategy=strategy),
        RandomLinesOptimizer([(-5, 5)] * 2, strategy=strategy, seed=1),
    )
    for _ in range(4):
        for trial, candidate in zip(run.ask(6), optimizer.ask(6), strict=True):
            assert list(trial.params.values()) == candidate.x.tolist()
            optimizer.tell(candidate, run.tell(trial, bowl(trial.params)).value)
    assert run.best.value == optimizer.best.value


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_points_are_the_users_own_values_within_conditions_and_rules(new, strategy):
    points = [trial.params for trial in new(TUBE, strategy=strategy).ask(40)]
    assert all(p["outer"] - p["inner"] >= 1 and ("temper" in p) == (p["metal"] == "steel") for p in points)
    assert {repr(p["gauge"]) for p in points} == {"0.8", "1", "1.5", "3.0"}
    assert {type(p["plies"]) for p in points} == {int} and {type(p["rate"]) for p in points} == {float}
    assert {p.get("temper", 200) % 50 for p in points} == {0}


@pytest.mark.parametrize("rate", [0.1, 0.003, 1 / 3, 0.1 + 0.2, math.pi / 1000])
def test_a_given_value_comes_back_exactly(new, rate):
    run = new(TUBE, start={"rate": rate})
    assert [trial.params["rate"] for trial in (run.ask_one(), *run.ask(2, fix={"rate": rate}))] == [rate] * 3
    assert run.add(POINT | {"rate": rate}, OUTPUTS).params["rate"] == rate


def test_options_may_be_any_objects_in_memory_but_not_in_a_file(tmp_path):
    problem = Problem({"function": Choice([math.sin, math.cos])})
    assert {trial.params["function"] for trial in Run(problem).ask(2)} == {math.sin, math.cos}
    with pytest.raises(TypeError, match="a file can hold texts"):
        Run(problem, tmp_path / "run.json")
    assert os.listdir(tmp_path) == []


def test_the_table_has_every_trial_in_its_order(new):
    run = new(TUBE)
    ok, infeasible, failed, abandoned = run.ask(4)
    run.add(POINT, OUTPUTS | {"mass": np.float32(30), "note": "by hand"}, errors={"left": 2})
    run.ask_one()
    run.tell(infeasible.id, OUTPUTS | {"mass": 1, "right": 170})
    run.tell(ok, OUTPUTS)
    run.fail(failed, RuntimeError("the mesh broke"))
    run.abandon(abandoned)
    statuses = ["ok", "infeasible", "failed", "abandoned", "ok", "pending"]
    assert [(t.id, t.status) for t in run.trials] == list(zip([0, 1, 2, 3, -1, 4], statuses, strict=True))
    assert (run.best.id, run.front, [trial.id for trial in run.pending]) == (0, [run.best], [4])
    assert run.trials[4].outputs == OUTPUTS | {"mass": 30, "note": "by hand", "wall": 10, "worst": 150}
    assert repr(run).endswith("of 7 parameters: 4 evaluations, 1 pending, best 25.0>")
    frame = run.to_dataframe().set_index("id")
    assert frame["status"].tolist() == statuses and frame.loc[2, "reason"] == "RuntimeError: the mesh broke"
    assert frame.loc[-1, ["wall", "left_error", "metal"]].tolist() == [10, 2, "brass"]
    assert frame.loc[1, "violation"] == 10 and math.isnan(frame.loc[-1, "temper"])
    assert run.tell(abandoned, OUTPUTS | {"mass": 3}) == run.best


def test_what_a_caller_does_to_a_trial_leaves_the_run_alone(new):
    run = new(TUBE)
    trial = run.add(POINT, OUTPUTS | {"modes": [1, 2]})
    trial.params.clear(), trial.outputs["modes"].clear(), run.trials.clear()
    assert (run.best.params, run.best.outputs["modes"]) == (POINT, [1, 2])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda run: run.tell(0, 25.0), "outputs by name"),
        (lambda run: run.tell(0, {"mas": 1, "left": 1, "right": 1}), "named 'mass'; is 'mas' a slip"),
        (lambda run: run.tell(0, OUTPUTS | {"mass": "25"}), "'mass': expected real numbers"),
        (lambda run: run.tell(0, OUTPUTS | {"mass": [1, 2]}), "expected one number"),
        (lambda run: run.tell(0, OUTPUTS, errors={"mas": 1}), "did you mean 'mass'"),
        (lambda run: run.tell(0, OUTPUTS, errors={"mass": -1}), "0 or more"),
        (lambda run: run.tell(0, OUTPUTS, params={"plies": 900}), "1 to 8"),
        (lambda run: run.tell(7, OUTPUTS), "never handed out"),
        (lambda run: run.tell(run.pending, [OUTPUTS]), "one trial or its id"),
        (lambda run: run.tell(Run(TUBE, seed=2).ask_one(), OUTPUTS), "from another run"),
        (lambda run: run.tell(1, OUTPUTS | {"mass": 26}), "correct=True"),
        (lambda run: run.abandon([0, 1]), "already has a result"),
        (lambda run: run.add(POINT | {"outr": 1}, OUTPUTS), "did you mean 'outer'"),
        (lambda run: run.add(POINT | {"metal": "steel"}, OUTPUTS), "no value for parameter 'temper'"),
        (lambda run: run.add(POINT | {"metal": "Brass"}, OUTPUTS), "did you mean 'brass'"),
        (lambda run: run.add(POINT | {"gauge": 1200}, OUTPUTS), "gauge.*1200"),
        (lambda run: run.ask(-1), "n"),
        (lambda run: run.ask(1_000_001), "at most 1,000,000"),
        (lambda run: run.ask(2, repeats=0), "repeats"),
        (lambda run: run.ask(2, repeats=500_001), "at most 1,000,000"),
        (lambda run: run.ask(2, fix={"plys": 3}), "did you mean 'plies'"),
        (lambda run: run.ask(2, fix={"outer": 10, "inner": 30}), "wall >= 1"),
        (lambda run: run.ask(2, same="outr"), "did you mean 'outer'"),
        (lambda run: run.edit(BOWL), "outer cannot be dropped"),
        (lambda run: run.edit(TUBE.replace({"length": Float(0, 1)})), "was="),
        (lambda run: run.edit(TUBE.replace(constraints="cost <= 1")), "id 1 cannot be held"),
        (lambda run: run.edit(TUBE.replace(rules="outer < 5")), "outer < 5"),
        (lambda run: run.edit(strategy="best"), "adaptive"),
        (lambda run: run.optimize(bowl, budget=0), "budget"),
        (lambda run: run.fit(), "needs residuals"),
    ],
)
def test_bad_input_names_the_cause_and_changes_nothing(new, call, cause):
    run, twin = new(TUBE, strategy="paper"), Run(TUBE, strategy="paper", seed=1)
    for each in run, twin:
        each.tell(each.ask(2)[1], OUTPUTS)
    with pytest.raises((TypeError, ValueError), match=cause):
        call(run)
    assert (run.ask(2), run.trials) == (twin.ask(2), twin.trials)


def test_the_same_result_again_is_harmless(new):
    run = new(TUBE)
    trial, outputs = run.ask_one(), OUTPUTS | {"spare": math.nan}
    assert run.tell(trial, outputs) == run.tell(trial, dict(reversed(outputs.items())))
    assert len(run.trials) == 1


def test_a_correction_mends_outputs_errors_parameters_and_failures(new):
    run = new(BOWL)
    first, second = run.ask(2)
    run.tell(first, -100, errors=5)
    run.fail(second, "no power")
    assert run.tell(second, 2, correct=True).status == "ok"
    assert run.tell(first, 1, errors=0.5, params={"x": 0.25}, correct=True) == run.best
    assert (run.best.params, run.best.errors) == (first.params | {"x": 0.25}, {"loss": 0.5})
    run.fail(first, correct=True)
    assert run.best.id == 1 and run.optimize(bowl, budget=2).fun == 2


def test_a_correction_mends_a_first_curve_that_was_cut_short(new):
    run = new(Problem({"x": Float(0, 1)}, residuals="r"))
    first, *rest = run.ask(3)
    run.tell(first, [1.0, 2.0])
    run.tell(rest[0], [1.0, 1.0, 1.0])
    assert "r has 2 items, and other results have 3" in run.trials[0].reason
    run.tell(first, [1.0, 2.0, 3.0], correct=True)
    run.tell(rest[1], [0.0, 1.0, 1.0])
    assert [trial.value for trial in run.trials] == [14, 3, 2]


def test_a_result_that_breaks_a_rule_is_kept_but_is_never_the_best(new):
    run = new(TUBE)
    run.add(POINT, OUTPUTS)
    with pytest.warns(UserWarning, match="never the best: it breaks the rule 'wall >= 1'"):
        assert run.add(POINT | {"inner": 50}, OUTPUTS | {"mass": 1}).status == "forbidden"
    assert run.best.value == run.recommend().outputs["mass"] == 25
    run.edit(TUBE.replace(rules=()))
    assert run.best.value == 1


def test_a_start_is_completed_within_the_rules_or_refused():
    first = Run(TUBE, start={"outer": 20}).ask_one().params
    assert first["outer"] == 20 and first["inner"] <= 19
    with pytest.raises(ValueError, match=r"start: .*'wall >= 1'"):
        Run(TUBE, start={"outer": 20, "inner": 30})


def test_a_start_makes_the_conditions_of_its_parameters_true():
    problem = TUBE.replace({"metal": Choice(["brass", "steel"])})
    assert Run(problem, start={"temper": 250}).ask_one().params["temper"] == 250
    with pytest.raises(ValueError, match="metal == 'steel'"):
        Run(problem, start={"temper": 250, "metal": "brass"})


def test_an_edit_keeps_every_trial_and_judges_it_anew(new):
    run = new(TUBE)
    run.add(POINT, OUTPUTS)
    run.add(POINT | {"plies": 5}, OUTPUTS | {"mass": 30, "left": 100})
    pending = run.ask_one()
    run.edit(TUBE.replace({"length": Float(1, 3)}, constraints="worst <= 120"), was={"length": 2})
    assert run.best.params == POINT | {"plies": 5, "length": 2}
    run.edit(run.problem.replace(rules=["wall >= 1", "plies != 5"]))
    assert [trial.status for trial in run.trials] == ["infeasible", "forbidden", "pending"]
    assert run.tell(pending, OUTPUTS).params == pending.params | {"length": 2}
    assert all(trial.params["plies"] != 5 for trial in run.ask(12))


def is_below_the_diagonal(params):
    return params["y"] < params["x"]


def test_a_rule_that_is_a_function_must_be_given_again(tmp_path):
    path = tmp_path / "run.json"
    Run(BOWL.replace(rules=["x < 4", is_below_the_diagonal]), path).ask(2)
    with pytest.raises(ValueError, match=r"Run.open\(path, rules=\[is_below_the_diagonal\]\)"):
        Run.open(path)
    points = [trial.params for trial in Run.open(path, rules=is_below_the_diagonal).ask(20)]
    assert all(p["y"] < p["x"] < 4 for p in points)


def test_an_edit_takes_another_function_of_the_same_name(new):
    run = new(BOWL.replace(rules=lambda p: p["x"] < 0))
    run.edit(BOWL.replace(rules=lambda p: p["x"] > 0))
    assert min(trial.params["x"] for trial in run.ask(8)) > 0


def test_a_batch_has_the_given_values_and_shares_others(new):
    points = [trial.params for trial in new(TUBE).ask(6, fix={"temper": 250}, same=["outer", "gauge"])]
    assert {(p["temper"], p["metal"]) for p in points} == {(250, "steel")}
    assert [len({p[name] for p in points}) for name in ("outer", "gauge", "rate")] == [1, 1, 6]


def test_the_front_has_what_nothing_dominates(new):
    run = new(Problem({"x": Float(0, 9)}, ["cost", "gain:max"], constraints="heat <= 1"))
    for x, (cost, gain, heat) in enumerate([(3, 8, 0), (1, 5, 0), (2, 4, 0), (0, 9, 2)]):
        run.add({"x": x}, {"cost": cost, "gain": gain, "heat": heat})
    assert [trial.params["x"] for trial in run.front] == [1, 0]
    with pytest.raises(RuntimeError, match="use front"):
        run.recommend()


def test_earlier_runs_suggest_first_points_and_are_no_results(tmp_path):
    Run(BOWL, tmp_path / "old.json", seed=5).optimize(bowl, budget=25)
    Run(BOWL, tmp_path / "new.json", seed=1, earlier=[tmp_path / "old.json"])
    os.unlink(tmp_path / "old.json")
    run = Run.open(tmp_path / "new.json")
    assert run.trials == [] and bowl(run.ask_one().params) < 0.01


def test_the_same_call_goes_on_with_its_file_and_no_other_does(tmp_path):
    path = tmp_path / "run.json"
    trial = Run(BOWL, path).ask_one()
    assert Run(BOWL, path).pending == [trial] == pickle.loads(pickle.dumps(Run.open(path))).pending
    before = path.read_bytes()
    with pytest.raises(CheckpointError, match="differs in x, noisy"):
        Run(BOWL.replace({"x": Float(0, 1)}, noisy=True), path)
    with pytest.raises(FileExistsError):
        Run(BOWL, path, resume=False)
    assert path.read_bytes() == before


def test_threads_take_turns(new):
    run = new(BOWL, strategy="paper")
    with ThreadPoolExecutor(4) as pool:
        ids = list(pool.map(lambda _: run.tell(run.ask_one(), 1.0).id, range(24)))
    assert sorted(ids) == [trial.id for trial in run.trials if trial.status == "ok"] == list(range(24))


class TestOptimize:
    def test_it_stops_at_the_target(self, new):
        run = new(BOWL)
        result = run.optimize(bowl, budget=100, target=1e-6)
        assert result.success and result.nfev == len(run.trials) < 40
        assert result.params == run.best.params == pytest.approx({"x": 1, "y": -2}, abs=1e-3)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({}, "budget was spent"),
            ({"patience": 3}, "last 3 evaluations"),
            ({"max_time": 0}, "time of 0 s"),
            ({"callback": lambda result: result.nfev == 2}, "callback"),
        ],
    )
    def test_it_has_the_limits_of_minimize(self, new, options, message):
        assert message in new(BOWL, budget=8, strategy="paper").optimize(lambda _: 1.0, **options).message

    def test_a_solved_fit_ends_by_itself(self, new):
        run = new(Problem({"x": Float(0, 5)}, residuals="y", data={"y": [2.0, 4.0]}))
        assert "residuals are 0" in run.optimize(lambda p: [p["x"], 2 * p["x"]]).message
        assert len(run.trials) < 30

    def test_workers_and_executors_share_the_budget(self, new, capsys):
        run = new(BOWL, strategy="paper")
        run.optimize(bowl, budget=6, workers=2)
        with ThreadPoolExecutor(3) as pool:
            run.optimize(bowl, budget=15, workers=pool, progress=True)
        assert [trial.value for trial in run.trials] == [bowl(trial.params) for trial in run.trials]
        assert len(run.trials) == 15 and "15/15" in capsys.readouterr().err

    def test_after_an_exception_it_goes_on_with_the_same_point(self, new):
        def breaking(params):
            raise OSError("no licence")

        run = new(BOWL)
        with pytest.raises(OSError, match="no licence"):
            run.optimize(breaking, budget=3)
        (pending,) = run.pending
        run.optimize(breaking, budget=1, catch=OSError)
        assert [(t.params, t.reason) for t in run.trials] == [(pending.params, "OSError: no licence")]

    def test_a_misspelled_output_is_an_error_at_once(self, new):
        run = new(BOWL)
        with pytest.raises(ValueError, match="named 'loss'; is 'los' a slip"):
            run.optimize(lambda _: {"los": 1.0}, budget=50)
        assert [trial.status for trial in run.trials] == ["pending"]


@pytest.mark.parametrize("correct", [False, True])
def test_a_trial_of_another_run_is_refused_even_at_the_same_point(new, correct):
    run, foreign = new(BOWL), Run(BOWL, seed=1).ask_one()
    own = pickle.loads(pickle.dumps(run.ask_one()))
    run.edit(BOWL.replace(noisy=True))
    assert foreign.params == run.tell(own, 1).params
    with pytest.raises(ValueError, match="from another run"):
        run.tell(foreign, 9, correct=correct)
    assert run.best.value == 1


def test_whole_numbers_beyond_floats_are_kept_or_refused():
    problem = Problem({"n": Int(0, 2**62), "m": Int(0, 2**62)})
    run = Run(problem, start={"n": 2**60 + 1})
    assert run.ask_one().params["n"] == run.ask_one(fix={"m": 2**60 + 1}).params["m"] == 2**60 + 1
    with pytest.raises(ValueError, match=r"exact only up to 2\*\*53"):
        Run(problem.replace(rules="n == m + 1"))


@pytest.mark.slow
def test_a_size_past_its_limit_is_refused():
    with pytest.raises(ValueError, match="population_size: expected at most 1,000,000"):
        Run(BOWL, strategy="paper", population_size=10**6 + 1)
    with pytest.raises(ValueError, match="workers: expected at most 4,096"):
        Run(BOWL).optimize(bowl, budget=1, workers=5000)
    with pytest.raises(ValueError, match="formulas: expected at most 2,000"):
        BOWL.replace(formulas={f"f{i}": "x" for i in range(2001)})
    doubling = {"f0": "x > 0"} | {f"f{i + 1}": f"f{i} and f{i}" for i in range(60)}
    with pytest.raises(ValueError, match="5,000 comparisons"):
        Run(BOWL.replace(formulas=doubling, rules="f60"))


@pytest.mark.parametrize(
    ("old", "new_kind"), [(Choice(["1", "2"]), Float(0, 9)), (Float(0.1, 0.9), Int(0, 9))]
)
def test_results_of_a_parameters_former_kind_are_outside(new, old, new_kind):
    run = new(Problem({"x": old}))
    run.tell(run.ask(2)[0], 1)
    run.edit(Problem({"x": new_kind}))
    assert run.best is None and run.tell(run.ask_one(), 2) == run.best
