import logging
import sqlite3

import optuna
import pytest
import sqlalchemy

from rl_asktell._host import Host


@pytest.fixture(params=["paper", "adaptive"])
def strategy(request):
    return request.param


@pytest.fixture(autouse=True)
def _quiet():
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    yield
    optuna.logging.set_verbosity(before)


@pytest.fixture(autouse=True, scope="package")
def _no_waiting_for_the_disk():
    def unsynced(connection, _):
        if isinstance(connection, sqlite3.Connection):
            connection.execute("PRAGMA synchronous = OFF")

    sqlalchemy.event.listen(sqlalchemy.Engine, "connect", unsynced)
    yield
    sqlalchemy.event.remove(sqlalchemy.Engine, "connect", unsynced)


@pytest.fixture
def logged(caplog, monkeypatch):
    """Gives the lines that the sampler has logged at Optuna's default verbosity, as (level, text)."""
    monkeypatch.setattr(logging.getLogger("optuna"), "handlers", [caplog.handler])
    optuna.logging.set_verbosity(optuna.logging.INFO)
    return lambda: [(r.levelname, r.getMessage()) for r in caplog.records if "rl_asktell" in r.name]


@pytest.fixture
def told(monkeypatch):
    """The calls that the sampler makes to `tell`, as (optimizer, values, violations, options)."""
    calls, tell = [], Host.tell

    def watched(self, points, values=None, violations=None, **options):
        calls.append((self._optimizer, values, violations, options))
        tell(self, points, values, violations, **options)

    monkeypatch.setattr(Host, "tell", watched)
    return calls
