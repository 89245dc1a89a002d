"""An adapter translates: it knows the public calls, what a user states, and the host interface."""

import ast
from pathlib import Path

import pytest

ADAPTERS = Path(__file__).parents[2] / "adapters"
OPEN = {"_host", "_problem", "_types", "_benchmark"}


@pytest.mark.parametrize("package", ["gest", "nevergrad", "optuna", "scipy"])
def test_an_adapter_imports_no_other_private_layer(package):
    trees = [ast.parse(path.read_bytes()) for path in (ADAPTERS / f"rl_asktell_{package}").rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    modules = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    layers = {module.split(".")[1] for module in modules if module.startswith("rl_asktell.")}
    assert "_host" in layers <= OPEN
