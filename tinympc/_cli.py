"""The `tinympc` command."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from . import __version__, _demo


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that `arguments` name, and return its exit status."""
    parser = argparse.ArgumentParser(prog="tinympc", description="Exact, fast model-predictive control.")
    parser.add_argument("--version", action="version", version=f"tinympc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="fly a simulated quadrotor through waypoints", description=_demo.__doc__)
    parser.parse_args(arguments)
    print(_demo.summary(_demo.fly()))
    return 0
