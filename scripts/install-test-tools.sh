#!/bin/sh
# Installs the programs that some tests need, where that is possible without asking:
# from Debian as root, or else from conda-forge into the folder given as $1.
# What stays missing is named here, and its tests skip (or fail, with CI=true).
set -u
tools=$1
PATH="$PATH:$tools/bin"

has_postgresql() {
    command -v initdb || ls /usr/lib/postgresql/*/bin/initdb ||
        ls "${WAITSTREAM_TEST_POSTGRES_BIN:-/nonexistent}/initdb"
}
has_chromium() {
    command -v chromium-headless-shell || command -v chromium || command -v chromium-browser ||
        command -v google-chrome
}
has_node() { command -v npm && node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)'; }
has_nginx() { command -v nginx || ls /usr/sbin/nginx; }
has_pgbouncer() { command -v pgbouncer || ls /usr/sbin/pgbouncer; }
has_compose() { command -v docker-compose || docker compose version; }

from_debian() {
    [ -n "$1" ] && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null || return 1
    apt-get update -qq &&
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$1" >/dev/null
}

from_conda_forge() {
    [ -n "$1" ] || return 1
    conda=$(command -v micromamba || command -v mamba || command -v conda) || return 1
    if [ -d "$tools/conda-meta" ]; then action=install; else action=create; fi
    "$conda" "$action" -y -q -p "$PWD/$tools" --override-channels -c conda-forge "$1"
}

# ensure NAME CHECK DEBIAN_PACKAGE CONDA_PACKAGE TESTS
ensure() {
    "$2" >/dev/null 2>&1 && return
    echo "Installing $1 for the tests."
    from_debian "$3" || from_conda_forge "$4"
    "$2" >/dev/null 2>&1 || echo "Could not install $1, so $5 cannot run." >&2
}

ensure PostgreSQL has_postgresql postgresql postgresql "the tests on PostgreSQL"
ensure PgBouncer has_pgbouncer pgbouncer pgbouncer "the test behind a pooler"
# Chromium without its windows takes half the time, so it is tried even where the whole one is there.
command -v chromium-headless-shell >/dev/null || from_debian chromium-headless-shell
ensure Chromium has_chromium chromium "" "the dashboard's browser tests"
ensure "Node.js 20" has_node "" "nodejs>=20" "the TypeScript client's tests"
ensure nginx has_nginx nginx-light nginx "the tests behind a proxy"
ensure "Docker Compose" has_compose "" docker-compose "the check of docker-compose.yml"
