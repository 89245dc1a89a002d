"""The grammar of a program's output: each text gives the right number, or fails with advice.

The arrays are as gfortran, Octave, R, Julia, NumPy and ngspice print them.
"""

import re
import time

import pytest

from rl_asktell._problem.goals import Goals, Objective, Residual
from rl_asktell.cli._run.outputs import Reading, Rules
from tests.cli.helpers import posix_only

MASS = Goals((Objective("mass"),), named=True)
CURVE = Goals(residuals=(Residual("r"),), named=True)


def rules_for(goals=MASS, output=None, takes="", match=None, n_violations=0):
    patterns = {goals.outputs[0]: (re.compile(output, re.M), takes)} if output else {}
    return Rules(goals, ["x"], patterns, match and re.compile(match), n_violations)


def read(text, rules=None):
    reading = Reading(rules or rules_for())
    reading.read(text.encode())
    return reading.result(0.0, {})


OTHER_LABELS = [
    *(
        "Part 2 mass = 3.1",
        "Part 2: mass = 3.1",
        "Part 2:\n  mass = 3.1",
        "part2 mass = 3.1",
        "2nd mass = 3.1",
    ),
    *("stiffness / mass = 410", "stiffness/mass = 410", "2 * mass = 50.4", "1/mass = 0.04", "k + mass = 9"),
    *("-mass = -25.2", "log(mass) = 3.2", "mass^2 = 635", "mass / length = 3", "Total   mass = 3"),
    *("the beam's mass = 3", "x = 1, Part 2 mass = 3.1", "x = 1 stiffness / mass = 410", "mass(2) = 3.1"),
    *("mass' = 3", "mass += 3", "final mass fraction = 0.3", "output mass = 3"),
    *("limits:\n  inner:\n    n: 1\n  mass: 99", 'limits = {"mass": 99}', "limits: {'mass': 99}"),
    *('{"n": 1D0, "limits": {"mass": 99}}', '{"parts": [{"mass": 3.1}]}'),
]
COMMENTS = [
    *(f"{mark} mass = 99" for mark in ("%", "%%", "#", "!", "//", ";", "  %", "# Final", "C", "REM")),
    *("%mass = 99", "/* mass = 99 */", "/*\nmass = 99\n*/", "%{\nmass = 99\n%}", "<!-- mass = 99 -->"),
    *("x = 1 # mass = 99", "x = 1  ! was, mass = 99", '# {"mass": 99}', "\x1b]0;mass = 99\x07"),
]


@pytest.mark.parametrize("other", OTHER_LABELS + COMMENTS)
def test_another_label_or_a_comment_changes_nothing(other):
    for text in f"mass = 25.2\n{other}\n", f"{other}\nmass = 25.2\n":
        result = read(text)
        assert (result.reason, result.outputs["mass"]) == ("", 25.2)


@pytest.mark.parametrize(
    "text",
    [
        *("iter 12 mass = 25.2", "Epoch 3/10 - 2s - loss: 0.3 - mass: 25.2", "t = 0.5 s  mass = 25.2"),
        *("2026-01-02T12:30:05Z [INFO] mass = 25.2", "[ 12.5s] mass = 25.2", "Final results:\n  mass = 25.2"),
        *('[1] "mass = 25.2"', "solver = direct lu   mass = 25.2", "status: ok, mass: 25.2"),
        *(
            "\x1b[1Amass = 25.2",
            "\x1b[F\x1b[2Kmass = 25.2",
            "\x1b[H\x1b[2Jmass = 25.2",
            "\x1b[?25lmass = 25.2\x1b[?25h",
        ),
        *("\x1b[m\x0fmass = 25.2", "mass\uff1a25.2", "loop 2: mass = 25.2"),
        *("mass = 1\x1b[1Gmass = 25.2", "mass = 91\b\b25.2", "|\b/\b-\bmass = \x1b(B\x1b[38;5;2m25.2\x1b[m"),
        *("mass = 25.2 # mass = 99", "mass = 25.2 (limit: mass = 30)", "mass = 25.2\0\0", "mass =\n[1] 25.2"),
    ],
)
def test_the_last_value_counts(text):
    result = read(f"mass = 90\n{text}\n")
    assert (result.reason, result.outputs["mass"]) == ("", 25.2)


