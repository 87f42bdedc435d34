# What the scripts here share. With CI_KEEP=FOLDER their environments stay there for the next run.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

if [ -z "${CI_KEEP:-}" ]; then
    CI_KEEP=$(mktemp -d)
    trap 'wait; rm -rf "$CI_KEEP"' EXIT
fi
mkdir -p "$CI_KEEP"
CI_KEEP=$(realpath "$CI_KEEP")
export CI_KEEP UV_LINK_MODE=copy UV_HTTP_TIMEOUT=180

if [ -z "${STREAMCLEAN_DATA:-}" ] && [ -d ../shared/data ]; then
    export STREAMCLEAN_DATA=$(realpath ../shared/data)
fi

step() {
    printf '\n== %s (%d s)\n' "$1" "$SECONDS"
}

# For downloads, which fail now and then.
persist() {
    "$@" || { sleep 5 && "$@"; } || { sleep 30 && "$@"; }
}

# need_debian COMMAND PACKAGE...: install the packages if the command is missing.
need_debian() {
    if ! command -v "$1" >/dev/null; then
        local as_root=$([ "$(id -u)" = 0 ] || echo sudo)
        persist flock "$CI_KEEP/apt.lock" $as_root env DEBIAN_FRONTEND=noninteractive sh -c \
            'apt-get update -qq && apt-get install -y -qq --no-install-recommends "$@"' \
            sh "${@:2}" >/dev/null
    fi
}

# once NAME FUNCTION: call it to fill the folder $CI_KEEP/NAME, unless that is up to date.
once() {
    local folder=$CI_KEEP/$1 recipe=$(declare -f "$2" | cat - pyproject.toml | sha256sum)
    if [ "$(cat "$folder/recipe" 2>/dev/null)" != "$recipe" ]; then
        rm -rf "$folder"
        mkdir "$folder"
        "$2" "$folder"
        echo "$recipe" >"$folder/recipe"
    fi
}

conda_python() {
    if ! command -v micromamba >/dev/null; then
        echo "Install micromamba: it fetches the other Pythons from conda-forge." >&2
        exit 1
    fi
    persist micromamba create --quiet --yes --override-channels --channel conda-forge "$@"
}

# uv can install for another platform. It lives in a folder's own `tools`.
with_uv() {
    python3 -m venv "$1/tools"
    persist "$1/tools/bin/python" -m pip install --quiet uv
}

# linux_environment FOLDER VERSION [REQUIREMENT...]: FOLDER/venv with all that the tests need.
linux_environment() {
    local python=python$2
    if ! "$python" -c "" 2>/dev/null; then
        conda_python --prefix "$1/python" "python=$2"
        python=$1/python/bin/python
    fi
    with_uv "$1"
    "$python" -m venv --without-pip "$1/venv"
    persist "$1/tools/bin/uv" pip install --quiet --python "$1/venv/bin/python" \
        --requirements pyproject.toml --extra test "${@:3}"
}

# try_again STATUS PYTEST...: tests over real sockets and in a browser can starve beside another
# test. So in CI, those that failed get a second try, alone on the machine.
try_again() {
    if [ "$1" != 1 ] || [ -z "${CI:-}" ]; then
        return "$1"
    fi
    step "Trying the failed tests again"
    "${@:2}" -n 0 --last-failed
}

# run_tests NAME PYTHON... -- [PYTEST ARGUMENT...]
run_tests() {
    local cache=.pytest_cache/$1 python=()
    shift
    while [ "$1" != -- ]; do
        python+=("$1")
        shift
    done
    local pytest=("${python[@]}" -m pytest -o "cache_dir=$cache" -n 2 "${@:2}")
    rm -rf "$cache"
    "${pytest[@]}" || try_again $? "${pytest[@]}"
}

# test_on_linux NAME [PYTEST ARGUMENT...], in the environment of that name.
test_on_linux() {
    local folder=$CI_KEEP/$1
    need_debian chromium chromium fonts-dejavu-core
    persist "$folder/tools/bin/uv" pip install --quiet --python "$folder/venv/bin/python" \
        --no-deps --editable .
    PATH=$folder/venv/bin:$PATH run_tests "$1" python -- "${@:2}"
}
