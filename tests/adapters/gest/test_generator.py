import copy
import math
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gest_api.generator import Generator
from gest_api.vocs import VOCS, ContinuousVariable, DiscreteVariable, LessThanConstraint, MinimizeObjective

from rl_asktell import CheckpointError, RandomLinesOptimizer
from rl_asktell._host import Host
from rl_asktell_gest import RandomLinesGenerator, _generator
from tests.adapters.gest.problem import BEST, design, drive, simulate, simulate_two, two_aims
from tests.adapters.noisy_limit import LIMIT, READINGS, UNSURE

pytestmark = pytest.mark.filterwarnings("error")

FIXTURES = Path(__file__).with_name("fixtures")


def generator_of(variables=None, settings=None, **parts):
    parts.setdefault("objectives", {"f": "MINIMIZE"})
    vocs = VOCS(variables={"x": [0, 1]} if variables is None else variables, **parts)
    return RandomLinesGenerator(vocs, seed=1, **settings or {})


def counts(generator):
    optimizer = generator._optimizer
    return optimizer.n_evaluations, optimizer.n_failed, optimizer.n_pending


def test_finds_the_best_feasible_design():
    generator = RandomLinesGenerator(design(), seed=1)
    assert isinstance(generator, Generator) and generator.recommend() is None
    drive(generator, simulate, 30, size=4)
    expected = BEST | {"aim": 2.5, "gain": -0.8, "_standard_error": 0}
    assert generator.recommend() == pytest.approx(expected, abs=1e-2)


def test_suggests_exactly_the_points_of_the_plain_loop():
    generator = generator_of({"x": [-4, 4], "y": [0, 9]}, constraints={"c": ["BOUNDS", 1, 2]})
    plain = RandomLinesOptimizer([(-4, 4), (0, 9)], strategy="adaptive", seed=1)
    for row in drive(generator, lambda p: {"f": p["x"] ** 4 + p["y"], "c": p["x"] * p["y"]}, 30):
        point = plain.ask_one()
        assert point.x.tolist() == [row["x"], row["y"]]
        plain.tell(point, row["f"], [1 - row["c"], row["c"] - 2])


def test_suggest_gives_as_many_as_asked_whatever_is_out():
    generator = RandomLinesGenerator(design(), seed=1)
    batches = [generator.suggest(count) for count in (0, 1, 50)]
    assert list(map(len, batches)) == [0, 1, 50]
    points = [*batches[1], *batches[2], *generator.suggest(), *generator.suggest(None), *generator.suggest()]
    assert len({point["_id"] for point in points}) == len(points) >= 54
    assert {tuple(point) for point in points} == {("x", "y", "teeth", "aim", "_id")}
    assert {type(point[name]) for point in points for name in ("teeth", "_id")} == {int}
    with pytest.raises(ValueError, match="num_points"):
        generator.suggest(-1)


def test_every_kind_of_variable():
    variables = {
        "metal": {"zinc", "steel", None, 3},
        "one": {"only"},
        "label": {10, 20, 30},
        "count": ContinuousVariable(domain=[0.5, 9], dtype=int),
        "field": ContinuousVariable(domain=[-1, 1], dtype=(float, (2, 1))),
        "open": [0, math.inf],
    }

    def loss(p):
        assert p["field"].shape == (2, 1) and type(p["count"]) is int and p["count"] >= 1
        rest = abs(p["count"] - 7) + np.sum((p["field"] - 0.5) ** 2) + (p["open"] - 2) ** 2
        return {"f": (p["metal"] != "zinc") + (p["label"] != 30) + rest}

    generator = generator_of(variables, {"categorical": ["label"]})
    assert Host(generator._optimizer).space.categorical.tolist() == [True] * 3 + [False] * 4
    drive(generator, loss, 30, size=4)
    best = generator.recommend()
    assert (best["metal"], best["one"], best["label"], best["count"]) == ("zinc", "only", 30, 7)
    assert best["f"] < 0.1