@pytest.mark.parametrize(
    "text",
    [
        *("* mass = 25.2", "*** mass = 25.2 ***", "\u2502   mass = 25.2", "| mass = 25.2 |", "- mass: 25.2"),
        *(
            "[solver] mass = 25.2",
            "INFO:root:mass = 25.2",
            "Case 7: mass = 25.2",
            " 12 mass = 90\n 13 mass = 25.2",
        ),
        *("Result(mass=25.2, n=1)", 'Dict{String, Real}("mass" => 25.2, "s" => 1)', "Dict(:mass => 25.2)"),
        *("list(mass = 25.2, r = c(0.5, -1, 2))", "&OUT\n MASS=  25.2    ,\n N=3,\n /", '[{"mass": 25.2}]'),
        *("s =\n\n  scalar structure containing the fields:\n\n    mass = 25.200\n", "{'mass': array(25.2)}"),
        *("mass                =  2.520000e+01 at=  1.000000e-03", "mass = tensor(25.2000, grad_fn=<Sum>)"),
        *(" mass =   25.2     r =  0.5      -1.0", "mass = 25.2 kg at node 7", "mass = 25.2 after 12 steps"),
        *("mass = 25.2 < 30", "mass = 25.2, converged", "mass = 25.2 kg m^-2 s-1", "mass = 25.2 W/(m K)"),
        *(
            "mass = 25.2 \u00b1 0.1 kg",
            "mass = 25.2%",
            "mass = $25.2",
            "mass = 25.2 \u2713",
            "mass = [25.2] kg",
        ),
        *(
            "mass = 25.2\nFinal mass = 25.20",
            "mass = 25.2\n3.1",
            "* mass = 99\nmass = 25.2",
            "mass = 25.2 1/s",
        ),
        *(
            "Mass (kg) = 25.2\nlimits: mass = 99",
            "mass = 25.2 kg, which is fine",
            "mass = 25.2 % of the limit",
        ),
    ],
)
def test_one_value_in_its_surroundings(text):
    result = read(text)
    assert (result.reason, result.outputs["mass"]) == ("", 25.2)


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"mass = 90\n{later} = 25.2"
            for later in ("Final mass", "final_mass", "mass (final)", "Done: mass")
        ),
        *(
            f"mass = 90\n{later} = 25.2"
            for later in ("Converged mass", "mass after 12 iterations", "The new mass")
        ),
        *(f"mass = 90\n{mark} mass = 25.2" for mark in ("*", "--", "$", ">>>", "[limits]", "Part 2,", "k -")),
        *("mass = 90\nThe final mass is 25.2", "mass = 90\nmass   25.2", "mass = 90\nmass \u2248 25.2"),
        *('{"mass": 90, "final": {"mass": 25.2}}', '{"mass": 25.2, "mass": 3.1}', "mass = 25.2; mass = 3.1"),
        *('[{"mass": 25.2}, {"mass": 3.1}]', '[\n {\n  "mass": 25.2\n },\n {\n  "mass": 3.1\n }\n]'),
        *('{"parts": [{"mass": 25.2}, {"mass": 3.1}]}', "[{'n': 1, 'mass': 25.2},\n {'n': 2, 'mass': 3.1}]"),
        *("- n: 1\n  mass: 25.2\n- n: 2\n  mass: 3.1", "Part 1: mass = 25.2\nPart 2: mass = 3.1"),
        *(f"mass = 25.2\n{share} mass = 3.1" for share in ("2", "0.5", "1/2", "50%")),
        *("mass = 90\nfinalMass = 25.2", "mass = 90\nFinal total mass = 25.2", "% mass = 99"),
        *('{"mass": 25.2} {"mass": 3.1}', '[{"mass": 25.2}, 7, {"mass": 3.1}]'),
        *("[\n {\n  mass: 25.2\n },\n {\n  mass: 3.1\n }\n]", "[[part]]\nmass = 25.2\n[[part]]\nmass = 3.1"),
        *("[(mass = 25.2,), (mass = 3.1,)]", "Part 2 mass = 3.1", "stiffness / mass = 410"),
    ],
)
def test_a_doubtful_label_is_refused(text):
    assert "--output mass=REGEX" in read(text).reason


