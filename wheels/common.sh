# Sourced by the scripts here. Moves to a scratch folder, where nothing of the checkout can be imported.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH
PYTHON=${PYTHON:-python3}
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

# Each takes the arguments of pip install, for a clean environment.
install_clean() {
    "$PYTHON" -m venv clean
    clean/bin/pip install "$@"
}

install_and_test() {
    install_clean "$@" -r "$root/wheels/requirements.txt"
    clean/bin/python "$root/wheels/run_tests.py"
}
