"""A problem file: the keywords of `Solver` or of `Controller`, a model, a start, and signals over time."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array
from .._base.names import Names
from .._base.sizes import Sizes, check_sizes, model_sizes
from .._controller import Controller
from .._controller.plant import check_disturbances
from .._controller.systems import from_fractions, read_system
from .._problem.discretize import discretize
from .._problem.stored import COSTS, KINDS, objects_of, with_objects
from .._simulation.run import ahead
from .._solver import Solver
from .file_formats import Table, read_keys
from .keys import NO_LIMIT, spelt, tables_of

_SOLVER_KEYS = (*inspect.signature(Solver).parameters, "x0", "dt")
_CONTROLLER_KEYS = (*"ABCD", "num", "den", *list(inspect.signature(Controller).parameters)[1:], "x0", "y_ref")
_SIGNALS = (
    "x_ref",
    "y_ref",
    "u_ref",
    "c",
    "q",
    "r",
    *(f"{v}_{side}" for v in ("x", "y", "u", "du") for side in ("min", "max")),
)


@dataclass(frozen=True, eq=False)
class Problem:
    """What a file states."""

    controller: Solver | Controller
    horizon: int
    dt: float | None
    x0: Any
    signals: dict[str, Array]
    """Those that move on with time, with a row for each step from now. The last row holds from then on."""
    letter: str
    """Of what is controlled: "x" or "y"."""
    size: int
    """Of that."""
    names: Names

    def at(self, step: int) -> dict[str, Array]:
        """The rows of each signal that the plan of this step covers."""
        return _windows(self.signals, step, self.horizon, self.letter)


def read_problem(path: Path) -> Problem:
    """Raises ValueError or TypeError for what is wrong inside the file."""
    table = read_keys(path)
    outputs = any(
        key.strip() == "C" or key.strip().lower() in ("num", "den") for key in table if table[key] is not None
    )
    ours, others = (_CONTROLLER_KEYS, _SOLVER_KEYS) if outputs else (_SOLVER_KEYS, _CONTROLLER_KEYS)
    for key in table.keys() & set(others) - set(ours):
        if outputs:
            raise ValueError(
                f"{key} is a key of Solver, but C or num makes this a problem for Controller, which has Qy, y_ref, "
                "y_min and y_max. Use those, or take the outputs out to control the states."
            )
        if table[key] is not None:
            raise ValueError(f"{key} is a key of Controller, whose model needs outputs: give C, or num and den.")
    table = spelt({key: value for key, value in table.items() if value is not None or key not in others}, ours)
    if "dt" in table:
        table["dt"] = arrays.number("dt", table["dt"])
    return _controller_problem(table) if outputs else _solver_problem(table, path.suffix.lower() == ".mat")


def _require(table: Table, *keys: str) -> int:
    """Returns the horizon."""
    for key in (*keys, "horizon"):
        if key not in table:
            other = f" The key {key.lower()} is another thing: a price." * (key in "QR" and key.lower() in table)
            raise ValueError(f"{key} is missing; this problem needs {', '.join(keys)}, horizon.{other}")
    horizon = arrays.integer("horizon", table["horizon"], 1)
    check_sizes(Sizes(horizon, 1, 1))
    return horizon


def _solver_problem(table: Table, from_matlab: bool) -> Problem:
    N, (nx, nu) = _require(table, *"ABQR"), model_sizes(table["A"], table["B"])
    x0, dt = table.pop("x0", None), table.pop("dt", None)
    if dt:
        table |= _sampled(table, Sizes(N, nx, nu), dt)
    for key in table.keys() & NO_LIMIT if from_matlab else ():
        # A column of bounds is for the entries, even if the horizon happens to be as long.
        if np.shape(table[key]) == (nx if key[0] == "x" else nu, 1):
            table[key] = np.transpose(table[key])
    if from_matlab and nx > 1 and np.shape(table.get("disturbance", 0)) == (nx, 1):
        raise ValueError(
            "disturbance is one column, which could be bounds or a matrix E. "
            "Give bounds as a row, or give E a second column of zeros."
        )
    for key, kinds in (("constraints", KINDS), ("costs", COSTS)):
        table[key] = tables_of(key, table.get(key, []), kinds)
    for owner in (*table["constraints"], *table["costs"]):  # MATLAB may hold a single row as a column
        for key, width in (("C", nx), ("D", nu)):
            if np.shape(owner.get(key)) == (width, 1):
                owner[key] = np.transpose(owner[key])
    rows = _rows(table, nx, nu)
    staged = {key for key in rows if len(rows[key]) in (N, N + 1)}  # as Solver takes them
    signals = {key: rows[key] for key in rows if key.endswith("_ref") or key not in staged}
    solver = Solver(**with_objects(table | _windows(signals, 0, N, "x") | {key: rows[key] for key in staged}))
    return Problem(solver, N, dt, x0, signals, "x", nx, solver._workspace.settings.names or {})


def _sampled(table: Table, sizes: Sizes, dt: float) -> Table:
    """A, B and c, of a continuous model that may vary over the horizon."""
    N, nx, nu = sizes
    why = f"for {nx} states and {nu} inputs"
    A, B = (
        arrays.matrices(key, arrays.real(key, table[key]), (nx, n), N, why, on_inputs=True)
        for key, n in (("A", nx), ("B", nu))
    )
    forecast = _rows({"c": table.get("c", 0)}, nx, nu).get("c")
    if forecast is not None and len(forecast) not in (N, N + 1) and len(A) == len(B) == 1:
        held_A, held = discretize(A[0], np.c_[B[0], np.eye(nx)], dt)
        return dict(A=held_A, B=held[:, :nu], c=forecast @ held[:, nu:].T)
    c = arrays.vectors("c", table.get("c", 0), nx, N, "one value for each state", on_inputs=True)
    stages = range(max(len(A), len(B), len(c)))
    A, held = map(
        np.array,
        zip(*(discretize(A[k % len(A)], np.c_[B[k % len(B)], c[k % len(c)]], dt) for k in stages), strict=True),
    )
    return dict(A=A, B=held[..., :nu], c=held[..., nu])


def _controller_problem(table: Table) -> Problem:
    fractions = "num" in table or "den" in table
    N = _require(table, *(("num", "den") if fractions else "ABC"))
    if fractions and (both := table.keys() & set("ABCD")):
        raise ValueError(f"{min(both)} is given beside num and den; give the model in one form.")
    x0, dt = table.pop("x0", None), table.pop("dt", None)
    if fractions:
        system = from_fractions("num / den", _fractions(table.pop("num"), table.pop("den")), bool(dt), dt)
    else:
        system = read_system("the model", [table.pop(key, 0) for key in "ABCD"], dt)._replace(continuous=bool(dt))
    ny, ports = system.D.shape
    signals = _rows(table, ny, ports - len(check_disturbances(table.get("disturbances"), system)))
    if "y_ref" in table and "y_ref" not in signals:
        signals["y_ref"] = arrays.vectors(
            "y_ref", table["y_ref"], ny, None, "one value for each output, in a row for each step"
        )
    keywords: Table = table | _windows(signals, 0, N, "y")
    keywords.pop("y_ref", None)
    keywords["constraints"] = objects_of(tables_of("constraints", table.get("constraints", []), KINDS))
    controller = Controller(system, **keywords)
    return Problem(controller, N, dt, 0 if x0 is None else x0, signals, "y", ny, controller._given["names"])


def _fractions(num: Any, den: Any) -> list[list[tuple[Any, Any]]]:
    """One denominator may serve every numerator."""
    tops, bottoms = _polynomials(num), _polynomials(den)
    shape = [len(row) for row in tops]
    if [len(row) for row in bottoms] == [1]:
        bottoms = [bottoms[0] * count for count in shape]
    if len(set(shape)) != 1 or [len(row) for row in bottoms] != shape:
        raise ValueError(
            "num and den differ in shape; give each as one list of coefficients, highest power first, "
            "or as a row for each output with such a list for each input."
        )
    return [list(zip(*rows, strict=True)) for rows in zip(tops, bottoms, strict=True)]


def _polynomials(value: Any) -> list[list[Any]]:
    """By output and input. A list of polynomials is for one input, as in SciPy."""

    def is_nested(item: Any) -> bool:
        return isinstance(item, list) and any(isinstance(part, list) for part in item)

    value = (value.squeeze() if value.ndim < 3 else value).tolist() if isinstance(value, np.ndarray) else value
    return [row if is_nested(row) else [row] for row in value] if is_nested(value) else [[value]]


def _rows(table: Table, size: int, nu: int) -> dict[str, Array]:
    """The signals that have several rows. They may be given as columns, where that is plain."""
    found = {}
    for key in table.keys() & _SIGNALS:
        rows, count = arrays.real(key, table[key], infinite=key in NO_LIMIT), size if key[0] in "xyqc" else nu
        rows = rows[:, None] if rows.ndim == 1 and count == 1 else rows
        if rows.ndim != 2 or rows.size == count:
            continue
        if rows.shape[1] != count and len(rows) == count:
            rows = rows.T
        if len(rows) > 1 and (rows.shape[1] == count or (rows.shape[1] == 1 and key in NO_LIMIT)):
            found[key] = np.broadcast_to(rows, (len(rows), count))
    return found


def _windows(signals: dict[str, Array], step: int, horizon: int, letter: str) -> dict[str, Array]:
    return {
        key: np.take(rows, np.r_[ahead(key, step, horizon, letter)], axis=0, mode="clip")
        for key, rows in signals.items()
    }
