import itertools
import sys
from pathlib import Path

import numpy as np
import pytest

from rl_asktell import Choice, Fidelity, Float, Ordinal, Problem, Run, minimize


def drawn(kind, **options):
    return Run.open("run.json").plot(kind, **options)


def lines_of(axes):
    return {line.get_label(): line for line in axes.lines}


def sample(cli, outputs):
    """Import 30 results over the ranges of `LAB`."""
    rng = np.random.default_rng(1)
    text = "fixed,junk,rate,metal,gain,cost\n"
    for junk, share, metal in zip(*rng.random((2, 30)).tolist(), ["$a", "b"] * 15, strict=True):
        text += f"1,{junk},{10 ** (-4 * share)},{metal},{outputs(share, metal, rng)},{junk}\n"
    cli("import -", stdin=text)


LAB = (
    "init --param fixed=1:1 --param junk=0:1 --param rate=1e-4:1:log --choice metal=$a,b --objective gain:max"
)


def test_the_line_is_the_best_feasible_value_so_far(started):
    started("ask -n 5")
    started("tell -", stdin="id,value,violation\n0,500,0\n1,nan,\n2,0.1,1\n3,2,0\n4,3,0\n")
    axes = drawn("progress").axes[0]
    lines = lines_of(axes)
    assert lines["best so far"].get_ydata().tolist() == [500, 500, 500, 2, 2]
    assert (lines["failed"].get_xdata().tolist(), lines["infeasible"].get_xdata().tolist()) == ([2], [3])
    assert axes.get_yscale() == "log"


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("values", ["nan nan", "inf", "0 0", "-1e308 1e308 inf -1e9 0.01 0.02"])
def test_awkward_values_are_drawn(started, values):
    started("ask -n 6")
    started("tell -", stdin="id,value\n" + "".join(f"{i},{v}\n" for i, v in enumerate(values.split())))
    started("plot -o out.png")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_errors(asked, monkeypatch):
    assert "no evaluations" in asked.refusal("plot")
    asked("tell -", stdin="id,value\n0,1\n")
    assert ".png" in asked.refusal("plot -o run.json")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "plot extra" in asked.refusal("plot")


def test_effects_are_in_the_users_units_and_signs(cli):
    cli(LAB)
    sample(cli, lambda share, metal, _: 50 - 40 * (share - 0.5) ** 2 + 2 * (metal == "b"))
    assert [line.split()[0] for line in cli("plot --kind effects").splitlines()[:3]] == [
        "rate",
        "metal",
        "junk",
    ]
    assert Path("effects.png").exists()
    _, rate, metal, _ = drawn("effects").axes
    x, y = rate.lines[0].get_data()
    assert rate.get_xscale() == "log" and 0.005 < x[np.argmax(y)] < 0.02 and abs(max(y) - 52) < 0.5
    assert [label.get_text() for label in metal.get_xticklabels()] == ["$a", "b"]


def test_effects_say_when_the_model_cannot_tell(cli):
    cli(f"{LAB} --objective cost")
    sample(cli, lambda share, metal, rng: rng.random())
    assert cli("plot --kind effects").startswith("The model fits too badly to tell")
    assert cli("plot --kind validation --objective cost").startswith("cost: R^2 0.99\n")


def test_effects_of_a_limit_show_it_and_a_conditional_parameter_where_it_applies(cli):
    kinds = {
        "gauge": Ordinal([1, 2, 8]),
        "metal": Choice(["a", "b"]),
        "t": Float(0, 1, when="metal == 'b'"),
    }
    run = Run(Problem(kinds, "mass", constraints="stress <= 9"), "run.json")
    for gauge, t in itertools.product([1, 2, 8], [None, 0.0, 0.3, 0.6, 1.0]):
        outputs = {"mass": gauge + (t is not None), "stress": 8 / gauge + 4 * (t or 0)}
        run.add({"gauge": gauge, "metal": "a" if t is None else "b", "t": t}, outputs)
    assert cli("plot --kind effects --of stress").startswith("gauge")
    panels = {axes.get_xlabel().split()[0]: axes for axes in drawn("effects", of="stress").axes[1:]}
    assert panels["gauge"].lines[0].get_xydata() == pytest.approx(np.array([[1, 8], [2, 4], [8, 1]]), abs=0.3)
    assert np.ptp(panels["t"].lines[0].get_ydata()) == pytest.approx(4, abs=0.3)
    assert lines_of(panels["t"])[" stress <= 9"].get_ydata() == [9, 9]


