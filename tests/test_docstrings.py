"""The API reference is built from the docstrings, so each public call has a whole one, whose example runs."""

import doctest
import functools
import importlib
import inspect
import re

import pytest

from tests.test_packaging import PACKAGES


def public_objects():
    """By name: what the packages export, and the public methods and properties that we define there."""
    for package in map(importlib.import_module, PACKAGES):
        yield package.__name__, package
        for name in package.__all__:
            yield name, (exported := getattr(package, name))
            for parent in filter(is_ours, exported.__mro__ if inspect.isclass(exported) else ()):
                for key, member in vars(parent).items():
                    member = getattr(member, "fget", None) or getattr(member, "__func__", member)
                    if inspect.isfunction(member) and is_ours(member) and not is_private(key, member):
                        yield f"{name}.{key}", member


def is_private(name, function):
    """As pdoc sees it."""
    return name.startswith("_") or "@private" in (function.__doc__ or "")


def is_ours(thing):
    return thing.__module__.startswith("rl_asktell")


def is_a_call(name):
    """Not a property, nor a method that a host calls, nor a class that users only get back."""
    owner, _, method = name.partition(".")
    if method:
        cls = OBJECTS[owner]
        hosts = (parent for parent in cls.__mro__ if not is_ours(parent))
        is_property = isinstance(inspect.getattr_static(cls, method), property | functools.cached_property)
        return not (is_property or name in CALLED_BY_XOPT or any(hasattr(host, method) for host in hosts))
    return inspect.isfunction(OBJECTS[name]) or name in CONSTRUCTED


OBJECTS = dict(public_objects())
CONSTRUCTED = {
    *("RandomLinesOptimizer", "Problem", "Run", "Float", "Int", "Ordinal", "Choice"),
    *("RLSampler", "ParametrizedRandomLines", "RandomLinesGenerator"),
}
CALLED_BY_XOPT = {"RandomLinesGenerator.generate", "RandomLinesGenerator.add_data"}
WITH_EXAMPLES = [name for name, thing in OBJECTS.items() if ">>>" in (thing.__doc__ or "")]


@pytest.mark.parametrize("name", list(filter(is_a_call, OBJECTS)))
def test_a_public_call_has_its_arguments_its_result_and_an_example(name):
    call = OBJECTS[name]
    text, signature = inspect.getdoc(call) or "", inspect.signature(call)
    described = " ".join(re.findall(r"^    ([\w*, ]+):", text, re.MULTILINE))
    missing = [
        key for key in signature.parameters if key not in ["self", "cls", *re.findall(r"\w+", described)]
    ]
    if (
        inspect.isfunction(call)
        and signature.return_annotation not in (None, "None")
        and "Returns:" not in text
    ):
        missing.append("Returns")
    if name not in WITH_EXAMPLES:
        missing.append("Examples")
    assert missing == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_runs(name, tmp_path, monkeypatch):
    """It may use the names that the packages export without importing them."""
    monkeypatch.chdir(tmp_path)
    names = {key: thing for key, thing in OBJECTS.items() if "." not in key}
    example = doctest.DocTestParser().get_doctest(OBJECTS[name].__doc__, names, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)
    assert attempted and not failed
