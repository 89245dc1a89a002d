import pytest

STRICT = {"contract", "core", "models", "strategies"}


def pytest_collection_modifyitems(items):
    """The optimizer itself warns of nothing but penalties. The benchmarks are tested with the slow tests."""
    for item in items:
        if STRICT & set(item.nodeid.split("/")[1:2]):
            item.add_marker(pytest.mark.filterwarnings("error", "ignore:.*looks like a penalty"))
        if item.nodeid.startswith("tests/benchmarks/"):
            item.add_marker(pytest.mark.slow)
