"""`run` with decks that round, a command that changes, cases, tables and costs."""

import os
from pathlib import Path

import numpy as np
import pytest

from rl_asktell import Run
from tests.cli.helpers import lines_of, posix_only, require_program, wait_until

pytestmark = posix_only
POLAR = """
       XFOIL         Version 6.99

 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD       Top_Xtr
  ------ -------- --------- --------
   0.000   0.2371   0.00566   0.6517
   2.000   0.4497   {x:.5f}   0.5259
"""


def trials(path="run.json"):
    return Run.open(path).trials


@pytest.mark.parametrize(
    ("rule", "deck", "scale", "holds"),
    [
        ("a < b", "{a:8.2f} {b:8.2f} {c}", 1, lambda a, b, c: a < b),
        ("a < b < c", "{a:9.2E} {b:5} {c:9.1D}", 1, lambda a, b, c: a < b < c),
        ("a < b", "{a/1000:.5f} {b/1000:.5f} {c/1000:.3f}", 1000, lambda a, b, c: a < b),
        ("a + b + c == 10", "{a:.1f} {b:.1f} {c:.1f}", 1, lambda a, b, c: abs(a + b + c - 10) < 1e-9),
    ],
)
def test_the_point_that_is_recorded_is_the_one_in_the_deck_and_keeps_the_rules(cli, rule, deck, scale, holds):
    cli("init --seed 1 --param a=0.004:9.996 --param b=0.004:9.996 --param c=1:9 --rule", rule)
    Path("deck").write_text(deck + "\n")
    cli(
        "run --budget 16 --template deck -- awk",
        f"{{print {scale} * ($2 - $1) + ({scale} * $1 - 3)^2}}",
        "deck",
    )
    for trial in trials():
        got = [
            round(scale * float(x.replace("D", "E")), 12)
            for x in lines_of(f"runs/{trial.id}/deck")[0].split()
        ]
        assert trial.status == "ok" and got == pytest.approx(list(trial.params.values()), abs=1e-11)
        assert holds(*got) and 0.004 <= min(got) <= max(got) <= 9.996


def test_a_place_of_two_parameters_is_written_without_loss(cli):
    cli("init --seed 1 --strategy paper --param a=0:1 --param b=0:1 --rule a<b")
    Path("deck").write_text("{a:.1f} {b-a:.1f}\n")
    cli("run --budget 8 --template deck -- echo 1")
    for trial in trials():
        a, gap = map(float, lines_of(f"runs/{trial.id}/deck")[0].split())
        assert gap > 0 and trial.params == pytest.approx({"a": a, "b": a + gap})


def test_a_rule_that_no_rounded_point_keeps_is_named(cli):
    cli("init --seed 1 --param a=1:3 --param b=1:3 --rule", "a + b == 3.14159")
    Path("deck").write_text("{a:.4f} {b:.4f}\n")
    message = cli.error("run --budget 1 --template deck -- echo 1")
    assert "a + b == 3.14159" in message and "more digits" in message and not Path("runs").exists()


@pytest.mark.parametrize("kind", ["--param x=0:1:step=0.125", "--ordinal x=0.125,2"])
def test_a_format_that_would_round_a_step_or_an_option_is_refused(cli, kind):
    cli(f"init {kind}")
    Path("deck").write_text("{x:.2f}\n")
    assert "which x cannot be" in cli.refusal("run --template deck -- cat deck")


@pytest.fixture
def simulated(started):
    """A run with three results, whose program writes a file that the command names."""
    Path("case").mkdir()
    Path("case/mesh").write_text("coarse\n")
    Path("deck").write_text("{x}\n")
    Path("log").touch()
    Path("grid").touch()
    Path("sim").write_text('#!/bin/sh\necho . >> "$1"; cat deck\n')
    Path("sim").chmod(0o755)
    started.line = f"--template deck --copy case -- ./sim {os.path.abspath('log')} --grid=grid"
    started(f"run --budget 3 {started.line}")
    return started