def test_a_fit_shows_the_data_the_curve_and_the_residuals(cli):
    data = {"f": [1, 10, 100, 1000], "y": [1, None, 3.5, 4], "y_error": [1, None, 0.5, 2], "z": [7, 9]}
    run = Run(Problem({"k": Float(0, 2)}, residuals=["y", "z", "peak = 3 +- 2"], data=data), "run.json")
    run.add({"k": 1}, {"y": [1, 2, 3, 5], "z": [8, 8], "peak": 4})
    assert cli("plot --kind fit").startswith("note: the results so far cannot give good slopes for k")
    assert "chi-square 3.5 with 5 degrees" in drawn("fit").texts[0].get_text()
    y, z, peak, y_misses, z_misses = drawn("fit").axes
    assert y.get_xscale() == "log" and y_misses.get_xlabel() == "f"
    assert lines_of(y)["best fit"].get_xydata().tolist() == [[1, 1], [10, 2], [100, 3], [1000, 5]]
    assert y.containers[0].lines[0].get_xydata().tolist() == [[1, 1], [100, 3.5], [1000, 4]]
    assert y.containers[0].has_yerr and not z.containers[0].has_yerr
    assert [axes.lines[-1].get_ydata().tolist() for axes in (y_misses, z_misses)] == [[0, 1, -0.5], [-1, 1]]
    assert peak.lines[0].get_ydata().tolist() == [0.5]


def test_a_fit_of_minimize_shows_its_residuals(cli):
    options = {"residuals": True, "strategy": "adaptive", "budget": 12, "checkpoint": "run.json", "seed": 1}
    minimize(lambda x: x - [1, 3], [(0, 9)], **options)
    assert drawn("fit").axes[0].lines[0].get_ydata() == pytest.approx([1, -1])


def test_a_noisy_front_shows_estimates(cli):
    run, rng = Run(Problem({"x": Float(0, 1)}, ["a", "b"], noisy=True), "run.json"), np.random.default_rng(0)
    for x in np.linspace(0, 1, 20):
        run.add({"x": x}, {"a": x + rng.normal(0, 0.1), "b": 1 - x + rng.normal(0, 0.1)})
    (axes,) = drawn("front").axes
    estimates, readings = axes.containers[0].lines[0].get_xydata(), lines_of(axes)["result"].get_xydata()
    assert len(readings) == 20 and estimates.sum(axis=1).std() < readings.sum(axis=1).std() / 1.5


def test_margins(cli):
    cli("init --param x=0:1 --constraint 'stress<=160' --constraint 'life>=10'")
    cli("import -", stdin="x,value,stress,life\n0,1,9000,50\n0.5,2,159.5,40\n1,nan,,\n1,3,100,inf\n")
    lines = cli("plot --kind constraints").splitlines()
    assert lines[:2] == ["stress <= 160: margin 0.5", "life >= 10: margin 30"]
    stress = lines_of(drawn("constraints").axes[0])
    assert stress["infeasible"].get_xydata().tolist() == [[1, -8840]]
    assert stress["best point"].get_xydata().tolist() == [[2, 0.5]]


def test_the_front(cli):
    cli("init --param x=0:9 --objective a --objective b:max --objective c --constraint 'g<=0'")
    cli("import -", stdin="x,a,b,c,g\n0,1,1,0,0\n1,2,5,0,0\n2,3,4,0,0\n3,0,9,0,1\n4,nan,,,\n")
    cli("plot --kind front")
    cli("plot")
    first, _, _ = drawn("front").axes
    points = {label: line.get_xydata().tolist() for label, line in lines_of(first).items()}
    assert points == {"front": [[1, 1], [2, 5]], "result": [[1, 1], [2, 5], [3, 4]], "infeasible": [[0, 9]]}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--kind front", "one objective"),
        ("--kind constraints", "no result with constraints"),
        ("--kind effects", "too few"),
        ("--objective value", "--kind effects"),
        ("--kind effects --of valeu", "'value'"),
        ("--kind fit", "needs residuals"),
    ],
)
def test_pictures_that_a_run_does_not_have(asked, options, cause):
    asked("tell -", stdin="id,value\n0,1\n")
    assert cause in asked.refusal(f"plot {options}")


