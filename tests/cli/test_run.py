import os
import signal
import sys
from pathlib import Path

import pytest

from benchmarks.cli import busy as cli_busy
from rl_asktell._runs.campaign import run_file
from rl_asktell.cli._run.template import Argument
from tests.cli.helpers import is_running, lines_of, posix_only, wait_until

pytestmark = posix_only


def sh(script):
    """The words for a shell script that gets the id as $1 and x as $2."""
    return "--", "sh", "-c", script, "sh", "{id}", "{x}"


# Ids 5 and up wait until the file "go" is there.
HELD = sh('echo "$1 $2" >> log; [ $1 -lt 5 ] || [ -e go ] || { sleep 600 & echo $! >> pids; wait; }; echo $2')


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
@pytest.mark.slow
def test_the_budget_is_spent_exactly_and_the_minimum_found(cli, strategy):
    cli(f"init --param x=-5:5 --param n=1:8:int --strategy {strategy} --seed 1")
    program = "--", "awk", 'BEGIN {print "mesh 12"; print ({x} - 1)^2 + ({n} - 3)^2; print ""}'
    assert "budget is spent" in cli("run --budget 150", *program)
    best = cli.status()["best"]
    assert best["value"] < 0.05 and best["params"]["n"] == 3
    cli("run --budget 150", *program)
    assert cli.status()["n_evaluations"] == 150
    cli("run --budget 157 --workers 4", *program)
    assert sorted(cli.values()) == list(range(157))
    assert sorted(os.listdir()) == [".run.json.lock", "run.json"]


def test_a_text_stays_one_argument(cli):
    text = "a b; touch hacked $(touch hacked) 'q' * {x}"
    cli("init --param x=1:1 --choice", f"c={text}")
    cli(
        "run --budget 1 -- sh -c", 'printf "%s\\n" "$@" > args; echo 1', "sh", "{c}", "--x={x}", "--", "{{x}}"
    )
    assert lines_of("args") == [text, "--x=1.0", "--", "{x}"]
    assert not Path("hacked").exists()


def test_braces_that_name_no_parameter_are_left_alone():
    words = ["{print $1}", "${x} {x}", '{"x":{x}}', "print(f'{y}')", "{}"]
    filled = ["{print $1}", "${x} -0.00001", '{"x":-0.00001}', "print(f'{y}')", "{}"]
    assert [Argument(word, ["x"]).fill({"x": -1e-5}) for word in words] == filled


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run", "expected --"),
        ("run ./sim {x}", "expected --"),
        ("run -- echo {y}", "{y} is not a parameter"),
        ("run -- echo 'a {X}'", "{X} is not a parameter"),
        ("run -- echo {x:.3f}", "write {x}"),
        ("run --workers 0 -- echo {x}", "--workers"),
        ("run --timeout 0 -- echo {x}", "--timeout"),
        ("run --match '(' -- echo {x}", "regular expression"),
    ],
)
def test_a_bad_command_line(started, line, cause):
    assert cause in started.refusal(line)


def test_an_unused_parameter_gets_a_warning(started):
    started("run --budget 1 -- echo 1")
    assert "does not use {x}" in started.err


@pytest.mark.parametrize(("mode", "cause"), [(None, "No such file"), (0o644, "chmod"), (0o755, "#!")])
def test_a_program_that_cannot_start_costs_no_evaluation(started, mode, cause):
    if mode:
        Path("sim").write_text("echo 1\n")
        Path("sim").chmod(mode)
    assert cause in started.error("run --budget 3 --workers 2 -- ./sim {x}")
    assert started.values() == {}
    started("run --budget 3 -- echo {x}")
    assert list(started.values()) == [0, 1, 2]


