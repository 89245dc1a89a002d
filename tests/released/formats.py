"""Each stored format, driven through public calls and commands only.

A release writes its fixtures with `python -m tests.released.formats FOLDER`, and the tests open them with
the same classes. `facts` is what a user can see, and `work` evaluates further points and returns them.
"""

import contextlib
import csv
import gzip
import io
import json
import math
import os
import pickle
import random
import shlex
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from rl_asktell import Choice, Float, Int, Ordinal, Problem, RandomLinesOptimizer, Run, minimize
from rl_asktell.cli import main
from tests.released.problem import BOUNDS, METALS, is_cheap, simulate

STORED, OUT, FURTHER = 40, 3, 16
NAMES = ["a", "b", "c", "k", "metal"]
KINDS = {"integrality": [False] * 3 + [True] * 2, "categorical": [False] * 4 + [True]}
ARRAY_BOUNDS = [*BOUNDS, (0, 2)]


def outputs(case, a, b, c, k, metal):
    """By name. The noise is drawn from the point, so that it does not depend on who asks."""
    cost, (total, floor) = simulate(a, b, c, k, metal)
    if case == "noisy":
        cost += random.Random(f"{a:.6f} {b:.6f} {k:.0f}").gauss(0, 2)
    curve = [math.sqrt(abs(cost)), a - 1, b - 1]
    return {"cost": cost, "gain": a - c * c, "total": total, "floor": floor, "curve": curve}


def array_outputs(case, x):
    """The result and the violations, for a point whose metal is an index."""
    found = outputs(case, *map(float, x[:4]), METALS[int(x[4])])
    result = {"front": [found["cost"], -found["gain"]], "fit": found["curve"]}.get(case, found["cost"])
    return result, [found["total"], found["floor"]]


def settings(case, strategy):
    return {"strategy": strategy, "noisy": case == "noisy", "seed": 5}


def array_settings(case, strategy):
    options = settings(case, strategy) | KINDS | {"objectives": 2 if case == "front" else 1}
    if case == "rules":
        options |= {"rules": ["x[0] - x[1] <= 3"], "periodic": [False, False, True, False, False]}
    return options


class Format:
    """`create` leaves the file `stored` in the working directory, and `open` reads it."""

    suffix = ".json"
    cases = ("limits", "noisy", "fit", "front", "rules")

    def __init__(self, case, strategy):
        self.case, self.strategy = case, strategy
        self.stored = Path(f"stored{self.suffix}")


class Checkpoint(Format):
    def create(self):
        self.opt = RandomLinesOptimizer(ARRAY_BOUNDS, **array_settings(self.case, self.strategy))
        self.opt.abandon(self.opt.ask(OUT + 1).ids[:1])
        self.work(STORED)
        self.save()

    def save(self):
        self.opt.save(self.stored)

    def open(self):
        self.opt = RandomLinesOptimizer.load(self.stored)

    def facts(self):
        opt = self.opt
        if self.case == "front":
            best = sorted(np.c_[opt.pareto_front.x, opt.pareto_front.values].tolist())
        else:
            best = [*opt.best.x.tolist(), opt.best.value, *opt.best.violations.tolist()]
        return {
            "settings": [opt.strategy, opt.noisy, opt.objectives],
            "counts": [opt.n_evaluations, opt.n_failed],
            "pending": [[c.id, *c.x.tolist()] for c in opt.pending],
            "best": best,
        }

    def count(self):
        return self.opt.n_evaluations

    def work(self, count):
        points = []
        for _ in range(count):
            oldest = self.opt.pending[0]
            result, violations = array_outputs(self.case, oldest.x)
            self.opt.tell(
                oldest, **{"residuals" if self.case == "fit" else "values": result}, violations=violations
            )
            points.append(oldest.x.tolist())
            self.opt.ask_one()
        return points


class OptimizerPickle(Checkpoint):
    suffix = ".pkl"

    def save(self):
        self.stored.write_bytes(pickle.dumps(self.opt, 4))

    def open(self):
        self.opt = pickle.loads(self.stored.read_bytes())


def command(line, stdin=""):
    """What a command on the stored run prints."""
    name, *options = shlex.split(line)
    printed, before = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), sys.stdin
    sys.stdin = io.TextIOWrapper(io.BytesIO(stdin.encode()))
    try:
        with contextlib.redirect_stdout(printed):
            assert main([name, "stored.json", *options]) == 0
    finally:
        sys.stdin = before
    printed.seek(0)
    return printed.read()


def rows(line):
    return list(csv.DictReader(io.StringIO(command(line))))


