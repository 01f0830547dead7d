"""`python -m tinympc`."""

import sys

from ._cli import main

sys.exit(main())