def test_a_change_between_two_starts_stops_until_it_is_accepted(simulated):
    line = simulated.line
    simulated(f"run --budget 4 --workers 2 --timeout 60 {line}")
    for changed in "deck", "case/mesh", "./sim", "grid":
        before = Path(changed).read_text()
        Path(changed).write_text(before + "\n")
        assert f"{changed.removesuffix('/mesh')} changed" in simulated.refusal(f"run --budget 5 {line}")
        Path(changed).write_text(before)
    assert "--output value changed" in simulated.refusal(f"run --budget 5 --output value=(.) {line}")
    message = simulated.refusal(f"run --budget 5 {line} fine")
    assert "the command changed" in message and "--go-on" in message
    simulated(f"run --budget 5 --go-on {line} fine")
    simulated(f"run --budget 6 {line} fine")
    assert len(simulated.values()) == 6


def test_anew_starts_from_the_old_best_and_mixes_nothing(simulated):
    Path("deck").write_text("{x+100}\n")
    offer = "--anew new.json --workdir 'new/{id}'"
    assert offer in simulated.refusal(f"run --budget 2 {simulated.line}")
    before = Path("run.json").read_bytes()
    for budget in 2, 3:
        simulated(f"run --budget {budget} {offer} {simulated.line}")
    new = trials("new.json")
    assert new[0].params == Run.open("run.json").best.params and Path("run.json").read_bytes() == before
    assert [trial.value for trial in new] == [trial.params["x"] + 100 for trial in new] and len(new) == 3


def test_a_command_may_change_until_it_has_worked_and_after_a_new_parameter(started):
    started.error("run --budget 1 -- false {x}")
    started("run --budget 2 -- echo {x}")
    started("edit --param y=0:1 --was y=0")
    started("run --budget 3 -- echo {x+y}")
    assert "the command changed" in started.refusal("run --budget 4 -- echo {x-y}")


@pytest.fixture
def corners(cli):
    Path("corners.csv").write_text("corner,vdd\nlow,1.5\nhigh,2\nfast/hot,3\n")
    cli("init --param x=1:2 --objective power --cases corners.csv --seed 1")
    return cli


def test_each_case_has_its_values_and_its_folder(corners):
    Path("deck").write_text("power = {x*vdd}\n# {case}\n")
    corners("run --budget 4 --workers 3 --template deck --keep best -- cat deck")
    assert [t.outputs["power"] for t in trials()] == [
        [t.params["x"] * v for v in (1.5, 2, 3)] for t in trials()
    ]
    best = Run.open("run.json").best
    assert os.listdir("runs") == [str(best.id)] and len(trials()) == 4
    assert lines_of(f"runs/{best.id}/fast%2Fhot/deck")[1] == "# fast/hot"


def test_a_failed_case_is_named_with_its_command(corners):
    message = corners.error("run --budget 1 -- sh -c", "echo power = {x}; [ {vdd} = 1.5 ]")
    assert "case high: exit status 1" in message and "[ 2.0 = 1.5 ]" in message


def test_cases_that_the_program_cannot_tell_apart_are_refused(corners):
    assert "{vdd}" in corners.refusal("run -- echo power = {x}")
    assert "{id}, {case}" in corners.refusal("run --workers 2 --output-file out{id} -- echo {x} {vdd}")


@pytest.mark.slow
def test_a_kill_repeats_no_case_that_has_ended(corners, spawn):
    script = "[ {case} != high ] || [ -e go ] || sleep 600; echo {id} {case} >> log; echo power = {x*vdd}"
    process = spawn("run run.json --budget 2 --workers 3 -- sh -c", script)
    wait_until(lambda: sum(len(trial.cases) for trial in Run.open("run.json").pending) == 4)
    process.kill()
    process.wait()
    Path("go").touch()
    corners("run --budget 2 --workers 3 -- sh -c", script)
    assert sorted(lines_of("log")) == [
        f"{id_} {case}" for id_ in (0, 1) for case in ("fast/hot", "high", "low")
    ]
    assert [t.outputs["power"] for t in trials()] == [
        [t.params["x"] * v for v in (1.5, 2, 3)] for t in trials()
    ]


@pytest.mark.parametrize("source", ["-", "polar"])
def test_each_column_of_a_table_is_a_list(cli, source):
    cli("init --param x=0:1 --objective drag --formula drag=mean(cd) --constraint cl>=0.2")
    Path("deck").write_text(POLAR)
    cli(f"run --budget 1 --template deck --output-table {source} -- sh -c", "tee polar < deck")
    (trial,) = trials()
    assert (trial.outputs["cd"], trial.outputs["cl"]) == ([0.00566, trial.params["x"]], [0.2371, 0.4497])
    assert (trial.status, trial.outputs["alpha"], trial.outputs["Top_Xtr"]) == (
        "ok",
        [0, 2],
        [0.6517, 0.5259],
    )