@pytest.mark.parametrize(("dtype", "shape"), [((3,), (3,)), ((2, 2), (2, 2)), (("f4", 3), (3,))])
def test_libensembles_ways_to_write_a_shape(dtype, shape):
    generator = generator_of(
        {"x": ContinuousVariable(domain=[0, 1], dtype=dtype)},
        objectives={"f": MinimizeObjective(dtype=(1,))},
        constraints={"c": LessThanConstraint(value=0.9, dtype=dtype)},
    )
    rows = drive(generator, lambda p: {"f": [p["x"].sum()], "c": p["x"]}, 3)
    assert {(row["x"].shape, row["x"].dtype.kind) for row in rows} == {(shape, "f")}
    assert counts(generator) == (3, 0, 0)


@pytest.mark.parametrize(
    ("values", "catalogue"),
    [
        ({0.8, 1, 1.5, 0}, [0, 0.8, 1, 1.5]),
        ({16, 32, 64, 256}, np.log([16, 32, 64, 256]).tolist()),
        ({0, 1e-3, 1e-2, 0.1, 1}, []),
        ({1, 2, math.inf}, []),
        ({True, False}, []),
    ],
)
def test_a_set_of_numbers_keeps_its_spacing_and_its_own_values(values, catalogue):
    generator = generator_of({"k": values})
    assert Host(generator._optimizer).space.catalogues[0].tolist() == catalogue
    rows = drive(generator, lambda p: {"f": -min(p["k"], 999)}, len(values))
    assert {repr(row["k"]) for row in rows} == set(map(repr, values))
    assert (generator.recommend()["k"], counts(generator)) == (max(values), (len(values), 0, 0))


def test_default_values_are_tried_first():
    variables = {
        "x": ContinuousVariable(domain=[0, 8], default_value=1.5),
        "k": DiscreteVariable(values={1, 5, 50}, default_value=50),
        "n": {1, 2, 3, 4},
    }
    (first,) = generator_of(variables).suggest(1)
    assert (first["x"], first["k"]) == (1.5, 50)


def test_a_seed_gives_the_same_texts_in_every_process():
    code = (
        "from gest_api.vocs import VOCS; from rl_asktell_gest import RandomLinesGenerator as G; "
        "print(G(VOCS(variables={'m': set('abcdefgh')}, objectives={'f': 'MINIMIZE'}), seed=1).suggest(5))"
    )
    runs = [os.environ | {"PYTHONHASHSEED": seed} for seed in "12"]
    assert len({subprocess.check_output([sys.executable, "-c", code], env=env) for env in runs}) == 1


@pytest.mark.parametrize(
    ("constraint", "feasible"),
    [
        (["LESS_THAN", 0], [-1]),
        (["GREATER_THAN", 0], [1, 2]),
        (["BOUNDS", 0, 1], [0, 1]),
        (["BOUNDS", -math.inf, 0], [-1, 0]),
    ],
)
def test_feasible_means_what_the_standard_says(constraint, feasible):
    for output in (-1, 0, 1, 2):
        generator = generator_of(constraints={"c": constraint})
        drive(generator, lambda p, c=output: {"f": p["x"], "c": c}, 12)
        met = generator.vocs.constraints["c"].check(output)
        assert bool(generator.pareto_front) == met == (output in feasible)


def test_a_constraint_on_each_entry_of_an_array():
    generator = generator_of(constraints={"c": LessThanConstraint(value=0.5, dtype=(float, (2,)))})
    drive(generator, lambda p: {"f": -p["x"], "c": np.array([p["x"], 2 * p["x"]])}, 30)
    assert generator.recommend()["x"] == pytest.approx(0.25, abs=1e-4)


def test_several_objectives_give_a_feasible_front():
    generator = RandomLinesGenerator(two_aims(), seed=1)
    drive(generator, simulate_two, 15, size=4)
    front = generator.pareto_front
    assert len(front) > 10 and all(row == row | simulate_two(row) for row in front)
    assert 0.2 < min(row["x"] for row in front) < 0.3 and max(row["x"] for row in front) > 0.9
    with pytest.raises(RuntimeError, match="pareto_front"):
        generator.recommend()


