"""C against C on this machine: a generated controller with AVX2 kernels, and DAQP's own C. Then both from Python.

Both are in double precision, have the same harness and compiler, and pay for new references and for the cold step.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

import cases
import daqp_in_c
import tinympc
from contest import Contest, Outcome, against_its_peers, hold
from replay import ACCURACY, Timed, figures_of, in_turns, print_table
from tinympc._engine.core import fastest_kernels

CC = ["cc", "-O3", "-march=native", "-ffunction-sections", "-Wl,--gc-sections"]
PLOT = Path(__file__).parents[1] / "build/speed.svg"
TURNS = 15

Results = list[tuple[Outcome, Outcome]]  # in C, and from Python


def build(folder: Path, contest: Contest, controller: str, arguments: Sequence[object]) -> Path:
    """`controller` is C that defines the harness's AIM and STEP."""
    trace = contest.trace
    (folder / "loop.h").write_text(
        f"enum {{ STEPS = {len(trace)}, INPUTS = {len(trace[0].u)} }};\n"
        f"static const char is_new[] = {{{', '.join(str(int('x_ref' in step.changes)) for step in trace)}}};\n"
        + daqp_in_c.table("states", np.array([step.x for step in trace]), "double")
        + daqp_in_c.table("references", daqp_in_c.references(contest.case).reshape(len(trace), -1), "double")
        + controller
    )
    harness, program = Path(__file__).with_name("native.c"), folder / "replay"
    subprocess.run([*CC, f"-I{folder}", harness, *map(str, arguments), "-lm", "-o", program], check=True)
    return program


def ours(contest: Contest, folder: Path) -> Path:
    tinympc.Solver(**contest.case.problem).generate_code(folder, dtype=np.float64, simd="avx2")
    setter = "controller_set_x_ref" + "_trajectory" * (daqp_in_c.references(contest.case).ndim == 3)
    calls = f'#include "controller.h"\n#define AIM {setter}\n#define STEP controller_step\n'
    return build(folder, contest, calls, [folder / "controller.c"])


def by_daqp(contest: Contest, folder: Path) -> Path:
    source = daqp_in_c.source_folder()
    calls = daqp_in_c.declarations(contest.case, on_chip=False) + "#define AIM aim\n#define STEP control\n"
    return build(folder, contest, calls, [f"-I{source}/include", *daqp_in_c.DESKTOP_FLAGS, *source.glob("src/*.c")])


def run(program: Path) -> Timed:
    rows = np.loadtxt(subprocess.check_output([program], text=True).splitlines())
    if rows[:, 1].any():
        raise RuntimeError(f"{program} left a step unsolved.")
    return rows[:, 0].clip(1) / 1e3, rows[:, 2:]


def in_c(contest: Contest) -> Outcome:
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        programs = ours(contest, Path(first)), by_daqp(contest, Path(second))
        timings = in_turns([partial(run, program) for program in programs], TURNS)
    own, theirs = (figures_of(timed, contest.case, contest.trace) for timed in timings)
    if not max(own.error, theirs.error) <= ACCURACY:
        raise RuntimeError(f"On {contest.case.name}, our error is {own.error:.0e} and DAQP's {theirs.error:.0e}.")
    return Outcome(contest.case.name, own, [("DAQP", theirs)])


def report(results: Results) -> None:
    def row(c: Outcome, python: Outcome) -> list[object]:
        times = (f"{run.mean:,.2f} / {run.worst:,.1f} ({run.error:.0e})" for run in (c.ours, c.peers[0][1]))
        return [c.name, *times, *("{:.1f} / {:.1f}".format(*outcome.leads()) for outcome in (c, python))]

    print("Microseconds a step, as mean / worst (error).\n")
    heads = ["Case", "tinympc, in C", "DAQP, in C", "Lead in C, mean / worst", "Lead from Python"]
    print_table(heads, (row(*pair) for pair in results))
    for where, outcomes in zip(("in C", "from Python"), zip(*results, strict=True), strict=True):
        leads = [outcome.leads()[0] for outcome in outcomes]
        print(f"Lead {where}: {geometric_mean(leads):.1f} overall, and {min(leads):.1f} at the least")


def plot(results: Results) -> None:
    figure = Figure((7, 3.4), layout="constrained")
    axes, rows = figure.subplots(), range(len(results))
    for where, outcomes in zip(("in C", "from Python"), zip(*results, strict=True), strict=True):
        means = np.transpose([(outcome.ours.mean, outcome.peers[0][1].mean) for outcome in outcomes])
        for name, times, marker, colour in zip(("tinympc", "DAQP"), means, "os", ("C0", "C1"), strict=True):
            fill = colour if where == "in C" else "none"
            axes.scatter(times, rows, marker=marker, edgecolors=colour, c=fill, label=f"{name} {where}", zorder=2)
    axes.set_yticks(rows, [outcome.name for outcome, _ in results])
    axes.set(xscale="log", xlabel="mean step, µs", ylim=(len(results) - 0.5, -0.5))
    axes.grid(color="0.9")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, columnspacing=1, handletextpad=0.1)
    PLOT.parent.mkdir(exist_ok=True)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):  # text stays text, and names repeat
        figure.savefig(PLOT, metadata={"Date": None, "Creator": None})
    print(f"\nThe plot is {PLOT}")


def main() -> None:
    if sys.platform != "linux" or fastest_kernels() != "avx2":
        print("This needs Linux, and a CPU with AVX2.")
        return
    chosen = [replace(case, peers=("DAQP",)) for case in cases.all_cases() if "DAQP" in case.peers]
    results = [(in_c(contest), hold(contest)) for contest in map(against_its_peers, chosen)]
    report(results)
    plot(results)
