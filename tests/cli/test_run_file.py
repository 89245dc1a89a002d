import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.cli import kills as cli_kills
from benchmarks.cli import speed as cli_speed
from rl_asktell import Float, Problem, RandomLinesOptimizer, Run
from tests.cli.helpers import posix_only

PYTHON_WRITER = """
import sys
from rl_asktell import Run

run = Run.open(sys.argv[1])
with open(sys.argv[2], "w") as log:
    for _ in range(int(sys.argv[3])):
        for trial in run.ask(3):
            print(run.tell(trial, trial.params["x"]).id, file=log)
"""


@pytest.mark.slow
def test_many_commands_and_python_runs_lose_and_repeat_nothing(cli):
    cli("init --param x=-5:5 --param y=-5:5 --seed 1 --strategy paper")
    scripts = [cli_kills.ASK_AND_TELL, PYTHON_WRITER] * 6
    processes = [
        subprocess.Popen([sys.executable, "-c", script, "run.json", f"log{i}", "5"])
        for i, script in enumerate(scripts)
    ]
    assert [process.wait() for process in processes] == [0] * 12
    told = [id_ for i in range(12) for id_ in cli_kills.logged(Path(f"log{i}"))]
    assert sorted(told) == sorted(cli.values()) == list(range(12 * 5 * 3))
    assert cli_kills.faults(Path("run.json"), set(told), set()) == []


@pytest.mark.slow
@posix_only
def test_kills_at_random_moments(tmp_path):
    counts, faults = cli_kills.torture(tmp_path, 8, "adaptive")
    assert faults == []
    assert counts["results"] >= 12 and counts["corrections and edits"] >= 4


def test_the_checks_of_the_kills_can_fail(asked):
    asked("tell -", stdin="id,value\n0,99\n")
    assert len(cli_kills.faults(Path("run.json"), {0, 1}, set(range(9)))) == 3
    asked("edit --param y=0:1 --was y=0")
    assert len(cli_kills.faults(Path("run.json"), {0, 1}, set(range(9)), {0})) == 6


def test_what_a_killed_writer_left_is_swept_up(asked):
    Path(".run.json.0123456789ab.tmp").touch()
    Path(".run.json.mine.tmp").touch()
    asked("ask")
    assert sorted(os.listdir()) == [".run.json.lock", ".run.json.mine.tmp", "run.json"]


@posix_only
def test_a_write_that_fails_halfway_changes_nothing(asked, spawn):
    import resource

    before = Path("run.json").read_bytes()
    limit = (len(before) // 2,) * 2
    process = spawn(
        "tell run.json -",
        stdin=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
    )
    assert process.communicate("id,value\n0,1\n") == ("", "rl-asktell: error: run.json: File too large\n")
    assert Path("run.json").read_bytes() == before
    assert sorted(os.listdir()) == [".run.json.lock", "run.json"]


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", disk]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a real full disk needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk(cli, small_disk):
    run = {"file": "disk/run.json"}
    cli("init --param x=0:1", **run)
    script = "[ $1 != 3 ] || cat /dev/zero > disk/junk; echo 1$1"
    code, unsaved = cli.call("run --quiet --budget 9 -- sh -c", script, "sh", "{id}", "{x}", **run)
    assert code == 1 and "disk/run.json: No space left" in cli.err
    assert unsaved.splitlines()[1].startswith("3,13.0,")
    assert "No space left" in cli.error("ask", **run)
    assert "No space left" in cli.error("tell -", stdin=unsaved, **run)
    assert "No space left" in cli.error("init --param x=0:1", file="disk/new.json")
    assert not Path("disk/new.json").exists()
    assert [row["value"] for row in cli.rows("history", **run)] == ["10.0", "11.0", "12.0"]

    Path("disk/junk").unlink()
    cli("tell -", stdin=unsaved, **run)
    cli("run --budget 9 --go-on -- echo {x}", **run)
    assert [row["id"] for row in cli.rows("history", **run)] == list("012345678")


@posix_only
def test_a_run_that_cannot_be_saved_is_as_it_was(tmp_path, caplog):
    import resource

    path, unlimited = tmp_path / "run.json", resource.getrlimit(resource.RLIMIT_FSIZE)
    run = Run(Problem({"x": Float(0, 1)}), path, strategy="paper")
    trial = run.ask_one()

    def filling(_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, unlimited[1]))
        return 12.5

    calls = [
        lambda: run.optimize(filling, 3),
        run.ask,
        lambda: run.tell(trial, 1),
        lambda: run.edit(budget=9),
    ]
    try:
        for call in calls:
            with pytest.raises(OSError, match=r"File too large.*run\.json"):
                call()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
    assert "not saved: id=1" in caplog.text and "12.5" in caplog.text
    assert run.pending == run.trials == Run.open(path).trials and len(run.trials) == 2
    run.tell(trial, 1)
    assert run.optimize(lambda _: 2.0, 3).nfev == 3 and not run.pending


