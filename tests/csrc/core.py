"""Builds csrc/ with the system's compiler, and calls its kernels through ctypes."""

import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np

from changes import changes_of, layout_of
from tinympc import Solver, Status
from tinympc._engine.core import fastest_kernels

HERE = Path(__file__).parent
CSRC = HERE.parent.parent / "csrc"
CC = os.environ.get("CC", "cc")
VECTOR_FLAGS = {"avx2": ["-DMPC_AVX2", "-mavx2", "-mfma"], "neon": ["-DMPC_NEON"]}.get(fastest_kernels(), [])


class Core:
    """One build. Calling `core.name(...)` calls `mpc_name`, with arrays as pointers."""

    def __init__(self, folder, flags):
        library = folder / "core.so"
        command = [CC, "-std=c99", "-O0", "-shared", "-fPIC", "-DMPC_UNSIZED", *flags, f"-I{CSRC}"]
        subprocess.run([*command, HERE / "harness.c", "-lm", "-o", library], check=True)
        self.library = ctypes.CDLL(str(library))
        self.real = ctypes.c_float if "-DMPC_FLOAT" in flags else ctypes.c_double
        self.lanes, self.eps = self.library.harness_lanes(), float(np.finfo(self.real).eps)
        self.library.harness_create.restype = self.library.harness_field.restype = ctypes.c_void_p
        self.library.mpc_excess.restype = self.library.mpc_tolerance.restype = self.real

    def __getattr__(self, name):
        function = getattr(self.library, name if name.startswith("harness") else f"mpc_{name}")
        return lambda *arguments: function(*(a.ctypes if isinstance(a, np.ndarray) else a for a in arguments))

    def pad(self, count):
        return -(-count // self.lanes) * self.lanes

    def padded(self, array):
        """A copy in the core's precision, with the last axis padded by zeros."""
        array = np.asarray(array)
        result = np.zeros((*array.shape[:-1], self.pad(array.shape[-1])), self.real)
        result[..., : array.shape[-1]] = array
        return result

    def assert_close(self, actual, expected, slack=1e3):
        np.testing.assert_allclose(actual, expected, rtol=0, atol=slack * self.eps * np.abs(expected).max())


VALUES = np.dtype([("entries", np.uintp), ("stages", np.intc)], align=True)
CHANGE = np.dtype([("field", np.intc), ("group", np.intc), ("values", VALUES), ("held", np.intc)], align=True)


class Workspace:
    """A problem in a core's memory. Its QP, its factor and its iterate all start at its own address."""

    def __init__(self, core, problem, *, method="auto", max_iter=10_000, tol=-1, rho=0):
        solver = Solver(**problem, method=method)
        layout, self.core = solver._workspace.layout, core
        (self.N, self.nx, self.nu), self.rows = layout.sizes, layout.count
        self.width = self.nx + self.nu * (1 + layout.rates)

        shape, tables, _ = layout_of(solver)
        shape, settings = np.array(shape, np.intc), np.array([tol, rho], core.real)
        self.memory = np.empty(core.harness_bytes(shape, tables), np.uint8)
        self._as_parameter_ = ctypes.c_void_p(core.harness_create(shape, tables, settings, max_iter, self.memory))
        given = [(*place, a if a is None else np.ascontiguousarray(a, core.real)) for *place, a in changes_of(solver)]
        changes = np.array(
            [(*place, (0, 1) if a is None else (a.ctypes.data, len(a)), 0) for *place, a in given], CHANGE
        )
        assert core.check_changes(self, changes, len(changes)) == 0
        core.put_changes(self, changes, len(changes))
        assert core.prepare(self) == 0
        core.prepare_constraints(self)

    def place(self, name):
        return ctypes.c_void_p(self.core.harness_field(self, name.encode()))

    def array(self, name, *shape):
        return np.ctypeslib.as_array(ctypes.cast(self.place(name), ctypes.POINTER(self.core.real)), shape)

    def row_array(self, name):
        """A view (N, rows) of one of the workspace's row arrays."""
        return self.array(name, self.N, self.core.pad(self.rows))[:, : self.rows]

    def tolerances(self):
        entries = np.arange(self.N)[:, None] * self.core.pad(self.rows) + np.arange(self.rows)
        return np.vectorize(lambda entry: self.core.tolerance(self, int(entry)))(entries)

    def moved_inputs(self):
        return self.array("move", self.N, self.core.pad(self.width))[:, self.width - self.nu : self.width]

    def solve(self, x0):
        u0 = np.zeros(self.nu, self.core.real)
        return list(Status)[self.core.solve(self, self.core.padded(x0), u0)], u0
