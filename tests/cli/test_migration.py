import csv
import io
import json
import re
import shutil
from pathlib import Path

import pytest

from rl_asktell import CheckpointError, Run, minimize
from rl_asktell._host import Host
from tests.released.problem import BOUNDS, FOLDER, INTEGRALITY, facts, simulate

FIXTURES = Path(__file__).with_name("fixtures")
both_strategies = pytest.mark.parametrize("strategy", ["paper", "adaptive"])


def tell(cli, rows):
    text = "id,value,violation\n"
    for row in rows:
        value, limits = simulate(*(float(row[name]) for name in "abck"), row["metal"])
        text += f"{row['id']},{value!r},{sum(max(limit, 0) for limit in limits)!r}\n"
    cli("tell -", stdin=text)


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_files_of_version_1_open_whole_and_carry_on(cli, strategy):
    shutil.copy(FIXTURES / f"run-1-{strategy}.json", "run.json")
    status = cli.status()
    assert (status["n_evaluations"], status["n_failed"], status["n_pending"]) == (62, 1, 2)
    assert status["best"] == {
        "value": -1.0,
        "params": {"width": 2.0, "layers": 3, "rate": 0.001, "metal": "steel"},
        "violation": 0.0,
        "id": None,
    }
    assert cli.rows("history")[-1]["reason"] == "no power"
    cli("tell -", stdin="id,value\n61,5\n62,6\n63,-7\n")
    assert [row["id"] for row in cli.rows("ask -n 40")] == list(map(str, range(64, 104)))
    optimizer = Run.open("run.json")._campaign.optimizer
    assert (optimizer.strategy, optimizer.n_evaluations, optimizer.best.value) == (strategy, 65, -7)


@both_strategies
def test_a_released_run_shows_what_its_release_showed(cli, strategy):
    shutil.copy(FOLDER / f"run-{strategy}.json", "run.json")
    then = facts(f"run-{strategy}")
    for version in 1, 4:
        assert json.loads(Path("run.json").read_text())["version"] == version
        history = re.sub(",(origin|added|)$", "", cli("history"), flags=re.MULTILINE)
        assert (history, cli("pending")) == (then["history"], then["pending"])
        assert cli.status().items() >= then["status"].items()
        with Run.open("run.json")._editing() as run:
            run.changed = True
    tell(cli, then["abandoned"])
    assert cli.status()["n_evaluations"] == then["status"]["n_evaluations"] + 2


def test_a_released_paper_run_continues_exactly(cli):
    shutil.copy(FOLDER / "run-paper.json", "run.json")
    then = facts("run-paper")
    # The order in which the release told them is not among the facts, and the paper strategy ignores it.
    tell(cli, csv.DictReader(io.StringIO(then["pending"])))
    asked = []
    for _ in range(4):
        asked += cli.rows("ask -n 8")
        tell(cli, asked[-8:])
    assert asked == then["next"]


def test_a_released_adaptive_run_gets_its_results_and_its_kinds(cli):
    shutil.copy(FOLDER / "run-adaptive.json", "run.json")
    tell(cli, cli.rows("pending"))
    run = Run.open("run.json")._campaign
    assert (
        len(Host(run.optimizer).archive.results.x) == run.optimizer.n_evaluations == run.table.n_evaluations
    )
    assert Host(run.optimizer).space.categorical.tolist() == [False] * 5 + [True]
    assert Host(run.optimizer).space.log_integer.tolist() == [False] * 4 + [True, False]


@both_strategies
def test_a_released_run_can_be_edited_and_corrected(cli, strategy):
    shutil.copy(FOLDER / f"run-{strategy}.json", "run.json")
    cli("edit --param c=-9:9 --choice metal=gold")
    assert cli("pending") == facts(f"run-{strategy}")["pending"]
    cli("tell - --correct", stdin="id,value,violation\n4,-1,0\n")
    assert cli.status()["best"]["id"] == 4


@both_strategies
def test_a_released_checkpoint_of_minimize_goes_on_in_its_own_form_only(cli, strategy):
    shutil.copy(FOLDER / f"minimize-{strategy}.json", "run.json")
    then = facts(f"minimize-{strategy}")
    assert cli("pending") == then["pending"]
    options = {"integrality": INTEGRALITY, "strategy": strategy, "checkpoint": "run.json"}
    with pytest.raises(CheckpointError, match="constrained"):
        minimize(lambda x: 0.0, BOUNDS, budget=then["nfev"] + 9, **options)
    result = minimize(lambda x: simulate(*x), BOUNDS, budget=then["nfev"] + 9, constrained=True, **options)
    assert result.nfev == then["nfev"] + 9
    assert (result.violation, result.fun) <= (then["violation"], then["fun"])


@both_strategies
def test_files_of_version_2_open_whole_and_carry_on(cli, strategy):
    shutil.copy(FIXTURES / f"run-2-{strategy}.json", "run.json")
    status = cli.status()
    assert (status["n_evaluations"], status["n_pending"]) == (26, 2)
    assert (status["n_failed"], status["n_outside"]) == {"paper": (4, 3), "adaptive": (3, 2)}[strategy]
    assert status["best"]["params"] == {"a": 0.5, "b": 0.5, "k": 3, "metal": "brass", "c": 1}
    assert [(each["limit"], each["margin"]) for each in status["constraints"]] == [
        ("sum <= 1.5", 0.5),
        ("gap = 0 +- 0.5", 0.5),
    ]
    old, new = (row for row in cli.rows("history") if row["id"] == "3")
    assert (old["status"], old["hours"], new["cost"]) == ("corrected", "1.5", "99.5")
    cli("tell -", stdin="id,cost,sum,gap\n24,5,0,0\n25,-7,0,0\n26,-9,0,1\n")
    assert [row["id"] for row in cli.rows("ask -n 3")] == ["27", "28", "29"]
    optimizer = Run.open("run.json")._campaign.optimizer
    assert (optimizer.strategy, optimizer.n_evaluations, optimizer.best.value) == (strategy, 29, -7)
