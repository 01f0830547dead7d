#!/bin/sh
# Installs the last commit from its git URL, with the oldest NumPy and SciPy that it declares, and tests it outside the
# checkout. They need Python 3.10 or 3.11.
. "$(dirname "$0")/common.sh"

grep -Eo '"(numpy|scipy)>=1[0-9.]*' "$root/pyproject.toml" | sed 's/"//; s/>=\(.*\)/==\1.*/' >oldest.txt
install_and_test --only-binary numpy,scipy "git+file://$root" -r oldest.txt