def test_under_noise_the_recommendation_is_an_estimate():
    generator, rng = generator_of({"x": [-2, 2]}, {"noisy": True}), np.random.default_rng(0)
    rows = drive(generator, lambda p: {"f": p["x"] ** 2 + 0.3 * rng.standard_normal()}, 15, size=4)
    best = generator.recommend()
    assert min(row["f"] for row in rows) < best["f"]
    assert abs(best["f"] - best["x"] ** 2) < 3 * best["_standard_error"] < 0.5


@pytest.mark.parametrize(
    "outputs", [{"f": math.nan, "c": 0}, {"f": 1, "c": None}, {"xopt_error": True}, {"_status": "FAILED"}]
)
def test_each_hosts_way_to_report_a_failure(outputs):
    generator = generator_of(constraints={"c": ["LESS_THAN", 1]})
    drive(generator, lambda _: outputs, 2)
    assert counts(generator) == (2, 2, 0)


def test_a_point_that_the_host_ignores_is_given_up():
    generator = generator_of()
    drive(generator, lambda _: {"_ignored": True}, 1)
    assert counts(generator) == (0, 0, 0)


@pytest.mark.parametrize("marks", [{}, {"_id": None}, {"_id": math.nan}])
def test_a_point_from_elsewhere(marks):
    generator = generator_of({"x": [0, 1], "k": {0.1, 0.7}})
    generator.suggest(2)
    generator.ingest(
        [{"x": np.float64(0.123), "k": np.float32(0.7), "f": np.int64(3), "note": "old", **marks}]
    )
    assert generator.recommend() == {"x": 0.123, "k": 0.7, "f": 3, "_standard_error": 0}
    assert counts(generator) == (1, 0, 2)


@pytest.mark.parametrize(
    "change",
    [lambda p: {"_id": float(p["_id"])}, lambda p: {"_id": None}, lambda p: {"x": np.float32(p["x"])}],
)
def test_a_suggested_point_is_known_again_after_a_hosts_conversions(change):
    generator = generator_of({"x": [0.1, 0.7]})
    generator.ingest([point | change(point) | {"f": 1.0} for point in generator.suggest(5)])
    assert counts(generator) == (5, 0, 0)


def test_a_result_is_credited_to_the_point_that_was_run():
    generator = generator_of()
    (point,) = generator.suggest(1)
    generator.ingest([point | {"x": 0.123, "f": 1.0}])
    assert (generator.recommend()["x"], counts(generator)) == (0.123, (1, 0, 0))


def test_a_second_result_for_an_id_counts_too():
    generator = generator_of()
    (point,) = generator.suggest(1)
    generator.ingest([point | {"f": 2.0}, point | {"f": 1.0}])
    assert (generator.recommend()["f"], counts(generator)) == (1, (2, 0, 0))


def test_results_outside_the_domain_only_inform_the_models_with_a_warning():
    generator = generator_of({"x": [0, 1], "k": {"a", "b"}})
    with pytest.warns(RuntimeWarning, match="2 results lie outside"):
        generator.ingest([{"x": x, "k": k, "f": -x} for x, k in [(0.5, "a"), (2, "a"), (0.9, "c")]])
    assert generator.recommend()["x"] == 0.5
    assert Host(generator._optimizer).archive.results.x[:, 0].tolist() == [0.5, 2]


