# shellcheck shell=bash
# Sourced by .ci/run from the repository's root, with the virtual environment active.
# Starts PostgreSQL on loopback and exports RL_ASKTELL_TEST_POSTGRES_URL. Defines stop_postgres and
# test_oldest_optuna.

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# PostgreSQL refuses to run as root.
as_postgres_owner() {
    if [ "$(id -u)" -eq 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

find_postgres() {
    local initdb
    POSTGRES_BIN=
    for initdb in /usr/lib/postgresql/*/bin/initdb "$(command -v initdb || true)"; do
        if [ -x "$initdb" ]; then POSTGRES_BIN=$(dirname "$initdb"); fi
    done
    [ -n "$POSTGRES_BIN" ]
}

start_postgres() {
    if ! find_postgres; then
        as_root apt-get update -qq
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq postgresql >/dev/null
        find_postgres || return
    fi
    local port
    port=$(python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
    POSTGRES_FOLDER=$(mktemp -d /tmp/rl-asktell-postgres.XXXXXX) || return
    if [ "$(id -u)" -eq 0 ]; then chown postgres "$POSTGRES_FOLDER"; fi
    as_postgres_owner "$POSTGRES_BIN/initdb" -D "$POSTGRES_FOLDER/data" -U optuna -A trust -E UTF8 --no-sync \
        >/dev/null || return
    as_postgres_owner "$POSTGRES_BIN/pg_ctl" start -s -w -D "$POSTGRES_FOLDER/data" -l "$POSTGRES_FOLDER/log" \
        -o "-h 127.0.0.1 -p $port -k $POSTGRES_FOLDER -c fsync=off" || return
    export RL_ASKTELL_TEST_POSTGRES_URL="postgresql+psycopg://optuna@127.0.0.1:$port/postgres"
}

stop_postgres() {
    if [ -n "${POSTGRES_FOLDER:-}" ]; then
        as_postgres_owner "$POSTGRES_BIN/pg_ctl" stop -s -m immediate -D "$POSTGRES_FOLDER/data" || true
        rm -rf "$POSTGRES_FOLDER"
    fi
    unset POSTGRES_FOLDER RL_ASKTELL_TEST_POSTGRES_URL
}

# The oldest release that pyproject.toml allows goes in a folder of its own, ahead of the installed one.
test_oldest_optuna() {
    local oldest folder status=0
    oldest=$(sed -n 's/^optuna = \["optuna>=\([0-9.]*\)"\]$/\1/p' pyproject.toml)
    folder=$(mktemp -d)
    python -m pip install -q --no-deps --target "$folder" "optuna==$oldest" &&
        PYTHONPATH="$folder" python -c "import optuna, sys; sys.exit(not optuna.__file__.startswith('$folder'))" &&
        PYTHONPATH="$folder" python -m pytest -q -n 2 -p no:cacheprovider -k "not paper" \
            tests/adapters/optuna/test_{spaces,studies,pruning,resume,races,objectives,noise,translation,fixed}.py || status=$?
    rm -rf "$folder"
    return "$status"
}

start_postgres
