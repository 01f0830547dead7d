"""`Solver` on closed loops, beside the best of OSQP, PIQP, DAQP and Clarabel; and its ADMM beside OSQP's."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from statistics import geometric_mean

from matplotlib import rc_context
from matplotlib.figure import Figure

import cases
from peers import STARTS
from recording import Step, record
from replay import ACCURACY, Figures, loosest, measure, measure_in_turns, our_calls, print_table

Results = dict[str, dict[str, Figures]]  # by case, and then by solver
PLOT = Path(__file__).parent.parent / "build/speed.svg"


def compare_default(case: cases.Case, trace: list[Step]) -> dict[str, Figures]:
    programs = [step.program for step in trace]
    starts = {name: loosest(STARTS[name](programs), case, trace) for name in case.peers}
    run = {name: measure(start, case, trace) for name, start in starts.items()}
    best = fastest(run)
    pair = [starts[best], partial(our_calls, case.problem, trace)]
    run[best], run["tinympc"] = measure_in_turns(pair, case, trace, turns=5, repeats=3)
    return run


def compare(case: cases.Case) -> dict[str, Figures]:
    trace = record(case)
    start = partial(our_calls, case.problem, trace)
    admm = [partial(start, method="admm", tol=tol) for tol in (1e-3, 1e-4, 1e-5, 1e-6)]
    return {
        **compare_default(case, trace),
        "admm": measure(partial(start, method="admm"), case, trace),
        "loosest admm": measure(loosest(admm, case, trace), case, trace),
    }


def rivals(run: dict[str, Figures]) -> dict[str, Figures]:
    """The accurate peers, or all if none is."""
    peers = {name: figures for name, figures in run.items() if name in STARTS}
    return {name: figures for name, figures in peers.items() if figures.error <= ACCURACY} or peers


def fastest(run: dict[str, Figures]) -> str:
    return min(rivals(run), key=lambda name: run[name].mean)


def report_default(results: Results) -> None:
    rows, leads = [], []
    for case, run in results.items():
        ours, name = run["tinympc"], fastest(run)
        leads.append(run[name].mean / ours.mean)
        worst = min(figures.worst for figures in rivals(run).values()) / ours.worst
        rows.append([case, ours, f"{name} {run[name]}", f"{leads[-1]:.1f} / {worst:.1f}"])
    print_table(["Case", "tinympc", "Fastest accurate peer", "Lead, mean / worst"], rows)
    print(f"Lead overall: {geometric_mean(leads):.1f}\n")


def report_admm(results: Results) -> None:
    runs = {
        case: [run[name] for name in ("admm", "loosest admm", "osqp")] for case, run in results.items() if "osqp" in run
    }
    leads = [(osqp.mean / default.mean, osqp.mean / loose.mean) for default, loose, osqp in runs.values()]
    rows = [
        [case, *run, "{:.0f} / {:.0f}".format(*lead)] for (case, run), lead in zip(runs.items(), leads, strict=True)
    ]
    print_table(["Case", "ADMM, default", "ADMM, loosest", "OSQP, loosest", "Lead, default / loosest"], rows)
    print("Lead overall: {:.0f} / {:.0f}\n".format(*map(geometric_mean, zip(*leads, strict=True))))


def plot(results: Results) -> None:
    figure = Figure((7, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, marker in zip(("tinympc", *STARTS), "o^sDv", strict=True):
        points = [(run[name].mean, row) for row, run in enumerate(results.values()) if name in run]
        axes.scatter(*zip(*points, strict=True), marker=marker, label=name, zorder=2)
    axes.set_yticks(range(len(results)), list(results))
    axes.set(xscale="log", xlabel="mean step from Python, µs", ylim=(len(results) - 0.5, -0.5))
    axes.grid(color="0.9")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    PLOT.parent.mkdir(exist_ok=True)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):  # text stays text, and names repeat
        figure.savefig(PLOT, metadata={"Date": None, "Creator": None})
    print(f"The plot is {PLOT}")


def main() -> None:
    results = {case.name: compare(case) for case in cases.all_cases()}
    print("Microseconds a step, as mean / worst (error).\n")
    report_default(results)
    report_admm(results)
    plot(results)
