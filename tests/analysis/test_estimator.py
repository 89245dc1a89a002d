"""Predictions, recommendations and fronts come from one estimator, and so agree."""

import itertools
import math
import warnings

import numpy as np
import pandas as pd
import pytest

from rl_asktell import Choice, Fidelity, Float, Int, Problem, Run
from rl_asktell._runs import answers

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UNIT = {"x": Float(0, 1), "z": Float(0, 1)}


def filled(problem, points, simulate):
    run = Run(problem)
    for point in points:
        run.add(point, simulate(**point))
    return run


def scattered(count, seed=0, names="xz"):
    return [
        dict(zip(names, row, strict=True)) for row in np.random.default_rng(seed).random((count, len(names)))
    ]


@pytest.mark.parametrize("fix", [None, {"z": 0.3}])
def test_a_recommendation_is_the_prediction_at_its_point(fix):
    rng = np.random.default_rng(0)
    problem = Problem(UNIT, "score:max", constraints="g <= 0.6", formulas={"score": "y - z / 9"}, noisy=True)
    run = filled(
        problem,
        scattered(50),
        lambda x, z: {"y": 1 - 4 * (x - 0.7) ** 2 + rng.normal(0, 0.1), "g": x + rng.normal(0, 0.02)},
    )
    chosen = run.recommend(fix=fix)
    assert chosen == run.predict(chosen.params)
    among_others = run.predict([{"x": 0.5, "z": 0.5}, chosen.params])[1]
    assert among_others.errors == pytest.approx(chosen.errors)
    assert 0.45 < chosen.params["x"] < 0.6 and chosen.errors["score"] == pytest.approx(chosen.errors["y"])


def test_a_noisy_front_of_many_results_has_all_its_members():
    rng = np.random.default_rng(0)
    points = [{"k": i % 22, "waste": int(rng.integers(3))} for i in range(2100)]
    run = filled(
        Problem({"k": Int(0, 21), "waste": Int(0, 2)}, ["a", "b"], noisy=True),
        points,
        lambda k, waste: {"a": k + waste + rng.normal(0, 0.3), "b": 21 - k + waste + rng.normal(0, 0.3)},
    )
    assert [trial.params for trial in run.front] == [{"k": k, "waste": 0} for k in range(22)]


@pytest.mark.parametrize("noisy", [False, True])
def test_many_results_that_alternate_between_two_choices(noisy):
    rng = np.random.default_rng(0)
    points = [{"x": rng.random(), "kind": "ab"[i % 2]} for i in range(2100)]
    problem = Problem({"x": Float(0, 1), "kind": Choice(["a", "b"])}, "y", noisy=noisy)
    run = filled(problem, points, lambda x, kind: x + 100 * (kind == "b") + noisy * rng.normal(0, 0.1))
    found = run.predict([{"x": 0.5, "kind": kind} for kind in "ab"])
    assert [each.outputs["y"] for each in found] == pytest.approx([0.5, 100.5], abs=0.05)


def test_a_formula_is_computed_from_the_outputs_and_one_of_parameters_is_certain():
    formulas = {"price": "100 * n ** 2", "ratio": "y / price", "size": "'big' if n > 4 else 'small'"}
    points = [{"n": n, "x": x} for n in (1, 2, 3, 5, 7, 9) for x in (0.0, 0.4, 0.7, 1.0)]
    problem = Problem({"n": Int(1, 9), "x": Float(0, 1)}, "ratio:max", formulas=formulas)
    found = filled(problem, points, lambda n, x: {"y": 7 + 2 * n + 0.8 * x}).predict({"n": 8, "x": 0.5})
    assert found.outputs == {
        "ratio": found.outputs["y"] / 6400,
        "y": pytest.approx(23.4, abs=0.05),
        "price": 6400,
        "size": "big",
    }
    assert found.errors["price"] == 0 and found.errors["ratio"] == pytest.approx(found.errors["y"] / 6400)


def test_a_point_far_from_all_results_and_an_untried_choice_are_unreliable():
    points = [{"w": w, "metal": metal} for w in np.linspace(20, 100, 12) for metal in "ab"]
    problem = Problem(
        {"w": Float(1, 100), "metal": Choice(list("abc"))}, "twice", formulas={"twice": "2 * y"}
    )
    run = filled(problem, points, lambda w, metal: {"y": 90 - 80 * math.exp(-w / 5) + w / 9 + (metal == "b")})
    asked = [{"w": 2, "metal": "a"}, {"w": 50, "metal": "c"}, {"w": 50, "metal": "b"}]
    with pytest.warns(UserWarning, match="2 of the 3 points"):
        assert [each.unreliable for each in run.predict(asked)] == [("twice", "y"), ("twice", "y"), ()]


