"""Imports run one way, as docs/development.md says."""

import ast
import functools
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_types",
    "_sheets",
    "_problem _core _models _benchmark",
    "_strategies",
    "_storage",
    "_optimizer",
    "_host _fit _earlier",
    "_runs",
    "_tables _analysis",
    "_execution",
    "_minimize",
    "_run",
    "cli",
    "__init__ __main__",
]
HEIGHTS = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}


@functools.cache
def imports(path):
    """What a file imports from below `rl_asktell`, at any depth of its code, without that prefix."""
    package = ".".join(path.parent.relative_to(ROOT).parts)
    found = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            found |= {f"{module}.{alias.name}" for alias in node.names}
    below = {name.removeprefix("rl_asktell.") for name in found if name.startswith("rl_asktell.")}
    return {name for name in below if name.partition(".")[0] in HEIGHTS}


def offences(pattern, is_allowed):
    paths = sorted(ROOT.glob(pattern))
    assert paths
    return [f"{path}: {name}" for path in paths for name in imports(path) if not is_allowed(path, name)]


def test_no_layer_imports_a_higher_one():
    def is_allowed(path, name):
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        return HEIGHTS[name.partition(".")[0]] <= HEIGHTS[own]

    assert offences("rl_asktell/**/*.py", is_allowed) == []


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions count, and so do those for annotations."""
    package = ROOT / "rl_asktell"
    paths = {
        ".".join(path.relative_to(package).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    needs = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)} - {module}
        for module, path in paths.items()
    }
    assert "_runs.campaign" in needs["_run"]
    graphlib.TopologicalSorter(needs).prepare()  # Its error names the circle.


def test_the_command_line_reaches_the_search_only_through_a_run():
    search = ("_optimizer", "_host", "_strategies", "_models")
    plotted = ("_strategies.estimates.Curve", "_strategies.estimates.Effects")  # types that a run returns
    assert (
        offences("rl_asktell/cli/**/*.py", lambda _, name: name in plotted or not name.startswith(search))
        == []
    )


@pytest.mark.parametrize("folder", ["axis", "front", "newton", "evolution", "surrogate"])
def test_a_searcher_knows_neither_the_policy_nor_another_searcher(folder):
    pattern = "rl_asktell/_strategies/adaptive/{}/*.py"
    others = {"Policy", "AdaptiveStrategy"} | searchers_in(pattern.format("*"))
    others -= searchers_in(pattern.format(folder))
    assert len(others) > 2

    def is_allowed(_, name):
        return name.rpartition(".")[2] not in others and ".policy" not in name

    assert offences(pattern.format(folder), is_allowed) == []


def searchers_in(pattern):
    nodes = [node for path in ROOT.glob(pattern) for node in ast.parse(path.read_text("utf-8")).body]
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    return {node.name for node in classes if any("Searcher" in ast.unparse(base) for base in node.bases)}
