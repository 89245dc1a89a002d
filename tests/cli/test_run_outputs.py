"""What `run` reads from a program's output, and what it refuses to guess."""

import re
from pathlib import Path

import pytest

from rl_asktell._problem.goals import Goals, Limit, Objective, Residual
from rl_asktell.cli._run import launcher
from rl_asktell.cli._run.outputs import Reading, Rules
from tests.cli.helpers import posix_only

BEAM = Goals((Objective("mass"),), (Limit("max_stress", "<=", 160),), named=True)
MASS = Goals((Objective("mass"),), named=True)


def rules_for(goals, **patterns):
    return Rules(
        goals, ["x", "id"], {name: (re.compile(text, re.M), "") for name, text in patterns.items()}, None, 0
    )


def read(output, rules=None):
    reading = Reading(rules or rules_for(MASS))
    reading.read(output if isinstance(output, bytes) else output.encode())
    return reading.result(0.0, {})


@pytest.mark.parametrize(
    "output",
    [
        "mass = 25.2\nmax_stress = 150",
        "mass: 25.2 kg\r\nmax stress: 150MPa\r\n",
        "  Mass (kg) ..... = 2.52D+01\n  MAX_STRESS [MPa] :\t1.5e+002",
        "mass=25.2 max_stress=150",
        "step 12: mass=25.2, max_stress=150; done",
        "mass = 25.2 kg max stress = 150 MPa",
        "status = ok mass = 25.2 | max_stress = 150.",
        "2026-01-02 12:30:05,123 INFO mass = 25.2\n[12:30:06] INFO: max_stress = 150 (at node 7)",
        "mass = 30\nmax_stress = 99\nmass = 25.2\nmax_stress = 150\nbye",
        "mass = 25.2\ndry_mass = 1\ntotal mass = 2\nMass = 3\nmax_stress = 150\nlimit: max_stress = 160",
        "mass = 25.2 +/- 0.1\nmax_stress = 150\n# mass = 9\nmax_stress <= 160\nmass == 3",
        "mass = 30\nResults:\n  mass: 25.2\nLimits:\n  mass: 99\n\n  max_stress: 160\nmax_stress: 150",
        "[results]\nmass = 25.2\nmax_stress = 150\n[limits]\nmax_stress = 160",
        "step 1:\n mass = 1\n max_stress = 1\nstep 2:\n mass = 25.2\n max_stress = 150",
        "mass = 25,2\nmax_stress = +150",
        "mass =\n\n   25.2000\n\nmax_stress =\n\n   150\n",
        "\x1b[1mmass\x1b[0m = \x1b[32m25.2\x1b[0m\nmax_stress = 1\rmax_stress = 150",
        'meshing\n{"mass": 25.2, "max_stress": 150}\nbye',
        '{\n  "beam": {\n    "mass": [25.2],\n    "max_stress": "150"\n  },\n  "note": "mass = 3"\n}',
        '{"mass": 25.2, "max_stress": 150, "limits": {"max_stress": 160}}',
        '{"mass": 2.52D+01, "max_stress": 150.,}',
        "{'mass': np.float64(25.2), 'max_stress': 150}",
        "mass = 25.2\nmax_stress = 150 N/mm\u00b2".encode("utf-16"),
        "mass = 25.2\nmax_stress = 150 N/mm\u00b2".encode("cp1252"),
        "mass = 25.2\nmax_stress = 150\n" + "node = 1\n" * 3000,
    ],
    ids=range(25),
)
def test_the_forms_of_an_output(output):
    result = read(output, rules_for(BEAM))
    assert (result.reason, result.outputs["mass"], result.outputs["max_stress"]) == ("", 25.2, 150)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "******",
            "",
            "N/A",
            "nan",
            "1,234",
            "1 234.5",
            "25.2, 26.1",
            "10k",
            "4k7",
            "12:30",
            "1.2.3",
            "3/4",
        ),
        *("2026-01-02", "1.5 x 10^3", "1.5 E-3", "1.5e", "0m1.2s", "30 -> 25", "(25.2)", "25.2-", "1.#INF"),
        *("1e999", "0x1F", "<0.5", "1.0e+00,2.0e+00", "[1, 2]"),
    ],
)
def test_what_is_not_one_number_fails_by_name_and_no_earlier_value_stands_in(text):
    assert "mass" in read(f"mass = 30\nmass = {text}\n").reason


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("weight = 3", "no output named mass"),
        ("total mass = 3", "if 'total mass' is meant"),
        ("biomass = 3\nmass_flow = 4\nmass/length = 5\nforce/mass = 6", "no output named mass"),
        ("mass (kg) = 1\nmass (lb) = 2.2", "could be 'mass (kg)' or 'mass (lb)'"),
        ('{"a": {"mass": 1}, "b": {"mass": 2}}', "could be 'a.mass' or 'b.mass'"),
        ("beam:\n  mass: 1\nload:\n  mass: 2", "could be 'beam: mass' or 'load: mass'"),
        ('{"mass": null}', "expected a number, got 'null'"),
        ('{"mass": true}', "expected a number"),
        ('{"mass": NaN}', "mass is nan"),
    ],
)
def test_a_missing_or_doubtful_output(output, cause):
    assert cause in read(output).reason


