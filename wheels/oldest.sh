#!/bin/sh
# Installs the last commit from its git URL, with the oldest NumPy and SciPy that it declares, and tests it outside the
# checkout. They need Python 3.10 or 3.11.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

grep -Eo '"(numpy|scipy)>=1[0-9.]*' "$root/pyproject.toml" | sed 's/"//; s/>=\(.*\)/==\1.*/' >oldest.txt
"${PYTHON:-python3}" -m venv clean
CFLAGS=-DMPC_UNSIZED clean/bin/pip install --only-binary numpy,scipy "git+file://$root" -r oldest.txt -r "$root/wheels/requirements.txt"
clean/bin/python "$root/wheels/run_tests.py"
