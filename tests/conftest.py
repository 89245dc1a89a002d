import pytest

STRICT = {"contract", "core", "models", "strategies"}


def pytest_collection_modifyitems(items):
    """The optimizer itself may never warn."""
    for item in items:
        if STRICT & set(item.nodeid.split("/")[1:2]):
            item.add_marker(pytest.mark.filterwarnings("error"))