def test_a_table_that_lacks_a_row_or_a_column_fails_with_the_reason(cli):
    cli("init --param x=0:1 --objective drag --formula drag=mean(cd)")
    Path("deck").write_text(POLAR)
    script = "case {id} in 0) sed '$d' deck;; 1) sed s/CD/CM/ deck;; 2) cat deck;; esac"
    cli("run --budget 4 --template deck --output-table - -- sh -c", script)
    short, renamed, whole, empty = (trial.reason for trial in trials())
    assert "cd has 1 item" in short and "CM" in renamed and whole == "" and "table" in empty


@pytest.mark.parametrize(
    ("printed", "fault"),
    [
        ("y = [1000, 2000] mV", "'mV', where the data have 'V'"),
        ("t = [0, 3000] ms\ny = [0, 3] V", "'ms', where the data have 's'"),
        ("t (s),y (mV)\n0,0\n3,3000", "'mV', where the data have 'V'"),
        ("t (s),y (V)\n0,0\n1.5,1.5", "2"),
        *((text, "") for text in ("y = [1, 2] V", "y = [1, 2]", "t = 9 ms\ny = [1, 2]")),
        *((text, "") for text in ("t = [0, 3] s\ny = [0, 3] V", "t,y\n0,0\n0.4,0.4\n3,3")),
    ],
)
def test_a_curve_is_compared_in_the_units_and_at_the_times_of_the_data(cli, printed, fault):
    Path("data.csv").write_text("t (s),y (V)\n1,1\n2,2.5\n")
    cli("init --param x=0:1 --residual y --data data.csv")
    cli.call(f"run --budget 1 {'--output-table -' * ('=' not in printed)} -- echo", printed)
    (trial,) = trials()
    assert fault in trial.reason if fault else trial.value == pytest.approx(0.25)


@pytest.mark.slow
def test_a_transient_of_ngspice_is_fitted_at_the_measured_times(cli):
    require_program("ngspice")
    rows = (f"{t},{1 - np.exp(-t / 1.2e-3)}" for t in np.linspace(2e-4, 4e-3, 9))
    Path("data.csv").write_text("\n".join(["time (s),v_out (V)", *rows]))
    deck = (
        "rc\nV1 in 0 pwl(0 0 1n 1)\nR1 in out {r}\nC1 out 0 1u\n.tran {r*2e-8} 5m\n.print tran v(out)\n.end\n"
    )
    Path("rc.cir").write_text(deck)
    cli("init --param r=300:3000 --residual v_out --data data.csv --seed 1")
    cli("run --budget 12 --template rc.cir --output-table - -- ngspice -n -b rc.cir")
    assert len({len(trial.outputs["time"]) for trial in trials()}) > 1
    assert {trial.status for trial in trials()} == {"ok"}
    assert Run.open("run.json").best.params["r"] == pytest.approx(1200, rel=1e-3)


def test_descriptors_and_levels_are_places(cli):
    Path("steels.csv").write_text("name,density\nmild,7.85\nlight,7.2\n")
    cli("init --param x=0:1 --choice-table steel=steels.csv --fidelity mesh=coarse:0.25,fine:1 --seed 1")
    Path("deck").write_text("{mesh}\n{steel.density:.3f}\n")
    cli("run --max-cost 4 --template deck -- sh -c", "tail -1 deck # {x} {steel.density}")
    assert cli.err == "" and 3 < sum(trial.cost for trial in trials()) <= 4
    for trial in trials():
        assert trial.value == {"mild": 7.85, "light": 7.2}[trial.params["steel"]]
        assert lines_of(f"runs/{trial.id}/deck")[0] == trial.params["mesh"]
    assert trial.params["mesh"] == "fine"


@pytest.mark.parametrize(
    ("cost", "most", "rest"),
    [("price", 7, "exit 1"), ("price", 7, "sleep 9"), ("eval_seconds", 0.25, "sleep 9")],
)
def test_a_failed_or_timed_out_trial_is_paid_for(cli, cost, most, rest):
    cli(f"init --param x=0:1 --objective y --cost {cost}")
    cli.error(f"run --max-cost {most} --timeout 0.1 -- sh -c", f"echo price = 3; {rest} # {{x}}")
    assert 1 <= len(trials()) <= 3 and sum(trial.cost for trial in trials()) >= most