def test_progress_shows_the_violation_and_sets_added_results_apart_by_cost(cli):
    kinds = {"x": Float(0, 1), "mesh": Fidelity({"coarse": 0.5, "fine": 2})}
    run = Run(Problem(kinds, "y", constraints="g <= 0"), "run.json")
    run.add({"x": 0, "mesh": "fine"}, {"y": 1, "g": 7})
    run.add({"x": 0, "mesh": "coarse"}, {"y": 0, "g": 0})
    for g in 9, 4:
        run.tell(run.ask_one(), {"y": 2, "g": g}, params={"x": g / 9, "mesh": "fine"})
    violation, objective = map(lines_of, drawn("progress").axes)
    assert violation["best so far"].get_xydata().tolist() == [[2, 7], [2.5, 7], [4.5, 7], [6.5, 4]]
    assert {label: line.get_xdata().tolist() for label, line in objective.items()} == {
        "added, infeasible": [2],
        "at a cheap level": [2.5],
        "infeasible": [4.5, 6.5],
    }


def test_effects_show_the_results_and_fade_where_there_are_none(cli):
    run, tried = Run(Problem({"w_$_per_$": Float(0.1, 100, log=True)}), "run.json"), np.geomspace(20, 100, 9)
    for w in tried:
        run.add({"w_$_per_$": w}, np.sqrt(w))
    cli("plot --kind effects")
    lines = lines_of(axes := drawn("effects").axes[0])
    x, y = lines["model"].get_data()
    assert np.isnan(y[x < 15]).all() and y[x > 20] == pytest.approx(np.sqrt(x[x > 20]), rel=0.01)
    assert lines["where results lie"].get_xdata() == pytest.approx(tried)
    assert lines["result nearby"].get_ydata() == pytest.approx(np.sqrt(tried))
    axes.figure.draw_without_rendering()
    boxes = [each.get_window_extent() for each in axes.get_xticklabels(which="both") if each.get_text()]
    assert len(boxes) > 2 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_contour_has_the_edge_of_the_feasible_region_and_a_validation_the_results(cli):
    run = Run(Problem(dict.fromkeys("abc", Float(0, 1)), "y", constraints="g <= 1"), "run.json")
    for a, b, c in np.random.default_rng(0).random((25, 3)):
        run.add({"a": a, "b": b, "c": c}, {"y": -3 * a - 2 * c, "g": a + 2 * c})
    axes = drawn("contour").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a", "c")
    (edge,) = (each.get_paths()[0].vertices for each in axes.collections if not each.filled)
    assert edge @ [1, 2] == pytest.approx(1, abs=0.01)
    assert drawn("contour", across=["b", "a"]).axes[0].get_xlabel() == "b"
    told, predicted = drawn("validation", of="y").axes[0].containers[0].lines[0].get_data()
    assert sorted(told) == pytest.approx(sorted(each.value for each in run.trials))
    assert 0 < np.abs(told - predicted).max() < 0.05


def test_a_response_lies_against_its_mask_in_each_case(cli):
    goals = {"constraints": ["gain <= 1", "stop <= -9"], "formulas": {"stop": "max(gain[4:])"}}
    run = Run(Problem({"x": Float(0, 1)}, [], **goals, cases={"_a": {"T": 1}, "b": {"T": 2}}), "run.json")
    run.add({"x": 0}, {"f": [1, 10, 100] * 2, "gain": [0, -8, -20, 2, -10, -30]})
    (axes,) = drawn("response").axes
    lines = lines_of(axes)
    assert (axes.get_xlabel(), axes.get_xscale()) == ("f", "log")
    assert lines[" _a"].get_xydata().tolist() == [[1, 0], [10, -8], [100, -20]]
    assert lines["limit"].get_xydata().tolist() == [[10, -9], [100, -9]]
    assert lines["breaks it"].get_xydata().tolist() == [[1, 2]]


def test_the_report_command(asked):
    assert asked("report -o page.html") == "Wrote page.html.\n"
    assert "4 pending" in Path("page.html").read_text("utf-8")
