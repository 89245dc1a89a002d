"""One label under several titles, and programs that print many outputs."""

import pytest

from rl_asktell import Float, Problem
from tests.cli.test_run_grammar import read, rules_for

LOG = "residual 1.5e-3\n" * 3000


@pytest.mark.parametrize(
    "between",
    [
        *("Part 2", "Part 2:", "=== Part 2 ===", "# Bracket", "--- End cap ---\n", "Housing\n-------"),
        *("Part 2\nmaterial = steel", "part = bracket", "Part: 2", "Load case 2", "time = 3 s\nBracket"),
        *("Step 2\nPart 2", "Bracket\nProperties", "Bracket\nmass = 3.5"),
    ],
)
def test_another_parts_number_never_replaces_ours(between):
    for tail in "", LOG:
        reason = read(f"Assembly\nProperties\nmass = 25\n{between}\nmass = 3\n{tail}").reason
        assert "the output mass could be" in reason and "--output mass=REGEX" in reason


@pytest.mark.parametrize(
    "text",
    [
        "mass = 25\nmass = 3 (part 2)",
        '{"part": "assembly", "mass": 25}\n{"part": "cap", "mass": 3}',
        "step 1\nAssembly\nmass = 26\nCap\nmass = 4\nstep 2\nAssembly\nmass = 25\nCap\nmass = 3",
    ],
)
def test_nor_does_one_that_is_named_on_its_line_or_in_each_step(text):
    assert "the output mass could be" in read(text).reason


@pytest.mark.parametrize(
    "between",
    [
        *("", "Solver output", "Iteration 2", "iter = 2\nRemeshing", "Final design", "Results", "-----"),
        *("Refining the mesh...", "Warning, thin wall", "residual 1.5e-3", "Converged after 12 iterations"),
        "Part 2\nmass = 3\nFinal results",
    ],
)
def test_a_later_number_of_the_same_thing_counts(between):
    result = read(f"Solver output\nmass = 30\n{between}\nmass = 25\n")
    assert (result.reason, result.outputs["mass"]) == ("", 25)


def test_a_doubtful_output_that_no_goal_needs_is_left_out():
    assert read("mass = 25\narea = 9\nPart 2\narea = 1\n").outputs == {"mass": 25}


@pytest.mark.parametrize("count", [150, 2500])
def test_every_printed_output_is_kept(count):
    printed = {f"out{i}": i / 2 for i in range(count)} | {"mass": 25}
    assert read("".join(f"{name} = {value}\n" for name, value in printed.items())).outputs == printed


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("s = 1,234.5", None, 1234.5),
        ("s = 3\n7", None, 3),
        ("s is 9\ns is 3", r"s is (\S+)", 3),
        ("s = 1.5 2.5 3.5", None, [1.5, 2.5, 3.5]),
        ('{"s": [1, 2]}', None, [1, 2]),
    ],
)
def test_an_output_with_a_limit_is_a_number_or_a_list(text, pattern, expected):
    goals = Problem({"x": Float(0, 1)}, [], constraints=["s <= 5"]).goals
    result = read(text, rules_for(goals, pattern))
    assert (result.reason, result.outputs["s"]) == ("", expected)