class RunFile(Format):
    """With named outputs, an imported result, a correction, an edit and an abandoned point."""

    GOALS = {  # noqa: RUF012
        "limits": "--objective cost",
        "noisy": "--objective cost --noisy",
        "fit": "--residual curve",
        "front": "--objective cost --objective gain:max",
        "rules": "--objective cost --rule 'a - b <= 3'",
    }

    def create(self):
        reals = "--param a=-5:5 --param b=-5:5 --param c=-5:5"
        command(
            f"init {reals} --param k=1:9:int:log --choice metal=steel,brass {self.GOALS[self.case]}"
            f" --constraint total<=0 --constraint floor<=0 --strategy {self.strategy} --seed 5"
        )
        command(f"ask -n {OUT + 1}")
        command("abandon 0")
        self.work(STORED // 2)
        own = dict(zip(NAMES, [0.5, 0.5, 0.5, 3, "brass"], strict=True))
        command("import -", self.sheet([own | self.evaluate(own)]))
        told = next(row for row in rows("history") if row["status"] != "failed")
        command("tell - --correct", self.sheet([{"id": told["id"], **self.evaluate(told), "total": 7.5}]))
        command("edit --param a=-3:3 --choice metal=zinc --constraint total<=0.25")
        self.work(STORED // 2)

    def open(self):
        pass

    def facts(self):
        status = json.loads(command("status --json"))
        kept = [
            "n_evaluations",
            "n_failed",
            "n_pending",
            "n_outside",
            "strategy",
            "best",
            "constraints",
            "objectives",
        ]
        facts = {"status": {key: status.get(key) for key in kept}}
        if self.case == "front":
            facts["front"] = sorted(point["values"] for point in status["front"])
        return facts | {"history": rows("history"), "pending": rows("pending")}

    def count(self):
        return json.loads(command("status --json"))["n_evaluations"]

    def evaluate(self, row):
        return outputs(self.case, *(float(row[name]) for name in "abck"), row["metal"])

    def sheet(self, results):
        unused = "cost" if self.case == "fit" else "curve"
        text = io.StringIO()
        writer = csv.DictWriter(text, [name for name in results[0] if name != unused], extrasaction="ignore")
        writer.writeheader()
        for result in results:
            writer.writerow(result | {"curve": "nan"} if math.isnan(result["cost"]) else result)
        return text.getvalue()

    def work(self, count):
        points = []
        for _ in range(count // 2):
            oldest = rows("pending")[:2]
            command("tell -", self.sheet([{"id": row["id"], **self.evaluate(row)} for row in oldest]))
            points += [[*(float(row[name]) for name in "abck"), METALS.index(row["metal"])] for row in oldest]
            command("ask -n 2")
        return points


class NamedRun(Format):
    """A `Run` with rules, a condition, formulas, an earlier run, told errors, corrections and an edit."""

    cases = ("limits", "fit")

    def create(self):
        parameters = {
            "a": Float(-5, 5),
            "b": Float(-5, 5, step=0.25),
            "c": Float(-5, 5, periodic=True),
            "k": Ordinal([1, 2, 3, 5, 9]),
            "metal": Choice(METALS),
            "temper": Int(200, 600, when="metal == 'steel'"),
        }
        goals = {"objective": "worst", "constraints": ["total <= 0", "-9 <= floor <= 0"]}
        if self.case == "fit":
            goals = {"residuals": "curve", "data": {"curve": [0.5, 0, 0], "curve_error": [0.1, 0.2, 0.4]}}
        formulas = {"gap": "a - b", "worst": "max(curve) + cost / k"}
        problem = Problem(parameters, **goals, rules=["gap <= 3"], formulas=formulas)
        earlier = Run(problem, seed=4)
        earlier.optimize(self.evaluate, budget=12)
        self.run = run = Run(problem, self.stored, seed=5, earlier=[earlier], strategy=self.strategy)
        run.abandon(run.ask(OUT + 1)[0])
        self.work(STORED // 2)
        for a in (0.5, 4.5):  # The second breaks the rule.
            own = dict(zip(NAMES, [a, 0.6, 0.5, 3, "brass"], strict=True))
            run.add(own, self.evaluate(own) | {"note": "by hand"}, errors={"cost": 0.1})
        first, second, *_ = (trial for trial in run.trials if trial.status in ("ok", "infeasible"))
        run.tell(first, {"total": 7.5}, params={"c": 1.25}, correct=True)
        run.fail(second, "the mesh broke", correct=True)
        run.edit(problem.replace({"a": Float(-3, 3)}))
        for trial in run.ask(2, fix={"metal": "steel"}, same=["c"]):
            run.tell(trial, self.evaluate(trial.params))
        self.work(STORED // 2)

    def open(self):
        self.run = Run.open(self.stored)

    def evaluate(self, params):
        return outputs(self.case, *(params[name] for name in NAMES))

    def facts(self):
        run = self.run
        told = [t for t in run.trials if t.status not in ("pending", "abandoned", "failed")]
        return {
            "trials": [[trial.id, trial.status, trial.params] for trial in run.trials],
            "results": [[trial.outputs, trial.errors] for trial in told],
            "reasons": [trial.reason for trial in run.trials if trial.reason == "the mesh broke"],
            "problem": [list(run.problem.names), list(run.problem.rules)],
            "best": run.best.id,
        }

    def count(self):
        return sum(trial.status not in ("pending", "abandoned") for trial in self.run.trials)

    def work(self, count):
        points = []
        for _ in range(count):
            p = self.run.tell(self.run.pending[0], self.evaluate(self.run.pending[0].params)).params
            points.append([*(p[name] for name in "abck"), METALS.index(p["metal"]), p.get("temper", 0)])
            self.run.ask_one()
        return points


class Minimize(Format):
    """Interrupted in the middle of an evaluation."""

    def create(self):
        with contextlib.suppress(KeyboardInterrupt):
            self.call(10 * STORED, interrupt_at=STORED)

    def open(self):
        pass

    def call(self, budget, interrupt_at=None):
        points = []

        def fun(x):
            if len(points) == interrupt_at:
                raise KeyboardInterrupt
            points.append(x.tolist())
            return array_outputs(self.case, x)

        options = array_settings(self.case, self.strategy) | {"residuals": self.case == "fit"}
        minimize(fun, ARRAY_BOUNDS, budget=budget, constrained=True, checkpoint=self.stored, **options)
        return points

    facts, count = RunFile.facts, RunFile.count

    def work(self, count):
        return self.call(self.count() + count)


class Study(Format):
    """A journal with a conditional parameter and running trials, and the pickle of its sampler."""

    suffix = ".pkl"
    cases = ("limits", "noisy", "front", "rules")

    def storage(self, path):
        from optuna.storages import JournalStorage
        from optuna.storages.journal import JournalFileBackend

        return JournalStorage(JournalFileBackend(str(path)))

    def create(self):
        import optuna

        from rl_asktell_optuna import RLSampler
        from tests.released.problem import limits

        options = settings(self.case, self.strategy)
        if self.case == "rules":
            earlier = optuna.create_study(sampler=optuna.samplers.RandomSampler(4))
            earlier.optimize(self.objective, 12)
            space = {name: Float(-5, 5) for name in "abc"}
            options |= {"rules": ["a - b <= 3"], "search_space": space, "earlier": [earlier]}
        sampler = RLSampler(constraints_func=limits, **options)
        directions = ["minimize", "maximize"][: 2 if self.case == "front" else 1]
        storage = self.storage("study.log")
        self.study = optuna.create_study(
            study_name="s", storage=storage, sampler=sampler, directions=directions
        )
        self.work(STORED)
        for _ in range(OUT):
            self.objective(self.study.ask())
        self.stored.write_bytes(pickle.dumps((sampler, Path("study.log").read_bytes()), 4))

    def open(self):
        import optuna

        sampler, journal = pickle.loads(self.stored.read_bytes())
        Path("study.log").write_bytes(journal)
        self.study = optuna.load_study(study_name="s", storage=self.storage("study.log"), sampler=sampler)

    def objective(self, trial):
        reals = [trial.suggest_float(name, -5, 5) for name in "abc"]
        k, metal = trial.suggest_int("k", 1, 9, log=True), trial.suggest_categorical("metal", METALS)
        found = outputs(self.case, *reals, k, metal)
        cost = found["cost"] + (trial.suggest_float("temper", 1e-3, 1, log=True) if metal == "steel" else 0)
        trial.set_user_attr("limits", [found["total"], found["floor"]])
        return (cost, found["gain"]) if self.case == "front" else cost

    def facts(self):
        facts = {"trials": [[trial.state.name, trial.params, trial.values] for trial in self.study.trials]}
        if self.case == "limits":
            facts["recommended"] = self.study.sampler.recommend(self.study).params
        return facts

    def count(self):
        return sum(trial.state.is_finished() for trial in self.study.trials)

    def work(self, count):
        self.study.optimize(self.objective, count)
        tried = [trial.params for trial in self.study.trials[-count:]]
        return [[*(p[name] for name in "abck"), METALS.index(p["metal"]), p.get("temper", 0)] for p in tried]


class NevergradDump(Format):
    """The optimizer, as `dump` pickles it, and the candidates that are out."""

    suffix = ".pkl"
    cases = ("limits", "noisy", "front", "rules")

    def create(self):
        import nevergrad as ng

        from rl_asktell_nevergrad import AdaptiveRandomLines, RandomLines

        space = ng.p.Dict(
            x=ng.p.Array(shape=(3,), lower=-5, upper=5),
            k=ng.p.Scalar(lower=1, upper=9).set_integer_casting(),
            metal=ng.p.Choice(METALS),
        )
        space.random_state.seed(5)
        space.function.deterministic = self.case != "noisy"
        if self.case == "rules":
            space.register_cheap_constraint(is_cheap)
        self.opt = (RandomLines if self.strategy == "paper" else AdaptiveRandomLines)(
            space, 400, num_workers=OUT
        )
        self.out = [self.opt.ask() for _ in range(OUT)]
        self.work(STORED)
        self.stored.write_bytes(pickle.dumps((self.opt, self.out), 4))

    def open(self):
        self.opt, self.out = pickle.loads(self.stored.read_bytes())

    def point(self, candidate):
        value = candidate.value
        return [*value["x"].tolist(), value["k"], METALS.index(value["metal"])]

    def facts(self):
        facts = {"counts": [self.opt.num_ask, self.opt.num_tell], "pending": list(map(self.point, self.out))}
        if self.case != "noisy":
            best = self.opt.pareto_front() if self.case == "front" else [self.opt.recommend()]
            facts["best"] = sorted(map(self.point, best))
        return facts

    def count(self):
        return self.opt.num_tell - self.opt.num_tell_not_asked

    def work(self, count):
        points = []
        for _ in range(count):
            points.append(self.point(self.out[0]))
            self.opt.tell(self.out.pop(0), *array_outputs(self.case, points[-1]))
            self.out.append(self.opt.ask())
        return points


class GestPickle(Format):
    """The generator, and the points that are out."""

    suffix = ".pkl"
    cases = ("limits", "noisy", "front")

    def create(self):
        from gest_api.vocs import VOCS

        from rl_asktell_gest import RandomLinesGenerator

        vocs = VOCS(
            variables={**{name: [-5, 5] for name in "abc"}, "k": {1, 2, 3, 5, 9}, "metal": set(METALS)},
            objectives={"cost": "MINIMIZE"} | ({"gain": "MAXIMIZE"} if self.case == "front" else {}),
            constraints={"total": ["LESS_THAN", 0], "floor": ["BOUNDS", -9, 0]},
        )
        self.generator = RandomLinesGenerator(vocs, **settings(self.case, self.strategy))
        self.out = self.generator.suggest(OUT)
        self.work(STORED)
        self.stored.write_bytes(pickle.dumps((self.generator, self.out), 4))

    def open(self):
        self.generator, self.out = pickle.loads(self.stored.read_bytes())

    def point(self, row):
        return [*(row[name] for name in "abck"), METALS.index(row["metal"])]

    def facts(self):
        if self.case == "noisy":  # Its recommendation is an estimate, which a better model may change.
            return {"recommends": self.generator.recommend()["_standard_error"] > 0}
        best = self.generator.pareto_front if self.case == "front" else [self.generator.recommend()]
        return {"best": sorted([*self.point(row), row["cost"]] for row in best)}

    def count(self):
        """By the ids, which go on from the last one given out."""
        return self.out[-1]["_id"] + 1 - OUT

    def work(self, count):
        points = []
        for _ in range(count):
            row = self.out.pop(0)
            self.generator.ingest([row | outputs(self.case, *(row[name] for name in NAMES))])
            points.append(self.point(row))
            self.out += self.generator.suggest(1)
        return points


FORMATS = {
    "checkpoint": Checkpoint,
    "optimizer": OptimizerPickle,
    "run": RunFile,
    "named": NamedRun,
    "minimize": Minimize,
    "study": Study,
    "nevergrad": NevergradDump,
    "gest": GestPickle,
}
FIXTURES = {
    f"{name}-{case}-{strategy}": (form, case, strategy)
    for name, form in FORMATS.items()
    for case in form.cases
    for strategy in (["adaptive"] if case == "front" else ["paper", "adaptive"])
}


def write_fixtures(folder):
    """Each stored file, and in `facts.json.gz` what it shows and the points that it tries next."""
    folder.mkdir()
    known = {}
    for name, (form, case, strategy) in FIXTURES.items():
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            form(case, strategy).create()
            stored = form(case, strategy)
            (folder / f"{name}{form.suffix}.gz").write_bytes(
                gzip.compress(stored.stored.read_bytes(), mtime=0)
            )
            stored.open()
            known[name] = {"facts": stored.facts(), "count": stored.count(), "next": stored.work(FURTHER)}
    (folder / "facts.json.gz").write_bytes(gzip.compress(json.dumps(known).encode(), mtime=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_fixtures(Path(sys.argv[1]).resolve())
