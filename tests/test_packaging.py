"""The package installs outside the checkout, runs there, and is light to import.

Nothing is downloaded: each new environment borrows its dependencies from the one that runs the tests.
"""

import os
import re
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

import rl_asktell

ROOT = Path(__file__).parents[1]
PACKAGES = {
    "rl_asktell": ROOT,
    "rl_asktell_optuna": ROOT / "adapters",
    "rl_asktell_nevergrad": ROOT / "adapters",
    "rl_asktell_scipy": ROOT / "adapters",
    "rl_asktell_gest": ROOT / "adapters",
}
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]


def output_of(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "GIT_"))}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    output_of(sys.executable, "-m", "pip", "wheel", *OFFLINE, ROOT, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    return wheel


@pytest.fixture
def git_url(tmp_path):
    """A repository of the checkout's files as they are now, committed or not."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    repository = tmp_path / "repository"
    output_of("git", "init", repository, cwd=tmp_path)
    git = ["git", "--git-dir", repository / ".git", "--work-tree", ROOT]
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    output_of(*git, "add", "--", "pyproject.toml", "README.md", "LICENSE", "rl_asktell", "adapters", cwd=ROOT)
    output_of(*git, *settings, "commit", "--no-verify", "--message", "Snapshot", cwd=ROOT)
    return f"git+{repository.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_it_installs_outside_the_checkout_and_runs_all_three_ways(source, request, tmp_path):
    home = tmp_path / "venv"
    venv.create(home, symlinks=os.name == "posix")
    scripts = home / ("bin" if os.name == "posix" else "Scripts")
    python = scripts / "python"
    library = Path(
        output_of(
            python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=tmp_path
        ).strip()
    )
    # The folders that a .pth file names are not searched for more of them, so an editable install stays out.
    (library / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    install = ["-m", "pip", "install", "--ignore-installed", *OFFLINE, request.getfixturevalue(source)]
    output_of(python, *install, cwd=tmp_path)

    program = f"import importlib.util as u\nfor name in {list(PACKAGES)}: print(u.find_spec(name).origin)"
    origins = output_of(python, "-c", program, cwd=tmp_path).splitlines()
    assert origins == [str(library / name / "__init__.py") for name in PACKAGES]
    assert rl_asktell.__version__ in output_of(scripts / "rl-asktell", "--version", cwd=tmp_path)

    output = output_of(python, shutil.copy(ROOT / "examples" / "three_ways.py", tmp_path), cwd=tmp_path)
    values = dict(re.findall(r"^(.+): (\S+) at", output, re.MULTILINE))
    assert list(values) == ["plain loop", "Optuna", "Nevergrad"]
    assert max(map(float, values.values())) < 1e-3


def test_the_wheel_holds_the_typed_packages_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    expected = {f"{name}/py.typed" for name in PACKAGES} | {"rl_asktell/_analysis/report.html"}
    for name, parent in PACKAGES.items():
        expected |= {path.relative_to(parent).as_posix() for path in (parent / name).rglob("*.py")}
    metadata = {name for name in names if name.startswith(f"rl_asktell-{rl_asktell.__version__}.dist-info/")}
    assert names - metadata == expected
    assert any(name.endswith("/LICENSE") for name in metadata)


def test_the_core_imports_numpy_and_nothing_else_heavy(tmp_path):
    program = (
        "import sys, numpy.random\n"
        "before = set(sys.modules)\n"
        "import rl_asktell\n"
        "for strategy in 'paper', 'adaptive':\n"
        "    opt = rl_asktell.RandomLinesOptimizer([(0, 1)], strategy=strategy)\n"
        "    opt.tell(opt.ask(3), [1, 2, 3])\n"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    added = set(output_of(sys.executable, "-c", program, cwd=tmp_path).split())
    assert added - sys.stdlib_module_names - {"numpy"} == {"rl_asktell"}
    assert not added & {"asyncio", "multiprocessing", "sqlite3", "subprocess"}


@pytest.mark.parametrize(("host", "module"), [("optuna",) * 2, ("nevergrad",) * 2, ("gest", "gest_api")])
def test_an_adapter_without_its_host_names_the_extra(host, module, tmp_path):
    program = (
        f"import sys; sys.modules['{module}'] = None\n"
        f"try: import rl_asktell_{host}\n"
        "except ImportError as error: print(error)"
    )
    assert f"[{host}]" in output_of(sys.executable, "-c", program, cwd=tmp_path)


def test_the_public_names():
    """Each is a promise: none may go, and a new one should be a decision."""
    first = "Batch Best Candidate CheckpointError OptimizeResult Phase RandomLinesOptimizer minimize"
    later = "ParetoFront Recommendation Choice Estimate Fidelity Fit Float Int Ordinal Problem Run Trial"
    assert sorted(rl_asktell.__all__) == sorted(f"{first} {later}".split())
    assert all(hasattr(rl_asktell, name) for name in rl_asktell.__all__)