@pytest.mark.parametrize(
    "text",
    [
        *(
            "2 min 30 s",
            "2min 30s",
            "2h30",
            "2 hours, 5 minutes",
            "2 min and 30 s",
            "1 day, 2:03:04",
            "5 ft 3 in",
        ),
        *(
            "12\u00b0 30'",
            "5'3\"",
            "1_234.5",
            "1\u202f234.5",
            "2.5(3)e-4",
            "2.5(3)",
            "(2.5 +/- 0.3)e-4",
            "1.0f10",
        ),
        *(
            "2.5 +/- 0.3 e-4",
            "1.5_dp",
            "1//3",
            "1 // 3",
            "1 + 2i",
            "2i",
            "2 im",
            "(1.0,2.0)",
            "3*0.5",
            "2**10",
        ),
        *(
            "1.5\u00d710\u00b3",
            "1.5 (x1000)",
            "1.5 times 10",
            "1.2 million",
            "1.2meg",
            "10 k",
            "25 to 30",
            "3 of 5",
        ),
        *(
            "10\u00b3",
            "1\u00bd",
            "1.0e+03 *",
            "\n\n  1.0e+03 *\n\n  1.2",
            "\n\n  1.2\n  3.4",
            "3 = 4",
            "0b11",
        ),
        *("2 \u00bd", "2 and a half", "2 \u03c0", "2 bn"),
        *("90\x1b[2D25.2", "90\n\x1b[1A\x1b[8G25.2", "\x1b[s90\x1b[u25.2", "1.5E+", "25.2 Part 2 n = 3"),
    ],
)
def test_a_doubtful_number_is_refused(text):
    reason = read(f"mass = 30\nmass = {text}\n").reason
    assert "unreadable output mass" in reason and "print" in reason


CHANGES = [
    *[("50 s", "2 min"), ("900 [Hz]", "1.2 [kHz]"), ("900 (Hz)", "1.2 (kHz)"), ("900Hz", "1.2kHz")],
    *[("20 \u00b0C", "300 K"), ("1 N/mm^2", "1 N/m^2"), ("1 kN m", "1 kN mm"), ("1 m / s", "1 m / h")],
    *[("$5", "\u20ac5"), ("3 furlongs", "3 miles"), ("5 mW", "5 MW"), ("1 +/- 0.1 g", "1 +/- 0.1 kg")],
    *[("9 [ Hz ]", "1 [ kHz ]"), ("9 <Hz>", "1 <kHz>"), ("9 in Hz", "1 in kHz"), ("9, Hz", "1, kHz")],
    *[("9 degrees Celsius", "9 degrees Fahrenheit"), ("1 square meter", "9 square feet")],
    *[("5 m2", "5 m3"), ("5 ft", "5 in"), ("900 B", "1.2 KiB"), ("5 ppm", "5%")],
]


@pytest.mark.parametrize(("first", "then"), [*CHANGES, ("900", "1.2 kHz"), ("50%", "0.5")])
def test_any_change_of_unit_is_refused(first, then):
    rules = rules_for()
    assert read(f"mass = {first}", rules).reason == ""
    assert "one unit" in read(f"mass = {then}", rules).reason


@pytest.mark.parametrize(("first", "then"), CHANGES)
def test_also_within_one_output(first, then):
    assert "one unit" in read(f"mass = {first}\nmass = {then}").reason


