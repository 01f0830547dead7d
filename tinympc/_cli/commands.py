"""The `tinympc` command."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.names import label, printable
from .._base.package import VERSION
from .._controller import Controller
from .._firmware.emulator import CORES
from .._solution import Status
from . import demo, runs
from .printing import FORMATS, render, render_margins
from .problem_file import Problem, read_problem

if TYPE_CHECKING:
    from .._firmware import GeneratedCode
    from .._identification import Fit
    from .._simulation import Simulation

_EXAMPLES = Path(__file__).with_name("examples")
_USUAL_CORES = ["m0plus", "m4f", "m7"]
_UNSOLVED, _BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 1, 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that `arguments` name, and return its exit status."""
    # argparse would take -1e-3 or -1,2 for an option, but not with a space in front.
    given = sys.argv[1:] if arguments is None else arguments
    options = _parser().parse_args([f" {word}" if re.match(r"-\.?\d", word) else word for word in given])
    try:
        status: int = options.run(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as from `| head`. Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except (ValueError, TypeError, MemoryError) as error:
        _complain(f"{options.file}: {str(error) or 'too large for the memory.'}")
    except (ImportError, RuntimeError) as error:
        _complain(str(error))
    return _BAD_INPUT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tinympc", description="Exact, fast model-predictive control.")
    parser.add_argument("--version", action="version", version=f"tinympc {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)
    fly = commands.add_parser("demo", help="fly a simulated quadrotor through waypoints", description=demo.__doc__)
    fly.set_defaults(run=_fly)

    new = commands.add_parser("new", help="write a commented problem file to start from", allow_abbrev=False)
    new.add_argument("file", type=Path, help="the .toml file to write")
    examples = sorted(path.stem for path in _EXAMPLES.glob("*.toml"))
    new.add_argument("--example", choices=examples, default="cart", help="which problem it states (default: cart)")
    new.add_argument("--force", action="store_true", help="replace the file if it exists")
    new.set_defaults(run=_new)

    fit = commands.add_parser("identify", help="fit a model to a log, and write its problem file", allow_abbrev=False)
    fit.add_argument("log", type=Path, help="a CSV file with a header, and a row for each sample")
    fit.add_argument("file", type=Path, help="the .toml file to write")
    for kind in ("inputs", "outputs"):
        fit.add_argument(f"--{kind}", nargs="+", required=True, metavar="COLUMN", help=f"the plant's {kind}")
    fit.add_argument("--dt", type=float, help="the time between samples; by default from the log's times")
    fit.add_argument("--plot", type=Path, metavar="IMAGE", help="also draw the fit, to a .png, .svg or .pdf file")
    fit.set_defaults(run=_identify)

    def add(name: str, run: Any, purpose: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        command.add_argument("file", type=Path, help="a problem, as .toml, .json, .yaml, .npz or .mat")
        command.set_defaults(run=run)
        return command

    solve = add("solve", _solve, "print the optimal plan from one state")
    loop = add("simulate", _simulate, "run the closed loop on the problem's own model")
    for command in (solve, loop):
        command.add_argument("--format", choices=FORMATS, default="table", help="of the results (default: table)")
    loop.add_argument("--plot", type=Path, metavar="IMAGE", help="also draw them, to a .png, .svg or .pdf file")
    loop.add_argument("--force", action="store_true", help="replace IMAGE if it exists")

    add("margins", _margins, "print how far the plant may differ from its model")
    codegen = add("codegen", _codegen, "write the controller as C for a microcontroller")
    codegen.add_argument("folder", type=Path, help="where to write it")
    codegen.add_argument("--name", default="controller", help="the prefix of its C names (default: controller)")
    codegen.add_argument(
        "--layout", choices=("plain", "arduino", "platformio"), default="plain", help="(default: plain)"
    )
    codegen.add_argument("--simd", choices=("avx2", "neon", "helium"), help="use the vector kernels of that CPU")
    profile = add(
        "profile", _profile, "count the instructions and the memory of its closed loop on an emulated Cortex-M"
    )
    profile.add_argument(
        "--core", nargs="+", choices=tuple(CORES), default=_USUAL_CORES, help=f"(default: {' '.join(_USUAL_CORES)})"
    )
    profile.add_argument("--simd", choices=("helium",), help="use the vector kernels, with --core m55")
    profile.add_argument("--budget", type=int, metavar="COUNT", help="stop each step after so many instructions")
    for side in ("low", "high"):
        purpose = f"search for the worst step in place of the loop: the {side} corner of a box of states"
        profile.add_argument(f"--{side}", type=_numbers, nargs="+", metavar="X", help=purpose)
    for command in (codegen, profile):
        command.add_argument("--dtype", choices=("float32", "float64"), default="float32", help="(default: float32)")
        command.add_argument("--optimize", choices=("speed", "size"), default="speed", help="(default: speed)")
        command.add_argument("--capacity", type=int, help="the most active limits that the active set has room for")
        command.add_argument(
            "--fallback",
            action="store_const",
            const=True,
            help="keep the interior-point method, however small the build",
        )
        command.add_argument("--runtime-model", action="store_true", help="let firmware set the model and the weights")
    for command in (loop, profile):
        command.add_argument("--steps", type=int, default=100, help="how many to run (default: 100)")
    for command in (solve, loop, profile):
        command.add_argument(
            "--x0", type=_numbers, nargs="+", metavar="X", help="the first state; by default the file's"
        )
        command.add_argument(
            "--reference", type=Path, metavar="TABLE", help="a CSV file with a row of references for each step"
        )
    return parser


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in re.findall(r"[^\s,;\[\]]+", text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers, as in --x0 1 -0.5, but found {text.strip()!r}") from None


def _complain(message: str) -> None:
    """One line, whatever a file's name or keys hold."""
    print("tinympc:", printable(message), file=sys.stderr)


def _fly(options: argparse.Namespace) -> int:
    print(demo.summary(demo.fly()))
    return 0


def _new(options: argparse.Namespace) -> int:
    if options.file.suffix.lower() != ".toml":
        raise ValueError("the name must end in .toml, which is the examples' format.")
    if options.file.exists() and not options.force:
        raise FileExistsError(f"{options.file} exists; give another name, or --force to replace it.")
    options.file.write_bytes((_EXAMPLES / f"{options.example}.toml").read_bytes())
    print(f"Wrote {printable(str(options.file))}. Edit it, and run it with tinympc simulate.")
    return 0


def _identify(options: argparse.Namespace) -> int:
    from .from_log import fit_log, problem_text  # here, as pandas and SciPy are slow to import

    if options.file.suffix.lower() != ".toml":
        raise ValueError("the name must end in .toml, which is the format that is written.")
    for path in (options.file, options.plot):
        if path and path.exists():
            raise FileExistsError(f"{path} exists; give another name.")
    fit = fit_log(options.log, options.inputs, options.outputs, options.dt)
    text = problem_text(fit)
    if options.plot:
        _save_plot(fit, options.plot)
    with options.file.open("x", encoding="utf-8") as file:
        file.write(text)
    print(f"{fit}\nWrote {printable(str(options.file))}. Give it limits and a reference, and run tinympc simulate.")
    return 0


def _margins(options: argparse.Namespace) -> int:
    controller = read_problem(options.file).controller
    if not isinstance(controller, Controller):
        raise ValueError("margins are those of a Controller, whose model needs outputs: give C, or num and den.")
    margins = controller.margins()
    print(render_margins(margins))
    return 0 if np.isfinite(margins.sensitivity) else _UNSOLVED


def _start(options: argparse.Namespace) -> Problem:
    problem = read_problem(options.file)
    if options.x0 is not None:
        problem = replace(problem, x0=np.concatenate(options.x0))
    if problem.x0 is None:
        raise ValueError("x0 is missing; give the first state as a key of the file, or with --x0.")
    if options.reference:
        from .reference_table import read_reference  # here, as pandas is slow to import

        labels = [label(problem.names, problem.letter, i) for i in range(problem.size)]
        named = any(problem.names.get(problem.letter, ()))
        problem.signals[f"{problem.letter}_ref"] = read_reference(options.reference, labels, named, problem.dt)
        problem.controller.update(**{key: rows for key, rows in problem.at(0).items() if key == "x_ref"})
    return problem


def _solve(options: argparse.Namespace) -> int:
    problem = _start(options)
    summary, signals, message = runs.first_plan(problem)
    print(render(options.format, summary, signals, problem.names))
    if summary["status"] == Status.SOLVED:
        return 0
    _complain(f'{options.file}: The solve ended "{summary["status"]}": {message}')
    return _UNSOLVED


def _simulate(options: argparse.Namespace) -> int:
    if options.plot and options.plot.exists() and not options.force:
        raise FileExistsError(f"{options.plot} exists; give another name, or --force to replace it.")
    problem = _start(options)
    run = runs.closed_loop(problem, options.steps)
    if options.plot:
        _save_plot(run, options.plot)
    counts = Counter(map(str, run.status))
    summary = {"steps": options.steps, "solved": counts.pop(Status.SOLVED.value, 0)}
    states = {"x": run.x} if options.format == "json" else {}
    signals = states | {problem.letter: run.y, "u": run.u, "status": run.status, "seconds": run.seconds}
    print(render(options.format, summary, signals, problem.names))
    if counts:
        endings = ", ".join(f'{n} of {options.steps} steps ended "{status}"' for status, n in counts.items())
        _complain(f"{options.file}: {endings}.{runs.first_conflict(problem, run)}")
    return _UNSOLVED if counts else 0


def _save_plot(result: Simulation | Fit, path: Path) -> None:
    figure, image, kind = result.plot(), io.BytesIO(), path.suffix[1:].lower()
    if kind not in ("png", "svg", "pdf"):
        raise OSError(f"{path}: the name of a plot must end in .png, .svg or .pdf.")
    figure.savefig(image, format=kind)  # to memory first, so that a failure leaves an old image whole
    path.write_bytes(image.getvalue())


def _generate(problem: Problem, options: argparse.Namespace, folder: Path | str) -> GeneratedCode:
    keywords = {
        key: value
        for key, value in vars(options).items()
        if key in ("name", "dtype", "layout", "capacity", "fallback", "optimize", "runtime_model", "simd")
    }
    return problem.controller.generate_code(folder, **keywords)


def _codegen(options: argparse.Namespace) -> int:
    print(_generate(read_problem(options.file), options, options.folder))
    return 0


def _profile(options: argparse.Namespace) -> int:
    searches = options.low is not None or options.high is not None
    if searches and (options.low is None or options.high is None or options.budget is not None):
        raise ValueError("a search for the worst step needs both --low and --high, and takes no --budget.")
    problem = read_problem(options.file) if searches else _start(options)
    with tempfile.TemporaryDirectory() as folder:
        code = _generate(problem, options, folder)
    if searches:
        profiles = runs.worst_cases(
            problem, code, np.concatenate(options.low), np.concatenate(options.high), options.core
        )
    else:
        profiles = runs.profiles(problem, code, options.steps, options.core, options.budget)
    print(f"{'core':8}{'mean':>14}{'worst':>14}{'flash':>10}{'RAM':>10}{'stack':>8}{'solved':>8}")
    for p in profiles:
        counts = f"{p.instructions.mean():14,.0f}{p.instructions.max():14,}{p.flash:10,}{p.ram:10,}{p.stack:8,}"
        print(f"{p.core:8}{counts}{(p.status == 'solved').sum():8}")
    over = f"the {len(profiles[0].u)} dearest steps found" if searches else f"{options.steps} steps"
    print(f"Instructions a step, over {over}, and bytes. RAM includes the stack. These are not cycles.")
    for p in profiles if searches else ():
        print(f"The worst on {p.core} is from {' '.join(f'{x:g}' for x in p.x0s[p.instructions.argmax()])}.")
    return 0 if searches or all((p.status == "solved").all() for p in profiles) else _UNSOLVED
