"""A write leaves the old content or the new, whatever happens to it."""

import errno
import os
import stat
import subprocess
import sys

import pytest

from rl_asktell import RandomLinesOptimizer, Run, minimize
from rl_asktell._storage import files
from rl_asktell._storage.files import write_atomic

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and limits")


@pytest.fixture
def path(tmp_path):
    write_atomic(tmp_path / "run.json", b"old")
    return tmp_path / "run.json"


def assert_alone(path, data):
    assert path.read_bytes() == data
    assert os.listdir(path.parent) == [path.name]


def run_python(program, path):
    program = f"import os, sys; from rl_asktell._storage.files import write_atomic; {program}"
    return subprocess.run([sys.executable, "-B", "-c", program, path], capture_output=True, text=True)


def test_a_reader_that_has_the_file_open_keeps_the_old_content(path):
    with path.open("rb") as reader:
        write_atomic(path, b"new")
        assert reader.read() == b"old"
    assert_alone(path, b"new")


def test_the_data_is_on_disk_before_the_rename_and_the_rename_after(path, monkeypatch):
    seen, fsync = [], os.fsync

    def watch(descriptor):
        status = os.fstat(descriptor)
        seen.append(("folder" if stat.S_ISDIR(status.st_mode) else status.st_size, path.read_bytes()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watch)
    write_atomic(path, b"newer")
    assert seen == [(5, b"old"), ("folder", b"newer")]


@posix
def test_a_write_that_runs_out_of_room_leaves_the_old_file(path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    result = run_python(f"{limit}; write_atomic(sys.argv[1], bytes(100_000))", path)
    assert f"{os.strerror(errno.EFBIG)}: '{path}'" in result.stderr
    assert_alone(path, b"old")


def test_a_process_that_dies_in_mid_write_leaves_the_old_file(path):
    assert (
        run_python("os.fsync = lambda _: os._exit(9); write_atomic(sys.argv[1], b'new')", path).returncode
        == 9
    )
    assert path.read_bytes() == b"old"
    write_atomic(path, b"new")
    assert path.read_bytes() == b"new"


def test_ctrl_c_leaves_the_old_file(path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_atomic(path, b"new")
    assert_alone(path, b"old")


@posix
def test_links_and_permissions_are_kept(path):
    link = path.with_name("link.json")
    link.symlink_to(path)
    path.chmod(0o640)
    write_atomic(link, b"new")
    assert link.is_symlink() and path.read_bytes() == b"new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@posix
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="expected a regular file"):
        write_atomic(tmp_path / "pipe", b"new")
    assert (tmp_path / "pipe").is_fifo()


def test_a_folder_is_not_replaced(tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match=r"folder'$"):
        write_atomic(tmp_path / "folder", b"new")
    assert [entry.is_dir() for entry in tmp_path.iterdir()] == [True]


@pytest.mark.parametrize("name", ["n" * 250, "線" * 83], ids=["ASCII", "three bytes a letter"])
def test_a_name_as_long_as_the_file_system_allows(tmp_path, name):
    write_atomic(tmp_path / name, b"new")
    assert_alone(tmp_path / name, b"new")


def failing_at_first(function, error, times=3):
    errors = [error] * times

    def call(*args, **options):
        if errors:
            raise errors.pop()
        return function(*args, **options)

    return call


def test_a_rename_waits_for_a_reader_on_windows(path, monkeypatch):
    monkeypatch.setattr(os, "replace", failing_at_first(os.replace, PermissionError(errno.EACCES, "In use")))
    write_atomic(path, b"new")
    assert_alone(path, b"new")


def test_a_reader_that_never_lets_go_is_an_error(path, monkeypatch):
    monkeypatch.setattr(files, "_PATIENCE", 0.02)
    refusal = PermissionError(errno.EACCES, "In use")
    monkeypatch.setattr(os, "replace", failing_at_first(os.replace, refusal, times=1000))
    with pytest.raises(PermissionError, match=r"run\.json'$"):
        write_atomic(path, b"new")
    assert_alone(path, b"old")


@pytest.mark.parametrize(("code", "windows"), [(errno.ESTALE, False), (errno.EACCES, True)])
def test_a_file_that_is_being_replaced_is_opened_again(path, monkeypatch, code, windows):
    monkeypatch.setattr(files, "_WINDOWS", windows)
    assert files.retrying(failing_at_first(path.read_bytes, OSError(code, ""))) == b"old"


def test_both_kinds_of_stored_file_are_read_again_when_stale(path, monkeypatch):
    minimize(lambda x: 0.0, [(0, 1)], budget=2, checkpoint=path.with_name("search.json"))
    RandomLinesOptimizer([(0, 1)]).save(path)
    real, stale = open, OSError(errno.ESTALE, "Stale file handle")
    monkeypatch.setattr("builtins.open", failing_at_first(real, stale))
    assert RandomLinesOptimizer.load(path).dimension == 1
    monkeypatch.setattr("builtins.open", failing_at_first(real, stale))
    assert len(Run.open(path.with_name("search.json")).trials) == 2


def test_a_fault_that_will_not_pass_is_raised_at_once(path, monkeypatch):
    monkeypatch.setattr(files, "_WINDOWS", False)
    with pytest.raises(PermissionError):
        files.retrying(failing_at_first(path.read_bytes, OSError(errno.EACCES, ""), 1))


@posix
@pytest.mark.parametrize(("offered", "expected"), [(True, [51, 51]), (False, ["fsync", "fsync"])])
def test_macos_flushes_the_drive_where_it_can(path, monkeypatch, offered, expected):
    import fcntl

    calls = []

    def control(_, command):
        if not offered:
            raise OSError(errno.ENOTSUP, "Operation not supported")
        calls.append(command)

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    write_atomic(path, b"new")
    assert calls == expected