@pytest.mark.parametrize(
    ("first", "then", "cause"),
    [
        ("mass = 950 g", "mass = 1.2 kg", "the unit is 'kg'"),
        ("mass = 1.2 kg", "mass = 5 mg", "the unit is 'mg'"),
        ("mass (g) = 950", "mass (kg) = 1.2", "earlier evaluations had 'mass (g)'"),
        ('{"mass": 1, "limit": {"mass": 9}}', '{"limit": {"mass": 9}}', "found 'limit.mass'"),
        ("mass = 1 OK", "mass = 2 FAILS", ""),
    ],
)
def test_an_output_keeps_its_label_and_its_unit(first, then, cause):
    rules = rules_for(MASS)
    assert read(first, rules).reason == ""
    reason = read(then, rules).reason
    assert cause in reason and bool(reason) == bool(cause)


def test_names_that_differ_in_case_do_not_stand_in_for_each_other():
    rules = rules_for(Goals((Objective("T"), Objective("t")), named=True))
    assert read("T = 1\nt = 2", rules).outputs == {"T": 1, "t": 2}
    assert read("T = 1", rules).reason.startswith("no output named t")


@pytest.mark.parametrize(
    "output", ["r = 0.5 -1 2e0", "r = [0.5, -1, 2] mV", "r = [ 0.5 -1.\n  2. ]\nbye", '{"r": [0.5, -1, 2]}']
)
def test_a_list_of_residuals(output):
    rules = rules_for(Goals(residuals=(Residual("r"),), named=True))
    assert read(output, rules).outputs == {"r": [0.5, -1, 2]}
    assert "unreadable output r" in read("r = [0.5 ... 2.]", rules).reason


def test_other_outputs_are_kept_within_a_bound_and_also_of_a_failure():
    output = "x = 1\nid = 7\nsolver: direct\nv(in) = 1\nv(out) = 2\nrun time (s): 0.5\n"
    assert read(output).outputs == {"v_in": 1, "v_out": 2, "run_time": 0.5}
    assert read("Design 17: mass = 1, n = 2\n# n = 3").outputs == {"mass": 1, "n": 2}
    assert len(read("mass = 1\n" + "".join(f"n{i} = 1\n" for i in range(500))).outputs) == 501


def test_a_pattern_takes_the_last_match_and_may_span_lines():
    rules = rules_for(MASS, mass=r"^TOTAL\n\s*(\S+)", steps=r"(\d+) steps")
    assert read("mass = 1\nTOTAL\n 30\nTOTAL\n 25.2\n12 steps", rules).outputs == {"mass": 25.2, "steps": 12}
    assert "mass: nothing matches" in read("mass = 1", rules).reason


@pytest.fixture
def named(cli):
    cli("init --param x=1:5 --objective mass --constraint stress<=160 --seed 1")
    return cli


@posix_only
def test_named_outputs_reach_the_history(named):
    script = "echo mass = {x} kg; echo steps: 12; [ {id} = 1 ] || echo stress = 170"
    named("run --budget 2 -- sh -c", script)
    good, bad = named.rows("history")
    assert (good["mass"], good["steps"], good["violation"]) == (good["x"], "12.0", "10.0")
    assert (bad["status"], bad["reason"], bad["mass"]) == ("failed", "no output named stress", bad["x"])


@posix_only
def test_an_output_early_in_a_long_log(named, monkeypatch):
    monkeypatch.setattr(launcher, "KEPT_OUTPUT", 1000)
    named("run --budget 1 -- sh -c", "echo mass = 9; seq 9999; echo mass = {x}; seq 99999; echo stress = 1")
    (row,) = named.rows("history")
    assert row["mass"] == row["x"]


@posix_only
@pytest.mark.parametrize("redirection", [">", ">>"])
def test_what_an_earlier_evaluation_left_in_a_file_is_not_read(named, redirection):
    script = f"""case {{id}} in
        1) ;;
        2) echo mass = 2 {redirection} out;;
        *) printf 'mass = 1\\nstress = 3\\n' {redirection} out;; esac"""
    named("run --budget 5 --output-file out -- sh -c", script)
    reasons = [row["reason"] for row in named.rows("history")]
    assert reasons == ["", "the program did not write out", "no output named stress", "", ""]


@posix_only
def test_a_run_without_names_reads_a_file_or_a_pattern(started):
    started("run --budget 1 --output-file out-{id} -- sh -c", "echo 9; echo {x} > out-{id}")
    started(
        "run --budget 2 --go-on --output 'value=cost (.*)' --output 'n=(.) steps' -- echo -e",
        "3 steps\\ncost {x}\\nbye",
    )
    first, second = started.rows("history")
    assert (first["value"], second["value"], second["n"]) == (first["x"], second["x"], "3.0")


@posix_only
def test_a_limit_on_an_objective_without_a_name(cli):
    cli("init --param x=1:5 --constraint stress<=160")
    cli("run --budget 2 -- sh -c", "echo stress = 1; [ {id} = 0 ] && echo 4 || echo value = 5")
    assert cli.values() == {0: 4, 1: 5}


@posix_only
def test_a_second_match_is_a_warning(started):
    started("run --budget 1 --match 'a=(.*)' --match 'b=(.*)' -- sh -c", "echo a={x}; echo b=7")
    assert "--output" in started.err and started.values() == {0: 7}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--output mass", "NAME=REGEX"),
        ("--output 'mass=('", "regular expression"),
        ("--output mass=a --output mass=b", "twice"),
        ("--output x=a", "a parameter"),
        ("--output mass=a --match b", "--match"),
        ("--output-file out --workers 2", "all workers"),
        ("--output-file {y}.txt", "{y} is not a parameter"),
    ],
)
def test_bad_options(named, options, cause):
    assert cause in named.refusal(f"run {options} -- echo {{x}}")
    assert not Path("out").exists()
