"""A lock ends with its holder, and one that cannot be had is named."""

import errno
import os
import signal
import subprocess
import sys
import threading

import pytest

from rl_asktell import Float, Problem, Run
from rl_asktell._storage import locks
from rl_asktell._storage.locks import Lock, is_held

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs flock and fork")


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / ".run.json.lock")


def without_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)


FORKING = """
import os, sys
from rl_asktell._storage.locks import Lock

with Lock(sys.argv[1]):
    if os.fork() == 0:
        print("forked", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def test_a_forked_child_neither_releases_the_lock_nor_keeps_it(path):
    command = [sys.executable, "-c", FORKING, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"forked\n"
        assert is_held(path)
        parent.kill()
        assert parent.wait() == -signal.SIGKILL
        assert not is_held(path) and not os.path.exists(path)


def test_a_long_wait_names_the_lock(path, monkeypatch, caplog):
    monkeypatch.setattr(locks, "_PATIENCE", 0.01)
    first = Lock(path)
    first.acquire()
    monkeypatch.setattr(caplog.handler, "flush", first.release)
    with Lock(path):
        assert f"waiting for the lock {path}" in caplog.text


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_without_flock_a_dead_holder_on_another_machine_is_named(path, monkeypatch, caplog):
    monkeypatch.setattr(locks, "_PATIENCE", 0.01)
    without_flock(monkeypatch, errno.ENOSYS)
    with open(path, "w") as file:
        file.write("4242\nnode17\n")
    told = threading.Event()
    monkeypatch.setattr(caplog.handler, "flush", told.set)
    threading.Thread(target=lambda: told.wait(60) and os.unlink(path)).start()
    with Lock(path):
        assert f"{path}, held by process 4242 on node17; if that process has died, delete" in caplog.text


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_that_refuses_locks_is_an_error(tmp_path, monkeypatch, code):
    without_flock(monkeypatch, code)
    with pytest.raises(OSError, match=r"cannot lock files.*run\.json\.lock"):
        Run(Problem({"x": Float(0, 1)}), tmp_path / "run.json")
    assert not (tmp_path / "run.json").exists()