@pytest.mark.parametrize(
    ("options", "form"),
    [
        ({"output": r"mass = (\S+)"}, "mass = 1 {}"),
        ({"goals": Goals(), "match": r"mass = (\S+)"}, "mass = 1 {}"),
        ({}, '{{"mass": 1, "unit": "{}"}}'),
        ({}, "mass = 1\nmass_unit = {}"),
        ({"goals": CURVE}, "r = [1, 2] {}"),
    ],
)
def test_wherever_the_unit_stands(options, form):
    rules = rules_for(**options)
    assert [bool(read(form.format(unit), rules).reason) for unit in ("g", "kg", "g")] == [False, True, False]


@pytest.mark.parametrize(
    ("first", "then"),
    [
        *[("mass = 1 second", "mass = 2 seconds"), ("mass = 1 mm^2", "mass = 2mm\u00b2 (max)")],
        *[("mass = 1 kg", "mass = 2 kg too heavy"), ("mass = 1", "mass = 2 (converged)")],
        ("Case 1: mass = 1", "Case 2: mass = 2"),
    ],
)
def test_what_is_no_change(first, then):
    rules = rules_for()
    assert (read(first, rules).reason, read(then, rules).outputs["mass"]) == ("", 2)


@pytest.mark.parametrize(
    "text",
    [
        "r =\n\n    0.5000\n   -1.0000\n    2.0000\n\nn = 3",
        "r =\n   0.5000  -1.0000   2.0000\ndone",
        "r =\n\n Columns 1 and 2:\n\n   0.5000  -1.0000\n\n Column 3:\n\n   2.0000\n",
        "r =\n\n  Columns 1 through 2\n\n    0.5000   -1.0000\n\n  Column 3\n\n    2.0000\n",
        "r =\n[1]  0.5 -1.0\n[3]  2.0",
        " R= 0.500000000    , -1.00000000    ,\n  2.00000000    ,\n /",
        "r = array([ 0.5, -1. ,\n        2. ], dtype=float32)",
        "r = [np.float64(0.5), np.float64(-1.0), np.float64(2.0)]",
        "r = Float32[0.5, -1.0, 2.0]",
        "r = c(0.5, -1, 2)",
        "r = (  5.0e-01\t-1.0e+00\n2.0e+00\t)",
        "r = 0.5,-1,2",
        "r = 0.5; -1; 2 mV",
        "r: [\n  0.5,\n  -1,\n  2\n]\n7",
    ],
)
def test_a_whole_list(text):
    result = read(text, rules_for(CURVE))
    assert (result.reason, result.outputs["r"]) == ("", [0.5, -1, 2])


@pytest.mark.parametrize(
    "text",
    [
        *("r =   0.500  -1.000\n   2.000", "r =\n\n 1.2\n\n 3.4", "r =\n\n   1   2\n   3   4", "r = 1 2 NA"),
        *("r =\n\n  1.0e+03 *\n\n   1.2005\n   3.4003", "r =\n 1\n NA\n 2", "r =\n 1.2\n ******\n 3.4"),
        *(
            "r = 3-element Vector{Float64}:\n  0.5\n -1.0",
            "r = 1,234.5 2,345.6",
            "r = 1,234.5",
            "r = 1,5 2,5",
        ),
        *(
            "r = [1 2\n 3",
            "r = [[1 2]\n [3 4]]",
            "r = 3*0.5, 1.0",
            "r = 1 mV 2 mV",
            "r = [1 2] * 1e3",
            "r = []",
        ),
        *("r = 1.2 mV\n 3.4 mV", "r =\n 1.2\n# half\n 3.4"),
        *("r = 1 2 ... 9", "r = 1.0f0 2.0f0", "r = 1,2,3", "r = 0.1 0.2 x 1000", "r = [1, 2], [3, 4]"),
    ],
)
def test_part_of_a_list_never_passes_for_it(text):
    assert "unreadable output r" in read(text, rules_for(CURVE)).reason