def test_a_full_disk_under_a_python_run(small_disk):
    run = Run(Problem({"x": Float(0, 1)}), small_disk / "run.json")
    first, second = run.ask(2)
    run.tell(first, 1)
    with pytest.raises(OSError, match="No space left"):
        (small_disk / "junk").write_bytes(bytes(2**20))
    with pytest.raises(OSError, match=r"No space left.*run\.json"):
        run.tell(second, 0)
    assert (run.best.id, run.pending) == (0, [second])
    (small_disk / "junk").unlink()
    assert run.tell(second, 0) == Run.open(small_disk / "run.json").best


@posix_only
def test_links_and_permissions_are_kept(asked):
    os.chmod("run.json", 0o640)
    os.symlink("run.json", "link.json")
    asked("ask", file="link.json")
    assert asked.status()["n_pending"] == 5
    assert os.stat("run.json").st_mode & 0o777 == 0o640
    assert sorted(os.listdir()) == [".run.json.lock", "link.json", "run.json"]


@pytest.mark.parametrize(
    "resave",
    [
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: json.dumps(json.loads(data), indent=2, sort_keys=True).encode("utf-8-sig"),
        lambda data: data.decode().encode("utf-16"),
    ],
)
def test_a_file_that_another_tool_has_resaved_carries_on_the_same(asked, resave):
    asked("tell -", stdin="id,value\n0,1\n1,nan\n")
    Path("copy.json").write_bytes(resave(Path("run.json").read_bytes()))
    assert asked("ask -n 30", file="copy.json") == asked("ask -n 30")
    assert asked("history", file="copy.json") == asked("history")
    assert asked.status(file="copy.json") == asked.status()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-20], "cut short"),
        (lambda data: b"", "empty"),
        (lambda data: b"id,value\n", "not a run file"),
        (lambda data: b"[" * 100_000, "not a run file"),
        (lambda data: data.replace(b'"version":4', b'"version":5', 1), "upgrade"),
        (lambda data: data.replace(b'"pending"', b'"other"'), "no 'pending'"),
        (lambda data: data.replace(b"\n[1,[", b"\n[1,[7,"), "evaluation 2"),
        (lambda data: data[: data.rindex(b",\n[1,")] + b"]}", "expected 2 evaluations, found 1"),
    ],
)
def test_a_bad_file_is_named_as_such(asked, damage, cause):
    asked("tell -", stdin="id,value\n0,1\n1,2\n")
    Path("run.json").write_bytes(damage(Path("run.json").read_bytes()))
    for command in "ask", "status", "history":
        message = asked.refusal(command)
        assert "run.json: " in message and cause in message


def test_the_history_outlives_a_damaged_optimizer(asked):
    asked("tell -", stdin="id,value\n0,1\n")
    document = json.loads(Path("run.json").read_text())
    document["optimizer"]["state"] = {}
    Path("run.json").write_text(json.dumps(document))
    assert "history" in asked.refusal("ask")
    assert asked.values() == {0: 1}


def test_a_saved_optimizer_is_not_a_run_file(cli):
    RandomLinesOptimizer([(0, 1)]).save("run.json")
    assert "not a run file" in cli.refusal("ask")


def test_ask_and_tell_neither_parse_the_history_nor_import_what_they_do_not_need(cli):
    cli("init --param x=-5:5 --seed 1")
    script = """if True:
        import sys
        from rl_asktell._storage.table import Section
        from rl_asktell.cli import main
        Section.__iter__ = Section.values = None
        assert main(["ask", "run.json"]) == main(["tell", "run.json", "-"]) == 0
        assert not {"tqdm", "matplotlib", "multiprocessing", "scipy"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script], input=b"id,value\n0,1\n", check=True)
    assert cli.values() == {0: 1}


@pytest.mark.slow
@posix_only
def test_the_benchmark_of_speed_runs(cli):
    cli("init --param x0=-5:5")
    cli_speed.grow(Path("run.json"), 20)
    assert set(cli_speed.measure(Path("run.json"), 1)) == {"numpy", "ask", "tell"}
    assert cli.status()["n_evaluations"] == 28
