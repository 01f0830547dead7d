"""The core's memory plan as C: each array in flash, in RAM, on top of another, or nowhere."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .build import FACTOR, QP, Build
from .folding import foldable
from .literals import braced, literal, named

_LINE = 16  # reals, which fill whole lines of a cache
_OF_INDICES = ("mpc_index", "mpc_span", "mpc_group", "mpc_row", "mpc_cost", "mpc_rule", "mpc_range")
_IN_VECTORS = ("mpc_real", "mpc_io", "mpc_index", "mpc_side")


class Memory:
    """`declarations` of the static arrays, and in `places` the address of each, by its path in an mpc_problem."""

    def __init__(self, build: Build) -> None:
        self.build, self.folded = build, foldable(build)
        self.features = build.features + [f"{name}_ARRAY" for name in "FGW" if name not in self.folded]
        self.features += ["EACH_F"] * (not build.layout.planned or build.kernels.lanes > 1)
        self.features += ["EACH_STAGE"] * (not build.is_composed)
        self.declarations: list[str] = []
        self.seeds: dict[str, NDArray[Any]] = {}
        """The first values of the reals in RAM that state the problem, by their names in C."""
        self.flash = self.ram = 0
        N, rows, kernels = build.sizes.N, len(build.values[f"{QP}.bias"]), build.kernels
        largest = max(rows, N * build.u, build.shape["pool"] + 1, 2 * build.width, build.shape["depth"])
        self.index_bytes = 2 if largest < 2**15 and not kernels.on_computer else 4
        self._overrun = kernels.lanes if kernels.simd else 0  # entries past its end that a kernel may touch
        self._derived = 0  # reals in the one array that a vector build scrubs after an overflow

        plan = build.workspace.describe(self.features, build.shape)
        own = {array["path"]: self._place(array) for array in plan if not array["host"]}
        working = {array["path"] for array in plan if array["working"]}
        self.places: dict[str, str] = {}
        for array in plan:
            place = self.places[array["path"]] = own.get(array["path"]) or _within(array, own)
            if array["kept"] and (array["host"] or array["path"]) in working:
                self.places[re.sub(r"\w+$", r"edit_\g<0>", array["path"])] = place

        if kernels.simd:
            block = self.declare("derived", np.zeros(self._derived, build.settings.dtype), False)
            self.places |= dict(derived=block, derived_end=f"{block} + {self._derived}")
        # Only the getters use these, so firmware that calls none of those has no such RAM.
        trajectory = (N + 1) * build.width + self._overrun
        self.declarations += [
            f"static MPC_UNUSED mpc_real data_plan[{trajectory}];",
            f"static MPC_UNUSED mpc_real data_judging[MPC_JUDGING_ROOM({trajectory}, {rows})];",
        ]

    def declare(self, name: str, array: NDArray[Any], constant: bool) -> str:
        """Declare an array of reals or of ints. Returns its name in C, or NULL if it is empty."""
        kind = "int" if array.dtype.kind == "i" else "mpc_real"
        return self._declare(kind, name, array.size, array.itemsize, _entries(array.ravel(), constant), constant)

    def _place(self, array: dict[str, Any]) -> str:
        path, kind, count, constant = array["path"], array["kind"], array["count"], not array["working"]
        values = self._first_values(path, count) if constant or array["seeded"] else None
        if array["optional"] and constant and not np.any(values):
            return "NULL"
        size = array["entry_size"] * self.index_bytes // 4 if kind in _OF_INDICES else array["entry_size"]
        size = np.dtype(self.build.settings.dtype).itemsize if kind == "mpc_io" else size
        if self._overrun and count and kind == "mpc_real" and values is None:
            first, self._derived = self._derived, self._derived + -(-(count + self._overrun) // _LINE) * _LINE
            return f"data_derived + {first}"
        name = "_".join(path.replace(".split", "").split(".")[-2:])
        entries = list(map(named, values)) if isinstance(values, list) else _entries(values, constant)
        place = self._declare(kind, name, count, size, entries, constant)
        if kind == "mpc_real" and values is not None and not constant:
            self.seeds[place] = values
        return place

    def _first_values(self, path: str, count: int) -> Any:
        build = self.build
        settings, real = build.settings, np.dtype(build.settings.dtype).type
        if path == "solver.iterate.settings":
            tol, rho = (real(value and np.clip(value, 1e-30, 1e30)) for value in (settings.tol or 0, settings.rho or 0))
            return [{"tol": -1 if settings.tol is None else tol, "rho": rho, "gap": real(settings.gap)}]
        if path == "solver.iterate.max_iter":
            return np.array([settings.most_iterations(build.searches)])
        if path == "live":
            return [
                {
                    "dirty": "MPC_DIRTY_ALL" if build.layout.planned else "MPC_DIRTY_AT_FIRST",
                    "status": "MPC_REFUSED",
                    "follows": build.follows,
                }
            ]
        if path == f"{QP}.is":
            return [build.values[path][0] | {"endless": build.has("DARE")}]
        if path == f"{QP}.terminal" and not (build.has("FACTORING") or build.kernels.simd):
            return build.values[path].reshape(build.z, -1)[np.tril_indices(build.z)]
        if path == f"{FACTOR}.known" and count:
            return [build.values[path][0] | ({} if build.has("TABLES") else {"costs_to_go": 0})]
        if path.endswith("response_at") and count:
            return build.values[path][-count:]
        return build.values[path][:count] if count else None

    def _declare(
        self, kind: str, name: str, count: int, size: int, entries: Iterable[str] | None, constant: bool
    ) -> str:
        if not count:
            return "NULL"
        values, is_vector = "" if entries is None else f" = {braced(entries)}", self._overrun and kind in _IN_VECTORS
        count += self._overrun if is_vector else 0
        aligned = "MPC_ALIGNED " * bool(is_vector and self.build.kernels.on_computer)
        self.declarations.append(f"static {aligned}{'const ' * constant}{kind} data_{name}[{count}]{values};")
        self.flash += count * size * (entries is not None)
        self.ram += count * size * (not constant)
        return f"data_{name}"


def _entries(values: NDArray[Any] | None, constant: bool) -> Iterable[str] | None:
    """Zeros in RAM need none."""
    return map(literal, values) if values is not None and (constant or any(values.tobytes())) else None


def _within(array: dict[str, Any], places: dict[str, str]) -> str:
    if not array["count"]:
        return "NULL"
    return places[array["host"]] + (f" + {array['offset']}" if array["offset"] else "")
