#!/bin/sh
# Installs the last commit from its git URL on a free-threaded Python. The GIL must stay off, and threads must be safe.
. "$(dirname "$0")/common.sh"

install_clean "git+file://$root" pytest
clean/bin/python -c "import sys; from tinympc import *; assert not sys._is_gil_enabled(), 'the GIL is on'"
clean/bin/python -m pytest -q -p no:cacheprovider "$root/tests/base/test_threads.py"