def test_each_failure_has_its_reason(started):
    script = """case $1 in
        0) printf '1.0D-03\\r\\n\\n';;
        1) echo 5; printf 'early\\n\\033[31mno licence\\033[0m\\n' >&2; exit 3;;
        2) kill -9 $$;;
        3) echo 1; echo done;;
        4) ;;
        5) echo NaN;;
        6) echo 1 2;;
        7) echo 1,234;;
        8) printf '\\377\\000';;
        9) cat; yes 12345 | head -c 5000000 | tee /dev/stderr; printf '\\n2';;
        esac"""
    started("run --budget 10 --workers 3", *sh(script))
    rows = sorted(started.rows("history"), key=lambda row: row["id"])
    assert (rows[0]["value"], rows[9]["value"], started.status()["n_failed"]) == ("0.001", "2.0", 8)
    causes = [
        "exit status 3: no licence",
        "SIGKILL",
        "'done'",
        "nothing",
        "'NaN'",
        "'1 2'",
        "'1,234'",
        "unreadable",
    ]
    for row, cause in zip(rows[1:9], causes, strict=True):
        assert cause in row["reason"] and row["status"] == "failed"


@pytest.mark.slow
def test_a_timeout_ends_the_whole_group_even_if_it_ignores_sigterm(started):
    script = "[ $1 = 0 ] && echo 1 && exit; trap '' TERM; sleep 600 & echo $! $$ > pids; echo 0; wait"
    started("run --budget 2 --timeout 2", *sh(script))
    assert [row["reason"][:7] for row in started.rows("history")] == ["", "timeout"]
    wait_until(lambda: not any(map(is_running, Path("pids").read_text().split())))


def test_a_process_left_behind_neither_holds_up_the_run_nor_survives(started):
    started("run --budget 1", *sh("sleep 600 & echo $! > pid; echo 4"))
    assert started.values() == {0: 4}
    wait_until(lambda: not is_running(Path("pid").read_text()))


def test_a_run_that_only_fails_stops_and_shows_why(started):
    message = started.error("run --budget 500", *sh("echo cannot open mesh >&2; exit 2"))
    assert "first 8 evaluations all failed: exit status 2: cannot open mesh" in message
    assert started.status()["n_failed"] == 8
    assert "first 2 evaluations" in started.error("run --budget 10", *sh("exit 1"))
    started("run --budget 12 -- echo {x}")
    assert started.status()["n_evaluations"] == 12


def test_quick_failures_do_not_end_a_run_whose_successes_are_slow(started):
    script = "[ $1 = 0 ] || { touch $1; exit 1; }; until [ -e 8 ]; do sleep 0.05; done; sleep 0.3; echo 1"
    started("run --budget 14 --workers 2", *sh(script))
    assert started.status()["n_evaluations"] == 14


@pytest.mark.parametrize(
    ("options", "script"),
    [
        ("--constraints 2", "echo 3 -1 0.5"),
        ("--constraints 2", "echo 3,0.25,0.25"),
        (
            "--constraints 1 --match 'cost=(\\S+) excess=(\\S+)'",
            "echo cost=9 excess=1; echo cost=3 excess=.5; echo bye",
        ),
    ],
)
def test_violations(started, options, script):
    started(f"run --budget 1 {options}", *sh(script))
    best = started.status()["best"]
    assert (best["value"], best["violation"]) == (3, 0.5)


def test_the_target(started):
    assert "target is reached" in started("run --budget 500 --target -4e0 -- echo {x}")
    *earlier, last = started.values().values()
    assert last <= -4 < min(earlier, default=0)


def test_without_a_budget_it_ends_when_it_converges(cli):
    cli("init --param x=0:1 --population-size 3 --seed 1 --strategy paper")
    assert "converged" in cli("run", *sh("echo 1"))
    spent = cli.status()["n_evaluations"]
    cli(f"run --budget {spent + 5}", *sh("echo 1"))
    assert cli.status()["n_evaluations"] == spent + 5


def test_a_small_space_is_tried_once(cli):
    cli("init --param x=1:6:int")
    assert "Every point" in cli("run --budget 50 --workers 4 -- echo {x}")
    assert sorted(cli.values().values()) == [1, 2, 3, 4, 5, 6]
    assert cli.status()["n_pending"] == 0


@pytest.mark.parametrize(("budget", "sized_for"), [(12, 12), (3, None)])
def test_a_first_budget_that_is_no_try_out_sizes_the_search(started, budget, sized_for):
    started("import -", stdin="x,value\n1,-9\n")
    started(f"run --budget {budget} -- echo {{x}}")
    optimizer = run_file("run.json").read().optimizer
    assert (optimizer.budget, optimizer.n_evaluations, optimizer.best.value) == (sized_for, budget, -9)


