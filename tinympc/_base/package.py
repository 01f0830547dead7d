"""What this package is, and where its C is."""

from pathlib import Path

VERSION = "0.2.0"
COPYRIGHT = "Copyright (c) 2026 The tinympc developers"

_ROOT = Path(__file__).parents[1]
CSRC = _ROOT / "_csrc" if (_ROOT / "_csrc").is_dir() else _ROOT.parent / "csrc"  # a wheel, or a checkout
