"""Templates, and the folder of each evaluation."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from rl_asktell.cli._run.decks import Inputs
from rl_asktell.cli._run.formats import formatted
from rl_asktell.cli._run.template import Argument, Template
from tests.cli.helpers import posix_only

pytestmark = posix_only
BEAM = Path(__file__).with_name("beam")
BEAM_RANGES = {"b": (30, 120), "h": (50, 160), "flange": (2, 12), "web": (1, 10)}


def folders(root="runs"):
    return sorted(map(int, os.listdir(root)))


def lightest_beam():
    """The same beam without its deck, solved with SLSQP."""

    def outputs(x):
        b, h, flange, web = x
        area = b * h - (b - 2 * web) * (h - 2 * flange)
        inertia = (b * h**3 - (b - 2 * web) * (h - 2 * flange) ** 3) / 12
        limits = 9e6 * h / 2 / inertia / 160, 6000 * 1500**3 / (630000 * inertia) / 14, h / web / 40
        frequency = 0.5596 * np.sqrt(210000 * inertia / (7.85e-9 * area * 1500**4))
        return 7.85e-6 * area * 1500, 1 - np.array(limits), frequency / 55 - 1

    constraints = [
        {"type": "ineq", "fun": lambda x: outputs(x)[1]},
        {"type": "eq", "fun": lambda x: outputs(x)[2]},
    ]
    bounds = list(BEAM_RANGES.values())
    result = minimize(
        lambda x: outputs(x)[0], np.mean(bounds, axis=1), bounds=bounds, constraints=constraints
    )
    assert result.success
    return result.fun


@pytest.mark.slow
def test_a_beam_with_a_deck_reaches_its_optimum_with_one_init_and_one_run(cli):
    cli(
        "init --strategy adaptive --seed 1 --objective mass --constraint stress<=160 "
        "--constraint deflection<=14 --constraint slenderness<=40 --constraint frequency=55+-0.03",
        *(f"--param={name}={low}:{high}" for name, (low, high) in BEAM_RANGES.items()),
    )
    program = "--", "awk", "-f", str(BEAM / "beam.awk"), "beam.in"
    cli("run --budget 150 --workdir runs/{id} --template", str(BEAM / "beam.in"), *program)
    best = cli.status()["best"]
    assert best["violation"] == 0 and best["value"] == pytest.approx(lightest_beam(), rel=0.01)
    assert f"mass: {best['value']:g} kg" in Path(f"runs/{best['id']}/stdout.txt").read_text()


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (62.83185307179586, "", "62.83185307179586"),
        (1e-5, "", "1.0e-05"),
        (62.83185307179586, "8", "62.83185"),
        (-1.23456789e-7, "8", "-1.23e-7"),
        (123456789012.0, "8", "1.235e11"),
        (5.0, "<6", "5.0   "),
        (62.83185307179586, "10.3f", "    62.832"),
        (62.83185307179586, "5.0f", "  63."),
        (62.83185307179586, "+12.4E", " +6.2832E+01"),
        (62.83185307179586, "12.4D", "  6.2832D+01"),
        (12, "05d", "00012"),
        (12, "6.1f", "  12.0"),
        (12.0, "d", "12"),
        ("steel", "<8", "steel   "),
        ("0.5", "6.2f", "  0.50"),
    ],
)
def test_formats(value, spec, text):
    assert formatted(value, spec) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
def test_all_but_the_places_stays_byte_for_byte(tmp_path, encoding):
    text = '* 20 \u00b0C\r\n{"x":%s}\t${x} {r*2} {other} {{other}} %s {}\rn=%s'
    (tmp_path / "deck").write_bytes((text % ("{x}", "{{x}}", "{id:03d}")).encode(encoding))
    (content,) = Inputs([str(tmp_path / "deck")], [], ["x"], None).contents({"x": 1.5, "id": 7})
    assert content == (text % ("1.5", "{x}", "007")).encode(encoding)


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{ro*2} {ro-1} {n+1:03d} {-ro} {max(ro, n)/8:.2f} {id+1}", "3.0 0.5 005 -1.5 0.50 8"),
        ("{max-depth} {`max-depth`*2} {lambda*2} {ro: .1f}", "3 6 1.0  1.5"),
        ("{'T:1' if ro > 1 else 'F':>4}|{gone}|{gone:4}|{gone if n > 9 else 0}", " T:1||    |0"),
        ("{{ro*2}} load: {x: {ro}}", "{ro*2} load: {x: 1.5}"),
        ("node: {id: 3}\nload: {ro: 10}\nat: {ro: 1.5, n: 2} {n: 5d} {ro: abc}", None),
        ("{ro*gain} { ro } {{ ro }} {ro, n} {ro[0]} {ro^2} {1+2} {ro = 1} ${ro*2}", None),
    ],
)
def test_expressions_are_filled_in_and_other_braces_stay(text, filled):
    values = {"id": 7, "ro": 1.5, "n": 4, "max-depth": 3, "lambda": 0.5}
    assert Template(text, [*values, "gone"], "deck").fill(values) == (filled or text)


def test_expressions_in_a_command():
    words = ["{x*2}", "sim -r {x+1}", "x = {x} - 1; print(f'{x*x}')"]
    filled = ["3.0", "sim -r 2.5", "x = 1.5 - 1; print(f'{x*x}')"]
    assert [Argument(word, ["x"]).fill({"x": 1.5}) for word in words] == filled


def test_a_faulty_place_in_a_command_is_a_warning_but_a_script_is_none(started):
    started("run --budget 1 -- sh -c", "echo {int(x*0+2.7)}", "--area={x^2}", "{print x}")
    assert "the command: {x^2} is no place" in started.err and "print" not in started.err
    assert started.values() == {0: 2}


def test_a_place_without_a_value_fails_its_evaluation_only(started):
    Path("deck").write_text("{x^2}\n{x/id}\n")
    started("run --budget 2 --template deck -- cat deck")
    assert "{x^2} is no place" in started.err and "write **" in started.err
    first, second = started.rows("history")
    assert "{x/id}: its value is" in first["reason"] and second["value"] == second["x"]


@pytest.mark.parametrize(
    ("text", "encoding", "options"),
    [
        ("* mat\u00e9riau\n{c}\n", "latin-1", ""),
        ("* \u00e9\n{c}\n", "utf-16", ""),
        ("{c}", "cp850", "--encoding cp850"),
    ],
)
def test_a_choice_is_written_in_the_decks_encoding(cli, text, encoding, options):
    cli("init --choice c=b\u00e9ton")
    Path("deck").write_bytes(text.encode(encoding))
    cli(f"run --budget 1 --template deck {options} -- echo 1")
    assert Path("runs/0/deck").read_bytes() == text.format(c="b\u00e9ton").encode(encoding)


def test_a_choice_that_the_encoding_lacks_is_refused(cli):
    cli("init --choice c=a,\u03a9")
    Path("deck").write_bytes(b"* \xe9\n{c}\n")
    assert "has no '\u03a9'" in cli.refusal("run --template deck -- echo 1")


def test_a_folder_gets_the_decks_the_copies_and_the_output(started):
    Path("case/system").mkdir(parents=True)
    Path("case/system/control").write_text("{x}\n")
    Path("mesh").write_text("mesh\n")
    Path("case/mesh").symlink_to("../mesh")
    Path("job").write_text("#!/bin/sh\necho spoilt > case/mesh; echo {id} >&2; cat case/system/control\n")
    Path("job").chmod(0o555)
    started("run --budget 3 --workers 2 --copy case --template case/system/control --template job -- ./job")
    assert started.err == ""
    for row in started.rows("history"):
        folder = Path("runs", row["id"])
        assert row["value"] == row["x"] == (folder / "stdout.txt").read_text().strip()
        assert (folder / "stderr.txt").read_text().strip() == row["id"]
    assert (Path("case/system/control").read_text(), Path("mesh").read_text()) == ("{x}\n", "mesh\n")


def test_a_program_beside_the_user_is_found_and_its_script_is_missed_aloud(started):
    Path("sim").write_text('#!/bin/sh\nbasename "$PWD" > out\n')
    Path("sim").chmod(0o755)
    Path("model.py").touch()
    started("run --budget 2 --workdir w/{id} --output-file out -- ./sim model.py {x}")
    assert "add --copy model.py" in started.err and started.values() == {0: 0, 1: 1}


def test_a_parameters_text_cannot_lead_out_of_the_folder(cli):
    cli("init --choice", "c=..,../../up,/tmp/abs,a\\b,.,plain")
    cli("run --budget 6 --workdir w/{c}/{id} -- echo {id}")
    assert sorted(os.listdir()) == [".run.json.lock", "run.json", "w"]
    assert len(list(Path("w").glob("*/*/stdout.txt"))) == 6 and Path("w/plain").is_dir()


@pytest.mark.parametrize(
    ("deck", "options", "cause"),
    [
        ("{x}", "--workdir .", "expected {id}"),
        ("{x}", "--workdir {y}{id}", "{y} is not a parameter"),
        ("{X}", "", "deck: {X} is not a parameter"),
        ("{X*2}", "", "deck: in {X*2}, {X} is not a parameter"),
        ("{x:5.3f}", "", "-5.000 does not fit in 5 columns"),
        ("{x:5d}", "", "not a whole number"),
        ("{x:%8.3f}", "", "no valid format"),
        ("{x}\0\0\1", "", "not a text file"),
        ("", "", "deck is empty"),
        ("{x}", "--copy deck", "already gets a file named deck"),
        ("{x}", "--copy nowhere", "nowhere: No such file"),
        ("{x}", "--keep most", "--keep"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(started, deck, options, cause):
    Path("deck").write_text(deck)
    assert cause in started.refusal(f"run --budget 20 --template deck {options} -- cat deck")
    assert Path("deck").read_text() == deck and not Path("runs").exists()


def test_a_coarse_format_and_a_name_that_stays_are_warnings(started):
    Path("deck").write_text("{load}\n{x:6.1f}\n")
    started("run --budget 1 --template deck -- cat deck")
    assert "{x:6.1f} rounds" in started.err and "no parameter is named {load}" in started.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--workdir old/{id}", "not this run's"),
        ("--workdir old/{id} --template old/0/deck", "one within the other"),
        ("--workdir old/new/{id} --copy old", "one within the other"),
    ],
)
def test_a_folder_of_the_users_is_never_touched(started, options, cause):
    Path("old/0").mkdir(parents=True)
    Path("old/0/deck").write_text("{x}")
    assert cause in started.error(f"run --budget 1 {options} -- echo {{x}}")
    assert sorted(map(str, Path("old").rglob("*"))) == ["old/0", "old/0/deck"]
    assert Path("old/0/deck").read_text() == "{x}" and started.values() == {}


def test_a_folder_is_emptied_for_its_own_point_only(started):
    started.error("run --budget 1 --workdir runs/{id} -- ./missing {x}")
    Path("runs/0/stale").touch()
    started("run --budget 1 --workdir runs/{id} -- sh -c", "[ ! -e stale ] && echo {x}")
    started("init --param x=-5:5 --seed 1", file="other.json")
    assert "not this run's" in started.error(
        "run --budget 1 --workdir runs/{id} -- echo {x}", file="other.json"
    )


@pytest.mark.parametrize(("keep", "kept"), [("failed,best", [2, 7]), ("failed", [2]), ("best", [7])])
def test_only_the_failed_folders_and_the_best_are_kept(started, keep, kept):
    for budget in 5, 9:
        script = "[ {id} != 2 ] && echo $(( ({id} - 7) * ({id} - 7) )) # {x}"
        started(f"run --budget {budget} --workers 2 --workdir runs/{{id}} --keep {keep} -- sh -c", script)
    assert folders() == kept


def test_the_folders_of_the_front_are_kept(cli):
    cli("init --param x=1:9:log --objective a --objective b --seed 1")
    script = "echo a = {id}; echo b = $(( {id} % 2 * 9 - {id} )) # {x}"
    cli("run --budget 6 --workdir runs/{id} --keep best -- sh -c", script)
    assert folders() == [0, 2, 4]


def test_the_folder_of_the_recommended_point_is_kept(cli):
    cli("init --param x=1:9 --noisy --strategy adaptive --seed 1")
    cli("run --budget 8 --workdir runs/{id} --keep best -- echo {x}")
    assert cli.status()["best"]["id"] in folders() and len(folders()) < 8


def test_a_folder_is_still_known_after_a_formula_has_changed(cli):
    cli("init --param x=0:1 --formula y=2*x")
    cli("run --count 1 --keep best --workdir w/{id} -- sh -c", "echo 9 # {y}")
    cli("edit --formula y=3*x")
    cli("run --count 1 --go-on --keep best --workdir w/{id} -- sh -c", "echo 1 # {y}")
    assert os.listdir("w") == ["1"]
