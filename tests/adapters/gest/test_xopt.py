import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from rl_asktell_gest import RandomLinesGenerator
from tests.adapters.gest.problem import BEST, design, simulate, simulate_two, two_aims

xopt = pytest.importorskip("xopt")


def run_of(function=simulate, vocs=None, kind=xopt.Xopt, workers=4, executor=None, **keywords):
    pool = {"executor": executor} if executor else {}
    evaluator = xopt.Evaluator(function=function, max_workers=workers, **pool)
    return kind(generator=RandomLinesGenerator(vocs or design(), seed=1), evaluator=evaluator, **keywords)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as executor:
        yield executor


def test_a_run_after_random_points_finds_the_best_design(threads):
    stop = xopt.stopping_conditions.MaxEvaluationsCondition(max_evaluations=120)
    run = run_of(executor=threads, stopping_condition=stop)
    run.random_evaluate(4, seed=0)
    run.run()
    _, gain, inputs = xopt.vocs.select_best(run.vocs, run.data)
    assert inputs == pytest.approx(BEST, abs=1e-2)
    assert run.generator.recommend()["gain"] == gain[0]
    assert (run.generator._optimizer.n_evaluations, run.generator._optimizer.n_pending) == (120, 0)


def test_evaluations_that_raise_are_failures():
    def fragile(point):
        return simulate(point) | {"width": math.sqrt(point["x"] - 0.1)}

    run = run_of(fragile, workers=1, strict=False)
    for _ in range(30):
        run.step()
    assert 0 < run.generator._optimizer.n_failed == run.data["xopt_error"].sum() < 20


def test_a_new_run_takes_the_data_of_an_old_one():
    old = run_of(workers=1)
    for _ in range(12):
        old.step()
    new = run_of(workers=1, data=old.data)
    assert new.generator.recommend() == old.generator.recommend()
    for _ in range(5):
        new.step()
    assert new.generator._optimizer.n_evaluations == len(new.data.drop_duplicates(list(BEST))) == 17


def test_a_run_can_be_printed_and_dumped(tmp_path):
    run = run_of(workers=1, xopt_dump_file=str(tmp_path / "run.yaml"))
    run.step()
    assert "rl_asktell_gest" in repr(run)
    assert "stress" in (tmp_path / "run.yaml").read_text()


def test_several_objectives_asynchronously(threads):
    run = run_of(simulate_two, two_aims(), xopt.AsynchronousXopt, executor=threads)
    while run.n_data < 40:
        run.step()
    front = run.generator.pareto_front
    assert len(front) > 5
    assert all(row["x"] > 0.2 and row["mass"] in set(run.data["mass"]) for row in front)
