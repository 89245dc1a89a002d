"""A small run of each kind that a report must suit."""

import math

import numpy as np

from rl_asktell import Choice, Fidelity, Float, Int, Problem, Run

HOSTILE = "cost_$_per_$ <script>alert(1)</script>"


def searched(problem, simulate, count, old=(), batch=1, **options):
    run = Run(problem, seed=1, **options)
    for params in old:
        run.add(params, simulate(params))
    for _ in range(count // batch):
        for trial in run.ask(batch):
            try:
                run.tell(trial, simulate(trial.params))
            except ArithmeticError as error:
                run.fail(trial, str(error))
    return run


def empty():
    return Run(Problem({"x": Float(0, 1)}, "mass", constraints="stress <= 160"))


def failed():
    def simulate(p):
        raise ArithmeticError(f"the mesh broke at {p['x']:.3f}" if p["x"] > 0.3 else "no licence <b>left</b>")

    return searched(Problem({"x": Float(0, 1)}, "mass", constraints="stress <= 160"), simulate, 8)


def single():
    return searched(
        Problem({HOSTILE: Float(1e-3, 10, log=True)}), lambda p: math.log(p[HOSTILE] / 0.2) ** 2 + 1, 12
    )


def hundred():
    problem = Problem({f"x{i}": Float(-1, 1) for i in range(100)}, "loss")
    rng = np.random.default_rng(0)
    old = [dict(zip(problem.names, x, strict=True)) for x in rng.uniform(-1, 1, (120, 100)).tolist()]
    return searched(
        problem, lambda p: sum((x - 0.3) ** 2 / (1 + i) ** 2 for i, x in enumerate(p.values())), 4, old, 4
    )


def conditional():
    def simulate(p):
        if p["outer"] > 75 and p["wall"] < 3:
            raise ArithmeticError("the mesh broke")
        area = math.pi * p["wall"] * (p["outer"] - p["wall"])
        strength = 1 + p["temper"] / 900 if p["metal"] == "steel" else 0.9
        mass = area * (7.8 if p["metal"] == "steel" else 2.7) / 1000
        return {"mass": mass, "stress": 4e6 / (area * p["outer"]) / strength}

    kinds = {"outer": Float(20, 80), "wall": Float(1, 8), "metal": Choice(["steel", "aluminium"])}
    kinds["temper"] = Float(200, 600, when="metal == 'steel'")
    old = [{"outer": outer, "wall": 6, "metal": "steel", "temper": 300} for outer in (30, 45, 60, 70)]
    return searched(Problem(kinds, "mass", constraints="stress <= 160"), simulate, 36, old)


def noisy():
    rng = np.random.default_rng(0)

    def simulate(p):
        made = 90 - ((p["T"] - 80) / 6) ** 2 - 60 * (p["dose"] - 0.6) ** 2 + p["hours"] / 2
        slip = 40 * (rng.random() < 0.04)
        return {"yield": rng.normal(made - slip, 1.5), "impurity": rng.normal(math.exp(p["T"] / 70), 0.08)}

    kinds = {"T": Float(40, 100), "dose": Float(0, 1), "hours": Int(1, 8)}
    run = searched(
        Problem(kinds, "yield:max", constraints="impurity <= 3", noisy=True), simulate, 42, batch=6
    )
    run.tell(run.ask_one(), {"yield": 88.0, "impurity": None})
    return run


def front():
    problem = Problem({"x": Float(0, 1), "z": Float(0, 1)}, ["cost", "life:max"], constraints="heat <= 0.9")
    return searched(
        problem,
        lambda p: {"cost": p["x"] + p["z"], "life": math.sqrt(p["x"]) - p["z"] / 3, "heat": p["x"]},
        32,
        batch=4,
    )


def fit():
    t = np.linspace(0, 5, 25)
    signal = 3 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(0, 0.1, 25)
    data = {"time": t, "signal": signal, "signal_error": np.full(25, 0.1)}
    problem = Problem({"a": Float(0, 10), "k": Float(0.01, 10, log=True)}, residuals="signal", data=data)
    return searched(problem, lambda p: {"signal": p["a"] * np.exp(-p["k"] * t)}, 30)


def mask():
    f, cases = np.geomspace(0.1, 10, 40), {"low": {"tol": 0.9}, "nominal": {"tol": 1.0}, "high": {"tol": 1.1}}

    def simulate(p):
        w = np.concatenate([f / (p["corner"] * case["tol"]) for case in cases.values()])
        gain = -10 * np.log10((1 - w**2) ** 2 + (w / p["q"]) ** 2)
        return {"f": np.tile(f, 3), "gain": gain, "sag": gain[::40] - gain[14::40]}

    kinds = {"corner": Float(0.3, 3, log=True), "q": Float(0.3, 2)}
    limits = ["gain <= 1", "-0.5 <= sag <= 0.5", "stop <= -20"]
    problem = Problem(kinds, [], constraints=limits, formulas={"stop": "max(gain[112:])"}, cases=cases)
    return searched(problem, simulate, 20)


def listed():
    rng = np.random.default_rng(0)
    parts = {f"alloy {i}": {"nickel": rng.random(), "price": rng.uniform(1, 3)} for i in range(300)}
    problem = Problem({"alloy": Choice(parts)}, "worth:max", formulas={"worth": "life / alloy.price"})
    return searched(
        problem, lambda p: {"life": 100 - 200 * (parts[p["alloy"]]["nickel"] - 0.6) ** 2}, 20, batch=4
    )


def levels():
    kinds = {"x": Float(0, 1), "z": Float(0, 1), "mesh": Fidelity({"coarse": 0.1, "fine": 1})}

    def simulate(p):
        return 2 + (p["x"] - 0.3) ** 2 + math.sin(4 * p["z"]) + (p["mesh"] == "coarse") * (0.4 + p["x"] / 9)

    return searched(Problem(kinds, "drag"), simulate, 30, max_cost=20)


def hostile():
    """Nothing is feasible, and every text is markup, mathematics or very long."""
    long, options = (
        "a_very_long_name_" * 12,
        ["</td><img src=x onerror=alert(1)>", "$\\frac{", "_\u6e29\u5ea6", "{{ 7*7 }}"],
    )
    kinds = {HOSTILE: Float(0, 1), long: Float(0, 1), "kind": Choice(options)}
    problem = Problem(kinds, "y" * 90, constraints=["g" * 90 + " <= 0"])
    run, rng = Run(problem, seed=1), np.random.default_rng(0)
    for i, (a, b) in enumerate(rng.random((24, 2)).tolist()):
        outputs = {"y" * 90: 1e12 if i % 7 == 3 else a + b + i % 4, "g" * 90: 1.5 - a, "note": HOSTILE}
        run.add({HOSTILE: a, long: b, "kind": options[i % 4]}, outputs, label=f"<i>$x^{i}")
    run.fail(run.ask_one(), HOSTILE + "z" * 500)
    return run
