"""Instructions, flash and RAM on an emulated Cortex-M4F, beside DAQP's C and the code that OSQP generates."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import osqp
import scipy.sparse as sp

import cases
import daqp_in_c
import tinympc
from recording import Step, record
from replay import print_table
from tinympc._firmware import emulator

SEARCHED = ("cartpole", "quadrotor_10", "quadrotor_50", "dense_24")  # the other would take QEMU too long

MAIN = """
#include "board.h"
{declarations}
static void print(uint32_t word)
{{
    char text[] = "........ ";
    for (int i = 0; i < 8; i++) text[i] = "0123456789abcdef"[word >> (28 - 4 * i) & 15];
    board_print(text);
}}

int main(void)
{{
    union {{ float value[{nu}]; uint32_t bits[{nu}]; }} u = {{{{0}}}};
    for (int t = 0; t < {steps}; t++) {{
        const uint64_t started = board_clock();
        {step}
        print(board_instructions_since(started));
        for (int j = 0; j < {nu}; j++) print(u.bits[j]);
    }}
    print(board_stack_used());
    return 0;
}}
"""


def table(name: str, rows: Iterable[np.ndarray]) -> str:
    """In a section that is never dropped, so that it counts alike with and without the solver."""
    array = np.clip(list(rows), -1e30, 1e30)
    values = ", ".join(f"{value:.9e}f" for value in array.ravel())
    return f'const float {name}[][{array.shape[1]}] __attribute__((section(".recording"))) = {{{values}}};\n'


def replay(
    folder: Path,
    sources: list[Path],
    declarations: str,
    step: str,
    trace: list[Step],
    scale: float,
    flags: Iterable[str] = (),
) -> list:
    """Mean and worst instructions, flash, RAM with the stack, and the error."""
    main, image, sizes = folder / "main.c", folder / "image.elf", []
    includes = [f"-I{path}" for path in (folder, *folder.rglob("*")) if path.is_dir()]
    keep = [f"-Wl,--undefined={name}" for name in ("x", "x_ref", "q", "lower", "upper")]
    for code, files in (("", []), (step, sources)):  # the first is the harness alone
        main.write_text(MAIN.format(declarations=declarations, step=code, nu=len(trace[0].u), steps=len(trace)))
        emulator.build([main, *files], image, flags=[*includes, *keep, *flags, "-w"])
        sizes.append(emulator.size(image))
    *words, stack = (int(word, 16) for word in emulator.run(image).split())
    results = np.array(words, np.uint32).reshape(len(trace), -1)
    error = np.abs(results[:, 1:].view(np.float32) - [step.u for step in trace]).max() / scale
    flash, ram = np.subtract(*reversed(sizes))
    return [results[:, 0].mean(), results[:, 0].max(), flash, ram + stack, error]


def signals(case: cases.Case, trace: list[Step]) -> str:
    return table("x", (step.x for step in trace)) + table(
        "x_ref", (case.changes(t)["x_ref"] for t in range(case.steps))
    )


def changed_at(trace: list[Step]) -> str:
    return " || ".join(f"t == {t}" for t, step in enumerate(trace) if step.changes)


def ours(case: cases.Case, trace: list[Step], folder: Path, optimize: str = "speed", **settings: object) -> list:
    """The default gets a search for its worst step too, in the box that the loop's states span."""
    code = tinympc.Solver(**case.problem, **settings).generate_code(folder, optimize=optimize)
    declarations = '#include "controller.h"\n' + signals(case, trace)
    step = f"if ({changed_at(trace)}) controller_set_x_ref(x_ref[t]); controller_step(x[t], u.value);"
    figures = replay(folder, [folder / "controller.c"], declarations, step, trace, case.u_scale)
    if settings or optimize != "speed" or case.name not in SEARCHED:
        return figures
    states = np.array([step.x for step in trace])
    worst = code.worst_case(states.min(axis=0), states.max(axis=0), x_ref=case.changes(0)["x_ref"])
    return [*figures, worst.instructions.max()]


def by_daqp(case: cases.Case, trace: list[Step], folder: Path) -> list:
    source = daqp_in_c.source_folder()
    folder.mkdir()
    declarations, flags = daqp_in_c.declarations(case, on_chip=True) + signals(case, trace), daqp_in_c.CHIP_FLAGS
    step = f"if ({changed_at(trace)}) aim(x_ref[t]); control(x[t], u.value);"
    return replay(
        folder, [*source.glob("src/*.c")], declarations, step, trace, case.u_scale, [f"-I{source}/include", *flags]
    )


def by_osqp(case: cases.Case, trace: list[Step], folder: Path) -> list:
    first, solver = trace[0].program, osqp.OSQP()
    settings = dict(eps_abs=1e-4, eps_rel=1e-4, max_iter=500, check_termination=5, verbose=False)
    solver.setup(sp.triu(first.P, format="csc"), first.q, first.A, first.lower, first.upper, **settings)
    for step in trace:  # generated code keeps its penalty, so it gets the one that OSQP settles on
        solver.update(q=step.program.q, l=step.program.lower, u=step.program.upper)
        solver.solve(raise_error=False)
    solver.codegen(str(folder), parameters="vectors", use_float=True, extension_name=None, compile=False)
    declarations = '#include "osqp.h"\n#include "workspace.h"\n'
    declarations += "".join(table(name, (getattr(s.program, name) for s in trace)) for name in ("q", "lower", "upper"))
    step = f"osqp_update_data_vec(&solver, {changed_at(trace)} ? q[t] : 0, lower[t], upper[t]); osqp_solve(&solver);"
    step += f"for (int j = 0; j < {len(trace[0].u)}; j++) u.value[j] = solver.solution->x[{first.u0.start} + j];"
    return replay(folder, [folder / "workspace.c", *folder.glob("src/*.c")], declarations, step, trace, case.u_scale)


def rows_of(case: cases.Case) -> Iterator[list[str]]:
    trace = record(case)
    with tempfile.TemporaryDirectory() as scratch:
        runs = {
            "default": ours(case, trace, Path(scratch, "default")),
            "size": ours(case, trace, Path(scratch, "size"), "size"),
            "ADMM": ours(case, trace, Path(scratch, "admm"), method="admm"),
            "ADMM, 20 iterations": ours(case, trace, Path(scratch, "fixed"), method="admm", tol=0, max_iter=20),
            "DAQP": by_daqp(case, trace, Path(scratch, "daqp")),
            "OSQP": by_osqp(case, trace, Path(scratch, "osqp")),
        }
    for name, (mean, worst, flash, ram, error, *searched) in runs.items():
        counts = (f"{count:,.0f}" if count else "" for count in (mean, worst, sum(searched), flash, ram))
        yield [case.name, name, *counts, f"{error:.0e}", f"{runs['DAQP'][0] / mean:.2f}"]


def main() -> None:
    if advice := emulator.missing_tools():
        print(advice)
        return
    chosen = (
        cases.cartpole(),
        cases.quadrotor(10),
        cases.quadrotor(50),
        cases.fenced_carts(100),
        cases.dense_plant(24, 12),
    )
    heads = ["Case", "Solver", "Mean", "Worst", "Worst found", "Flash", "RAM", "Error", "Lead over DAQP"]
    print_table(heads, (row for case in chosen for row in rows_of(case)))