def test_a_narrow_equality_under_noise_gets_a_point_near_it_and_an_honest_chance():
    rng = np.random.default_rng(0)
    problem = Problem(UNIT, "y", constraints="e = 0.5 +- 0.001", noisy=True)
    run = filled(problem, scattered(80), lambda x, z: {"y": x + z, "e": x + rng.normal(0, 0.01)})
    with pytest.warns(UserWarning, match="no point is yet known"):
        chosen = run.recommend()
    assert chosen.params["x"] == pytest.approx(0.5, abs=0.01) and chosen.chance < 0.6


def test_a_list_is_predicted_and_its_formula_keeps_the_kink():
    t = np.linspace(0, 1, 30)

    def curve(x, z):
        return np.sin(3 * t + x) * (1 + z) - x

    problem = Problem(UNIT, "worst", formulas={"worst": "max(abs(curve))"})
    run = filled(problem, scattered(30), lambda x, z: {"curve": curve(x, z)})
    for point, found in zip(new := scattered(9, seed=5)[2:6], run.predict(new), strict=True):
        assert found.outputs["curve"] == pytest.approx(curve(**point), abs=0.02)
        assert found.outputs["worst"] == max(map(abs, found.outputs["curve"]))
        assert abs(found.outputs["worst"] - np.abs(curve(**point)).max()) < 3 * found.errors["worst"] < 0.1
    assert run.predict(run.best).errors == {"worst": 0, "curve": [0] * 30}


@pytest.mark.filterwarnings("ignore:.*looks like a penalty")
def test_penalties_are_failures_to_the_models():
    points = scattered(42)
    crashed = points[::7]
    run = filled(Problem(UNIT, "y"), points, lambda **p: 1e12 if p in crashed else p["x"] + p["z"])
    for point in crashed[:3]:
        assert run.predict(point).outputs["y"] == pytest.approx(sum(point.values()), abs=0.02)


def test_a_flag_that_is_met_counts_as_met_under_noise():
    problem = Problem(UNIT, "y:max", constraints="cracked <= 0", noisy=True)
    chosen = filled(problem, scattered(60), lambda x, z: {"y": x, "cracked": float(x > 0.6)}).recommend()
    assert chosen.meets_limits and 0.4 < chosen.params["x"] <= 0.6


def test_a_frame_with_none_for_a_choice_and_missing_values():
    kinds = {"coat": Choice([None, "wax"]), "layers": Int(1, 4, when="coat == 'wax'"), "x": Float(0, 1)}
    points = [{"coat": None, "x": x} for x in (0, 0.5, 1)]
    points += [{"coat": "wax", "layers": n, "x": x} for n, x in itertools.product((1, 4), (0, 1))]
    run = filled(Problem(kinds, "y"), points, lambda coat, x, layers=0: x + layers)
    for frame in run.to_dataframe(), run.to_dataframe().convert_dtypes():
        assert [(each.params, each.outputs["y"]) for each in run.predict(frame)] == [
            (trial.params, trial.value) for trial in run.trials
        ]


def test_what_is_expected_of_a_point_has_the_chance_of_meeting_all_the_limits():
    rng = np.random.default_rng(0)
    problem = Problem(UNIT, "y", constraints=["a <= 0.5", "b <= 0.5"], noisy=True)
    assert math.isnan(answers.expected(Run(problem)._campaign, scattered(1))[0].feasibility)
    run = filled(
        problem, scattered(60), lambda x, z: {"y": x, "a": rng.normal(x, 0.05), "b": rng.normal(z, 0.05)}
    )
    inside, edge, outside = answers.expected(run._campaign, [{"x": v, "z": v} for v in (0.2, 0.5, 0.8)])
    assert inside.feasibility > 0.99 and outside.feasibility < 0.01
    chances = [(1 + math.erf((0.5 - edge.outputs[n]) / edge.errors[n] / 2**0.5)) / 2 for n in "ab"]
    assert (edge.chance, edge.feasibility) == pytest.approx((min(chances), math.prod(chances)))


def test_importance_is_that_of_a_known_function():
    rng = np.random.default_rng(2)
    kinds = {**UNIT, "kind": Choice(list("abc")), "n": Int(0, 4)}
    points = [{**p, "kind": "abc"[rng.integers(3)], "n": rng.integers(5)} for p in scattered(60)]
    # The variances are 3 and 2.
    run = filled(
        Problem(kinds, "y"), points, lambda x, kind, **_: {"y": 100 + 6 * x + 3 * (kind == "b"), "c": 1}
    )
    models = answers.estimator(run._campaign)
    assert models.importance("y") == pytest.approx([0.6, 0, 0.4, 0], abs=0.06)
    assert not models.importance("c").any()


