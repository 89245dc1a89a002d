import csv
import io
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from rl_asktell.cli import main
from tests.cli.helpers import COMMAND


class Cli:
    """Runs commands on run.json in this process. A string of options is split as a shell would."""

    def __init__(self, capsys, monkeypatch):
        self._capsys, self._monkeypatch = capsys, monkeypatch

    def call(self, line, *words, stdin=b"", file="run.json"):
        data = stdin.encode() if isinstance(stdin, str) else stdin
        self._monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        command, *options = shlex.split(line)
        code = main([command, file, *options, *words])
        out, self.err = self._capsys.readouterr()
        return code, out

    def __call__(self, *words, **options):
        code, out = self.call(*words, **options)
        assert code == 0, self.err
        return out

    def error(self, *words, **options):
        """The message of a command that must fail in one line."""
        code, _ = self.call(*words, **options)
        assert code != 0
        assert self.err.startswith("rl-asktell: error: ") and self.err.count("\n") == 1, self.err
        assert "unexpected" not in self.err
        return self.err

    def refusal(self, *words, **options):
        """The message of a command that must fail and leave the run file as it was."""
        before = Path("run.json").read_bytes()
        message = self.error(*words, **options)
        assert Path("run.json").read_bytes() == before
        return message

    def rows(self, *words, **options):
        return list(csv.DictReader(io.StringIO(self(*words, **options))))

    def status(self, **options):
        return json.loads(self("status --json", **options))

    def values(self):
        return {int(row["id"]): float(row["value"]) for row in self.rows("history")}


@pytest.fixture
def cli(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Cli(capsys, monkeypatch)


@pytest.fixture
def started(cli):
    """A run with the parameter x. Its strategy fits no model, which would take most of the time."""
    cli("init --param x=-5:5 --seed 1 --strategy paper")
    return cli


@pytest.fixture
def asked(started):
    """A run with the parameter x, and the ids 0 to 3 pending."""
    started("ask -n 4")
    return started


@pytest.fixture
def spawn():
    """Starts a command as a process of its own, which does not outlive the test."""
    processes = []

    def start(line, *words, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        processes.append(subprocess.Popen([*COMMAND, *shlex.split(line), *words], **options))
        return processes[-1]

    # A test run that was started in the background ignores SIGINT, and its children would too.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield start
    signal.signal(signal.SIGINT, previous)
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def installed(monkeypatch):
    """Puts the rl-asktell command on the PATH."""
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"])
