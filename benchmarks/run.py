"""Runs the benchmarks, and prints the tables that the manual quotes. Use a quiet machine."""

import argparse
import importlib
import os
import sys
from pathlib import Path

NAMES = (
    "native",
    "linear",
    "live",
    "economic",
    "hard",
    "scaling",
    "overheads",
    "decisions",
    "guarantees",
    "nonlinear",
    "nonlinear_firmware",
    "estimation",
    "derivatives",
    "qp",
    "dropin",
    "firmware",
    "soak",
    "soak_loops",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(NAMES)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy is imported: idle threads would spin beside the solvers
    sys.path.append(str(Path(__file__).parent.parent / "tests/shared"))  # for their judges and problems
    for name in names:
        print(f"\n## {name}\n", flush=True)
        importlib.import_module(name).main()


if __name__ == "__main__":
    main()