def test_points_asked_by_hand_are_left_alone(asked):
    asked("run --budget 3 -- echo {x}")
    assert list(asked.values()) == [4, 5, 6]
    assert asked.status()["n_pending"] == 4


@pytest.mark.parametrize("name", ["SIGINT", pytest.param("SIGTERM", marks=pytest.mark.slow), "SIGKILL"])
def test_the_same_command_carries_on_after_a_signal(started, spawn, name):
    number = getattr(signal, name)
    process = spawn("run run.json --budget 12 --workers 3", *HELD)
    wait_until(lambda: len(lines_of("pids")) == 3)
    process.send_signal(number)
    _, errors = process.communicate()
    if name != "SIGKILL":
        assert process.returncode == 128 + number
        assert errors == "rl-asktell: stopped with 5 evaluations saved; the same command carries on\n"
    wait_until(lambda: not any(map(is_running, lines_of("pids"))))
    assert sorted(started.values()) == [0, 1, 2, 3, 4]

    Path("go").touch()
    started("run --budget 12 --workers 3", *HELD)
    assert sorted(int(line.split()[0]) for line in lines_of("log")) == sorted([*range(12), 5, 6, 7])
    assert set(lines_of("log")) == {f"{id_} {value}" for id_, value in started.values().items()}
    assert sorted(Path().glob(".*")) == [Path(".run.json.lock")]


def test_two_runs_share_a_file_and_a_result_told_meanwhile_is_kept(started, spawn):
    script = "echo $1 >> log; [ $1 -gt 1 ] || until [ -e go ]; do sleep 0.05; done; echo $2"
    first = spawn("run run.json --budget 10 --workers 2", *sh(script))
    wait_until(lambda: len(lines_of("log")) == 2)
    assert "other runs" in started("run --budget 10 --workers 2", *sh(script))
    assert sorted(started.values()) == list(range(2, 10))
    started("tell -", stdin="id,value\n0,77\n")
    Path("go").touch()
    assert first.wait() == 0
    assert sorted(map(int, lines_of("log"))) == list(range(10))
    assert sorted(row["id"] for row in started.rows("history")) == ["", *"0123456789"]


def test_a_slow_evaluation_holds_up_no_other_worker(started):
    script = "touch $1; [ $1 != 0 ] || until [ -e 39 ]; do sleep 0.05; done; echo $2"
    started("run --budget 40 --workers 2 --timeout 120", *sh(script))
    assert list(started.values())[:38] == list(range(1, 39))
    assert started.status()["n_failed"] == 0


def test_a_terminal_gets_a_progress_bar(started, spawn):
    import fcntl
    import pty
    import struct
    import termios

    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    assert spawn("run run.json --budget 3", *sh("echo 2.5"), stderr=theirs).wait() == 0
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    assert "3/3" in shown and "best 2.5" in shown


def test_a_log_gets_plain_lines(started, monkeypatch):
    monkeypatch.setattr("rl_asktell._execution.progress._LOG_INTERVAL", 0)
    started("run --budget 2", *sh("echo 2.5"))
    assert started.err == "1 of 2 evaluations, best 2.5\n2 of 2 evaluations, best 2.5\n"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs GNU date")
def test_the_benchmark_of_busy_workers_runs():
    steady, whole = cli_busy.measure(0.05, 40, "paper")
    assert 0 < whole < 1 and 0 < steady <= 1


@pytest.mark.slow
def test_a_constrained_problem_is_solved_as_soon_as_in_the_plain_loop():
    pytest.importorskip("optiprofiler")
    from benchmarks.cli import constraints

    plain, hosted = (constraints.Problem("HS75", "digits", budget=25) for _ in range(2))
    constraints.plain_loop(plain)
    constraints.through_the_command_line(hosted)
    assert len(hosted.hits) == len(plain.hits) > 0 and hosted.hits[0] <= 1.5 * plain.hits[0]
