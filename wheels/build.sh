#!/bin/sh
# Builds an sdist and a wheel from it into dist/, and tests that wheel outside the checkout. For Linux.
. "$(dirname "$0")/common.sh"

# From a copy, since leftovers of another build could hide a file that the sdist lacks.
mkdir source
tar -C "$root" --exclude='./.*' --exclude=./build --exclude=./dist --exclude='*.egg-info' -c . | tar -C source -x
"$PYTHON" -m venv tools
tools/bin/pip install build auditwheel patchelf
echo "Building the sdist, and the wheel from it, which takes a minute or two."
tools/bin/python -m build --outdir built source >build.log 2>&1 || { cat build.log; exit 1; }
PATH="$scratch/tools/bin:$PATH" auditwheel repair --wheel-dir repaired built/*.whl

install_and_test repaired/*.whl

mkdir -p "$root/dist"
cp built/*.tar.gz repaired/*.whl "$root/dist"
echo "In dist/:" $(cd built && ls *.tar.gz) $(ls repaired)