def test_violations_are_no_part_of_a_list():
    result = read("r = 1 2\n0.5", rules_for(CURVE, n_violations=1))
    assert (result.outputs, result.inequalities) == ({"r": [1, 2]}, [0.5])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("   1.0e+03 *\n\n    1.2000\n    3.4000\n\n", None),
        ("r =\n  1.0e+03 *\n   1.2000", None),
        ("ans =\n\n    1.2000\n    3.4000\n", None),
        ("  Columns 1 through 2\n\n  1.2  2.3\n\n  Column 3\n\n  3.4\n", None),
        ("2-element Vector{Float64}:\n 1.2\n 3.4", None),
        ("ans =\n\n    3.4000\n\n", 3.4),
        ("v =\n\n   1.0e+03 *\n\n    1.2000\n    2.3000\n\n3.4", 3.4),
        ("All done,\n3.4", 3.4),
        ("Convergence:\n9.1\n5.2\n3.4", 3.4),
        ("90\x1b[1G3.4", 3.4),
    ],
)
def test_the_last_line_is_not_the_end_of_an_array(text, value):
    result = read(text, rules_for(Goals()))
    assert (result.values[0] if result.values else None, bool(result.reason)) == (value, value is None)


def test_a_column_of_a_table():
    table, column = "1 0.5\n2 0.3\n3 0.1", r"^\d+ (\S+)$"
    assert "r:all=REGEX" in read(table, rules_for(CURVE, column)).reason
    assert read(table, rules_for(CURVE, column, "all")).outputs == {"r": [0.5, 0.3, 0.1]}
    assert read(table, rules_for(CURVE, column, "last")).outputs == {"r": 0.1}
    assert read("r 9 9\nr 1 2", rules_for(CURVE, "r (.*)")).outputs == {"r": [1, 2]}
    assert read("  1.0e+03 *\n\n  1.2\n  3.4", rules_for(CURVE, r"^ +(\S+)$", "all")).reason


def test_a_pattern_does_not_cut_a_number_short():
    assert read("mass 2.5e-4", rules_for(output=r"mass ([\d.]+)")).outputs == {"mass": 2.5e-4}
    assert read("mass 25.2", rules_for(output=r"mass (\d+)")).outputs == {"mass": 25.2}


@pytest.mark.parametrize(
    "junk",
    [
        "a ",
        "1 ",
        " ",
        "(",
        "a=",
        "x: 1 ",
        "\b",
        "\n",
        "1\n",
        "=[1",
        "/*\n",
        "{'a",
        '{"a":',
        "kg ",
        "1,",
        "a-",
    ],
)
def test_no_output_takes_long(junk):
    start = time.process_time()
    for goals in MASS, CURVE:
        read(f"mass = 1 {junk * 5000}$\nr = {junk * 5000} n = 1\n{junk * 5000}", rules_for(goals))
    assert time.process_time() - start < 2


@posix_only
def test_a_unit_holds_from_one_command_to_the_next(cli):
    cli("init --param x=1:5 --objective f")
    cli("run --count 1 -- echo f = 900 Hz")
    cli("run --count 1 --go-on -- echo f = 1.2 kHz")
    cli("run --count 1 --go-on -- echo f = 800 Hz")
    cli("run --count 1 --go-on --unit f=hertz -- echo f = 700 hertz")
    cli("run --count 1 --go-on -- echo f = 600 hertz")
    rows = cli.rows("history")
    assert [row["f"] for row in rows] == ["900.0", "", "800.0", "700.0", "600.0"]
    assert "the unit is 'kHz', where earlier evaluations had 'Hz'" in rows[1]["reason"]


@posix_only
def test_the_options_for_a_column_and_an_encoding(cli):
    cli("init --param x=1:5 --residual r")
    table = r"printf '1 0.5\n2 {x}\n\354 = 3\n'"
    cli(r"run --budget 1 --encoding cp1251 --output 'r:all=^\d+ (\S+)$' -- sh -c", table)
    (row,) = cli.rows("history")
    assert (row["r"], row["\u043c"]) == (f"[0.5, {row['x']}]", "3.0")
    assert "expected an encoding" in cli.refusal("run --encoding cp9999 -- echo {x}")
