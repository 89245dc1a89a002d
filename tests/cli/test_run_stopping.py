"""When `run` stops, and what it leaves."""

import errno
import itertools
import signal
from pathlib import Path

import pytest

from rl_asktell._storage.run_file import RunFile
from tests.cli.helpers import is_running, lines_of, posix_only, require_program, wait_until

pytestmark = posix_only


def test_patience_counts_over_the_whole_run_or_since_an_edit(started):
    program = "--", "sh", "-c", "echo $(( {id} < 3 ? 9 - {id} : 7 )) # {x}"
    for patience, expected in (4, 7), (4, 7), (6, 9):
        assert "did not gain anything" in started(f"run --budget 99 --patience {patience}", *program)
        assert started.status()["n_evaluations"] == expected
    started("edit --param x=-9:9")
    started("run --patience 2", *program)
    assert started.status()["n_evaluations"] == 11


def test_a_gain_must_exceed_the_tolerance(started):
    assert "more than 5" in started("run --budget 99 --patience 4 --tol 5 -- echo -{id}")
    assert started.status()["n_evaluations"] == 5


def test_after_the_time_nothing_starts_and_what_runs_finishes(started):
    assert "time is up" in started("run --max-time 1s --workers 2 -- sh -c", "sleep 1.1; echo {x}")
    assert (len(started.values()), started.status()["n_pending"]) == (2, 0)


@pytest.mark.parametrize(
    "options", ["--max-time 10:00", "--max-time 0", "--timeout 5x", "--tol -1", "--count 0"]
)
def test_a_bad_limit(started, options):
    assert options.split()[0] in started.refusal(f"run {options} -- echo {{x}}")


def test_a_target_needs_one_objective(cli):
    cli("init --param x=0:1 --objective a --objective b")
    assert "one objective" in cli.refusal("run --target 1 -- echo {x}")


def test_a_program_that_breaks_down_keeps_the_budget(started):
    program = (
        "--",
        "sh",
        "-c",
        "[ {id} -lt 5 ] || [ -e mended ] || { echo no licence >&2; exit 1; }; echo {x}",
    )
    message = started.error("run --budget 300", *program)
    assert "even at a point that had worked: exit status 1: no licence" in message
    rows = started.rows("history")
    assert len(rows) == 26 and rows[-1]["x"] == rows[4]["x"]
    Path("mended").touch()
    started("edit --param x=-9:9")
    started("run --budget 50", *program)
    assert len(started.values()) == 50  # the control's id, which is out of turn, is not used again


def test_a_parameter_that_is_added_meanwhile_stops_the_run_and_loses_nothing(started, spawn):
    process = spawn(
        "run run.json --budget 9 -- sh -c", "touch on; until [ -e go ]; do sleep 0.05; done; echo {x}"
    )
    wait_until(Path("on").exists)
    started("edit --param y=0:1 --was y=0.5")
    Path("go").touch()
    assert "are now x, y" in process.communicate()[1]
    (row,) = started.rows("history")
    assert (row["value"], row["y"]) == (row["x"], "0.5")


def fill_disk(monkeypatch, is_full):
    write = RunFile.write

    def write_unless_full(self, run):
        if is_full(run):
            Path("full").touch()
            raise OSError(errno.ENOSPC, "No space left on device", self.name)
        write(self, run)

    monkeypatch.setattr(RunFile, "write", write_unless_full)


SLOW_FIRST = (
    "--",
    "sh",
    "-c",
    "[ {id} != 0 ] || until [ -e full ]; do sleep 0.05; done; echo mass={x} stress=170 n=2",
)


def test_a_full_disk_leaves_the_unsaved_results_as_csv_that_tell_takes(cli, monkeypatch):
    cli("init --param x=1:5 --objective mass --constraint stress<=160")
    with monkeypatch.context() as patch:
        fill_disk(patch, lambda run: run.table.n_evaluations > 2)
        code, table = cli.call("run --budget 9 --workers 2", *SLOW_FIRST)
    assert code == 1 and "No space left on device; stopped with 2 results not saved" in cli.err
    cli("tell -", stdin=table)
    rows = cli.rows("history")
    assert sorted(row["id"] for row in rows) == [*"0123"]
    assert all((row["mass"], row["violation"]) == (row["x"], "10.0") for row in rows)


def test_a_disk_that_has_room_again_costs_nothing(cli, monkeypatch):
    cli("init --param x=1:5 --objective mass")
    attempts = itertools.count()
    fill_disk(monkeypatch, lambda run: run.table.n_evaluations > 2 and next(attempts) == 0)
    cli("run --budget 9 --workers 2 --patience 50", *SLOW_FIRST)
    rows = cli.rows("history")
    assert sorted(row["id"] for row in rows) == [*"012345678"] and all(
        row["mass"] == row["x"] for row in rows
    )


# One leaves the group, one the session and its parent, and one also drops its environment and SIGTERM.
ESCAPING = """note='echo $$ >> pids; exec sleep 600'
timeout 600 sh -c "$note" &
(setsid sh -c "$note" > /dev/null 2>&1 &)
env -i setsid sh -c "trap '' TERM; $note" &
wait # {x}"""


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["--timeout 3", "SIGINT", "SIGKILL"])
def test_a_programs_whole_tree_is_ended(started, spawn, ending):
    require_program("setsid")
    is_signal = ending.startswith("SIG")
    script = f"[ {{id}} = 0 ] || exec sleep 600\n{ESCAPING}"
    process = spawn(f"run run.json --budget 2 {'' if is_signal else ending} -- sh -c", script)
    wait_until(lambda: len(lines_of("pids")) == 3)
    if is_signal:
        process.send_signal(getattr(signal, ending))
    else:
        wait_until(started.values)
        assert not any(map(is_running, lines_of("pids")))
        process.terminate()
    process.wait()
    wait_until(lambda: not any(map(is_running, lines_of("pids"))))


def test_a_server_that_a_program_starts_lives_until_the_run_ends(started):
    require_program("setsid")
    start = "setsid sh -c 'echo $$ > pid; exec sleep 600' > /dev/null 2>&1 &"
    start += " until [ -s pid ]; do sleep 0.02; done"
    started(
        "run --budget 3 -- sh -c",
        f"[ -e pid ] || {{ {start}; }}; grep -q sleep /proc/$(cat pid)/cmdline && echo {{x}}",
    )
    assert started.status()["n_failed"] == 0 and not is_running(Path("pid").read_text())