def test_descriptors_predict_candidates_that_were_never_tried():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"size": rng.random(300), "price": rng.uniform(1, 2, 300)}, [f"c{i}" for i in range(300)]
    )
    problem = Problem({"part": Choice(frame)}, "worth:max", formulas={"worth": "y / part.price"})
    run = filled(
        problem, [{"part": name} for name in frame.index[:25]], lambda part: {"y": 9 * frame["size"][part]}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = run.predict(frame)
    assert [each.params["part"] for each in found] == list(frame.index)
    assert [
        each.outputs["worth"] * price for each, price in zip(found, frame.price, strict=True)
    ] == pytest.approx([each.outputs["y"] for each in found])


def test_limits_alone_under_noise_get_the_point_that_is_likeliest_to_meet_them_all():
    rng = np.random.default_rng(0)
    problem = Problem(UNIT, [], constraints=["0.2 <= a <= 0.8", "0.3 <= b <= 0.7"], noisy=True)
    run = filled(problem, scattered(60), lambda x, z: {"a": rng.normal(x, 0.003), "b": rng.normal(z, 0.15)})
    chosen = run.recommend()
    assert chosen.feasibility == pytest.approx(max(each.feasibility for each in run.predict(run.trials)))
    assert 0.2 < chosen.params["x"] < 0.8 and 0.4 < chosen.params["z"] < 0.6


def agrees(run, **options):
    chosen = run.recommend(**options)
    assert chosen == run.predict(chosen.params)
    return chosen


def test_a_partial_result_informs_the_model_of_what_it_has():
    rng = np.random.default_rng(0)
    run = filled(
        Problem(UNIT, "y:max", constraints="g <= 2", noisy=True),
        scattered(40),
        lambda x, z: {
            "y": rng.normal(-9 * (x - 0.8) ** 2, 0.05),
            "g": None if x > 0.6 else rng.normal(z, 0.05),
        },
    )
    assert agrees(run).params["x"] <= 0.6
    with pytest.warns(UserWarning, match="do not rely on it for g$"):
        assert agrees(run, fix={"z": 0.5}).params["x"] == pytest.approx(0.8, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*outside")
def test_results_outside_the_ranges_inform_the_model_and_are_never_recommended():
    points = [{**each, "x": 1.1 + 3 * each["x"]} for each in scattered(30)] + scattered(2)
    run = filled(Problem(UNIT, "y", noisy=True), points, lambda x, z: z - x)
    assert agrees(run).params in points[-2:]
    assert agrees(run, fix={"z": 0.5}).outputs["y"] == pytest.approx(-0.5, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*looks like a penalty")
@pytest.mark.parametrize("goals", [{"objective": "s"}, {"objective": [], "constraints": "s <= 9"}])
@pytest.mark.parametrize("size", [(), (3,)], ids=["number", "list"])
def test_a_penalty_is_seen_through_a_formula(goals, size):
    points = scattered(42)
    run = filled(
        Problem(UNIT, **goals, formulas={"s": "max(y) / (1 + z)"}),
        points,
        lambda **p: {"y": np.full(size, 1e12 if p in points[::7] else 1 + p["x"])},
    )
    assert run.predict({"x": 0.5, "z": 0.5}).outputs["s"] == pytest.approx(1, abs=0.01)
    assert run.status()["n_penalties"] == 6 and repr(run.status()).count("6 x y = 1e+12") == 1


def test_a_huge_round_value_that_is_good_is_no_penalty():
    problem = Problem(UNIT, "s:max", formulas={"s": "life / (1 + z)"}, noisy=True)
    run = filled(problem, scattered(42), lambda x, z: {"life": 1e7 if x > 0.8 else 1e4 * (1 + x)})
    assert run.recommend().params["x"] > 0.8 and run.status()["n_penalties"] == 0


def test_with_cases_the_worst_one_decides():
    rng, cases = np.random.default_rng(0), {"hot": {"T": 2}, "cold": {"T": 1}}
    problem = Problem(UNIT, "p", constraints="q >= 0.5", cases=cases, formulas={"q": "d / T"}, noisy=True)
    run = filled(
        problem,
        scattered(40),
        lambda x, z: {"p": rng.normal([x + z, 2 * x], 0.02), "d": rng.normal([2 * x + 0.2, x + 0.3], 0.02)},
    )
    chosen = agrees(run, fix={"z": 0.5})
    assert 0.4 <= chosen.params["x"] < 0.43 and chosen.outputs["q"][0] == chosen.outputs["d"][0] / 2
    assert run.status(fix={"z": 0.5})["recommendation"]["value"] == chosen.outputs["p"][0]


def test_predictions_are_for_the_last_level():
    run = Run(Problem({**UNIT, "mesh": Fidelity({"coarse": 0.1, "fine": 1})}, "y", noisy=True))
    for point in scattered(40):
        run.add({**point, "mesh": "coarse"}, point["z"] - point["x"] - 5)
    with pytest.raises(ValueError, match="at the last level"):
        run.predict({"x": 0.5, "z": 0.2})
    for point in scattered(6):
        run.add({**point, "mesh": "fine"}, point["z"] - point["x"])
    assert run.predict({"x": 0.5, "z": 0.2}).outputs["y"] == pytest.approx(-0.3, abs=0.03)
    assert agrees(run).params["mesh"] == agrees(run, fix={"z": 0.5}).params["mesh"] == "fine"


def test_a_setting_of_a_conditional_parameter_brings_its_condition():
    kinds = {"x": Float(0, 1), "m": Choice(["a", "b"]), "z": Float(0, 1, when="m == 'b'")}
    points = [{**p, "m": "b"} if i % 2 else {"x": p["x"], "m": "a"} for i, p in enumerate(scattered(40))]
    problem = Problem(kinds, "s", formulas={"s": "y + (z if m == 'b' else 0.1)"})
    run = filled(problem, points, lambda x, m, z=0: {"y": x + z})
    assert agrees(run, fix={"z": 0.3}).outputs == pytest.approx({"s": 0.6, "y": 0.3}, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*breaks the rule")
def test_a_point_that_breaks_a_limit_on_its_parameters_has_no_chance():
    run = filled(
        Problem(UNIT, "y", formulas={"c": "x + z"}, constraints="c <= 1.5"), scattered(20), lambda x, z: x
    )
    assert [each.chance for each in run.predict([{"x": v, "z": v} for v in (0.7, 0.8)])] == [1, 0]


def test_a_result_that_breaks_a_limit_infinitely_is_not_recommended():
    problem = Problem(UNIT, "y:max", constraints="g <= 9", noisy=True)
    run = filled(problem, scattered(40), lambda x, z: {"y": x, "g": math.inf if x > 0.8 else z})
    assert 0.7 < run.recommend().params["x"] <= 0.8


def test_slips_are_found_and_not_taken_for_a_long_tail():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.random((12, 2)), rng.normal(0.6, 0.05, (30, 2))])
    y = 90 - 60 * ((x - 0.6) ** 2).sum(axis=1) + rng.normal(0, 1, 42)
    y[[20, 33]] -= 40
    run = Run(Problem(UNIT, "y:max", noisy=True))
    for point, value in zip(x, y, strict=True):
        run.add(dict(zip("xz", point, strict=True)), value)
    assert [each["outputs"]["y"] for each in run.status()["wild"]] == y[[20, 33]].tolist()


def test_a_list_may_have_an_item_that_never_changes():
    run = filled(
        Problem(UNIT, "top", formulas={"top": "max(s)"}), scattered(20), lambda x, z: {"s": [x, z, 0]}
    )
    assert run.predict({"x": 0.4, "z": 0.6}).outputs["s"] == pytest.approx([0.4, 0.6, 0], abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:no point is yet known")
def test_the_recommended_point_is_truly_within_three_noisy_windows():
    """About one point in 80 is. The noise's deviation is a quarter of each window."""

    def steel(carbon, manganese, heat, hours):
        temper = (heat - 400) / 250 + math.log(hours) / 4
        strength = 700 + 900 * carbon + 90 * manganese - 260 * temper * (0.6 + carbon)
        elongation = 17 - 22 * carbon + 7 * temper - 1.5 * (manganese - 1) ** 2
        return np.array([strength, elongation, 18 + 45 * carbon * (1 - 0.4 * temper) + 3 * manganese])

    kinds = {"carbon": Float(0.1, 0.6), "manganese": Float(0.3, 2), "heat": Float(400, 650)}
    kinds["hours"] = Float(0.5, 8, log=True)
    low, high, hits = np.array([880, 13, 32]), np.array([920, 15, 35]), 0
    windows = list(map("{} <= {} <= {}".format, low, "abc", high))
    for seed in range(10):
        rng = np.random.default_rng(seed)
        run = Run(Problem(kinds, [], constraints=windows, noisy=True), seed=seed, budget=48)
        for trial in itertools.chain.from_iterable(run.ask(8) for _ in range(6)):
            run.tell(
                trial, dict(zip("abc", rng.normal(steel(**trial.params), (high - low) / 4), strict=True))
            )
        truth = steel(**run.recommend().params)
        hits += ((low <= truth) & (truth <= high)).all()
    assert hits >= 9