@pytest.mark.parametrize(("strategy", "kept"), [("adaptive", [1, 3, 9]), ("paper", [0])])
def test_a_number_that_a_set_lacks_is_never_recommended(strategy, kept):
    generator = generator_of({"k": {1, 2, 3.5, 4}}, {"strategy": strategy})
    with pytest.warns(RuntimeWarning, match="4 results lie outside"):
        generator.ingest([{"k": k, "f": -k} for k in (1, 3, 9, 1e9, math.inf)])
    assert generator.recommend()["k"] == 1
    assert Host(generator._optimizer).archive.results.x[:, 0].tolist() == kept


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"x": 0.5, "f": 1, "_id": 1}, "_id"),
        ({"x": 0.5, "f": 1, "_id": -1}, "_id"),
        ({"x": 0.5, "f": 1, "_id": 0.5}, "_id"),
        ({"x": 0.5, "f": 1, "_id": "0"}, "_id"),
        ({"x": 0.5, "F": 1}, "output 'f'"),
        ({"f": 1}, "variable 'x'"),
        ({"x": 0.5, "f": "1"}, "'f'"),
        ({"x": 0.5, "f": [1, 2]}, "'f'"),
        ({"x": [0.5, 0.6], "f": 1}, "variable 'x'"),
        ("f", "a dict"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(row, words):
    generator = generator_of()
    (point,) = generator.suggest(1)
    with pytest.raises((TypeError, ValueError), match=f"result 1: .*{words}"):
        generator.ingest([point | {"f": 1.0}, row])
    assert counts(generator) == (0, 0, 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"variables": {}}, "at least one variable"),
        ({"variables": {"x": [0, 1], "t": "CONTEXTUAL"}}, "'t'.*Contextual"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype="U3")}}, "'x'.*dtype"),
        ({"variables": {"x": ContinuousVariable(domain=[0.2, 0.8], dtype=int)}}, "'x'.*whole"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], default_value=2)}}, "'x'.*default_value"),
        ({"objectives": {}}, "at least one objective"),
        ({"objectives": {"f": "EXPLORE"}}, "'f'.*MINIMIZE"),
        ({"objectives": {"f": MinimizeObjective(dtype=(float, (2,)))}}, "'f'.*one number"),
        ({"constraints": {"c": ["LESS_THAN", math.nan]}}, "'c'"),
        ({"settings": {"categorical": "x"}}, "categorical"),
        ({"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}, "settings": {"strategy": "paper"}}, "strategy"),
    ],
)
def test_an_unsupported_problem_is_a_value_error(arguments, words):
    with pytest.raises(ValueError, match=words):
        generator_of(**arguments)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_with_points_out_goes_on_identically(copied):
    generator = RandomLinesGenerator(design(), seed=1)
    drive(generator, simulate, 5, size=3)
    out = [point | simulate(point) for point in generator.suggest(3)]
    runs = []
    for each in (generator, copied(generator)):
        each.ingest(out)
        runs.append(drive(each, simulate, 10))
        assert counts(each) == (28, 0, 0)
    assert runs[0] == runs[1]


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_pickle_goes_on(version):
    """Of `design()`, after 12 results, with 3 points out."""
    generator, out = pickle.loads((FIXTURES / f"generator-{version}.pkl").read_bytes())
    before = generator.recommend()["gain"]
    assert counts(generator) == (12, 0, 3)
    generator.ingest([point | simulate(point) for point in out])
    drive(generator, simulate, 60)
    assert counts(generator) == (75, 0, 0)
    assert max(before, -0.85) < generator.recommend()["gain"]


def test_a_recommendation_keeps_a_noisy_limit_or_says_that_it_may_not():
    def recommended(readings):
        generator = generator_of({"x": [0, 1]}, {"noisy": True}, constraints={"c": ["LESS_THAN", 0]})
        generator.ingest([dict(zip("xfc", reading, strict=True)) for reading in readings])
        return generator.recommend()

    best = recommended(READINGS)
    assert LIMIT > best["x"] > LIMIT - 0.2 and best["_chance"] > 0.9
    with pytest.warns(RuntimeWarning, match="No point is yet known"):
        assert recommended(UNSURE)["_chance"] < 0.9


def test_a_newer_pickle_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_generator, "_VERSION", 99)
        data = pickle.dumps(generator_of())
    with pytest.raises(CheckpointError, match="version 99"):
        pickle.loads(data)


def test_importing_without_gest_api_names_the_extra():
    code = "import sys; sys.modules['gest_api'] = None; import rl_asktell_gest"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "'gest' extra" in result.stderr
