#!/usr/bin/env bash
# Test a wheel on the oldest and the newest supported Python, or on the versions given. One that is neither
# on the PATH nor in pyenv comes from conda-forge, if micromamba is installed.
# The oldest Python gets the oldest dependencies that pyproject.toml allows.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

mapfile -t supported < <(sed -n 's/.*"Programming Language :: Python :: \(3\.[0-9]*\)".*/\1/p' pyproject.toml)
mapfile -t oldest < <(sed -n '/^dependencies = /,/^]/p' pyproject.toml | grep -o '[a-z-]*>=[0-9.]*' | sed 's/>=/==/')
if [ "${#supported[@]}" -eq 0 ] || [ "${#oldest[@]}" -eq 0 ]; then
    echo "cannot read the Python versions and the dependencies from pyproject.toml" >&2
    exit 1
fi
if [ "$#" -eq 0 ]; then set -- "${supported[0]}" "${supported[-1]}"; fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
tested=0

find_python() {
    PYENV_VERSION=$1 "python$1" -c 'import sys; print(sys.executable)' 2>/dev/null && return
    command -v micromamba >/dev/null &&
        micromamba create --quiet --yes --prefix "$scratch/python$1" --channel conda-forge "python=$1" >&2 &&
        echo "$scratch/python$1/bin/python"
}

for version in "$@"; do
    if ! python=$(find_python "$version"); then
        echo "-- Python $version: NOT TESTED, since it is not installed"
        continue
    fi
    "$python" -m venv --clear "$scratch/venv"
    python=$scratch/venv/bin/python
    if [ ! -d "$scratch/dist" ]; then "$python" -m pip wheel --quiet --no-deps --wheel-dir "$scratch/dist" .; fi
    pins=()
    tests=(tests/core tests/storage tests/contract/test_{outputs,repeats}.py tests/execution/test_minimize.py)
    tests+=(tests/test_docstrings.py tests/adapters/scipy/test_method.py)
    if [ "$version" = "${supported[0]}" ]; then
        pins=("${oldest[@]}")
        tests+=(tests/models tests/contract/test_{loop,values}.py tests/cli/test_commands.py)
    fi
    "$python" -m pip install --quiet --no-compile "$(echo "$scratch"/dist/*.whl)[all]" "${pins[@]}" \
        hypothesis moocore pandas pytest pytest-timeout pytest-xdist
    echo "-- Python $version, NumPy $("$python" -c 'import numpy; print(numpy.__version__)') (at $SECONDS s)"
    cp examples/three_ways.py "$scratch"
    (cd "$scratch" && "$python" three_ways.py)
    # Away from the source, the tests can import only the wheel.
    cp -r tests pyproject.toml "$scratch"
    (cd "$scratch" && "$python" -m pytest -q "${tests[@]}")
    tested=$((tested + 1))
done
[ "$tested" -gt 0 ]
