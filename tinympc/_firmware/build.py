"""A problem as firmware will hold it: prepared by the plain C kernels, with the parts of the core that it needs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import arrays
from .._base.sizes import Sizes
from .._constraints import Linear
from .._engine.core import Planner
from .._problem.arguments import Stated
from .._problem.layout import INPUT, INTERVAL, PRICE, Layout, bounds_of
from .._problem.settings import Settings, check_dtype
from .._problem.workspace import build, fill, most_active, shape_of
from .relaxation import relaxes_quickly, responses_of

_FLASH_PER_RAM = 4  # what a byte of RAM is worth on a typical chip
_CANDIDATES = 8  # the core's MPC_CANDIDATES
_LARGEST_CAPACITY = 4096
_METHODS = ("active set", "admm", "relaxation")  # as mpc_method
_RELAXED_ROWS = range(24, 513)  # fewer leave little RAM to save, and more make each pass long
_LARGEST_TABLE = 1024  # reals of responses that a small build keeps in flash, if RAM could hold them cheaply
_STIFF = 100  # a soft row's weight, over the rest of the cost's curvature along that row

FACTOR = "solver.iterate.factor"
QP = f"{FACTOR}.qp"


class Build:
    """`features` are those of options.h, and `values` what each array holds, by its path in an mpc_problem.

    With `planned`, a planner fills in the stage QP on the device. With `all_bounds`, firmware can bound any state
    or input at any stage.
    """

    def __init__(
        self,
        stated: Stated,
        sizes: Sizes,
        settings: Settings,
        dtype: Any,
        *,
        runtime_model: Any,
        runtime_rows: Any,
        capacity: Any,
        fallback: Any,
        optimize: Any = "speed",
        planned: bool = False,
        all_bounds: bool = False,
        held_inputs: range = range(0),
    ) -> None:
        for name, flag in dict(runtime_model=runtime_model, runtime_rows=runtime_rows, fallback=fallback).items():
            if not isinstance(flag, bool | np.bool_) and not (name == "fallback" and flag is None):
                raise TypeError(f"{name} is {arrays.shown(flag)}; expected True or False.")
        if not isinstance(optimize, str) or optimize not in ("speed", "size"):
            raise ValueError(f'optimize is {arrays.shown(optimize)}; expected "speed" or "size".')
        self._all_bounds = all_bounds
        self.small = optimize == "size"
        self.stated, self.sizes, self.settings = stated, sizes, replace(settings, dtype=check_dtype(dtype))
        self.settable_rows = bool(runtime_rows) and any(isinstance(c, Linear) for c in stated["constraints"])
        self.layout = Layout(
            stated, sizes, whole=self.settable_rows, all_bounds=all_bounds, planned=planned, held_inputs=held_inputs
        )
        self.shape = shape_of(self.layout, settings)
        self.uses_active_set = self.shape["capacity"] > 0
        room = _check_capacity(capacity, sizes)
        if self.uses_active_set:
            self.shape["capacity"] = min(room, most_active(self.layout))
        self.z = sizes.nx + sizes.nu * self.shape["rates"]
        self.width = self.z + sizes.nu

        problem = (stated, self.layout, self.settings, self.shape.copy())
        self.workspace = fill(Planner(), *problem) if planned else build(*problem)
        self._tabulated = self.workspace.tabulate_responses() if self.uses_active_set and not planned else 0
        self.values: dict[str, Any] = {array["path"]: array["values"] for array in self.workspace.describe()}
        self._pool = (self.shape["capacity"] + _CANDIDATES) * sizes.N * sizes.nu
        newton = self._needs_newton() if fallback is None else fallback
        if self.small and capacity is None and self._suits_relaxation(bool(runtime_model), newton):
            self._relax()
        if fallback is None and not newton and 0 < self.shape["capacity"] < most_active(self.layout):
            newton = bool(self.values[f"{FACTOR}.is"][0]["careful"])  # the other method has no careful step
            if not newton:
                self._add_interior()
        self.features = self._choose_features(bool(runtime_model), newton)
        self.shape["pool"] = self._pool if self.has("POOL") else self._tabulated

    def has(self, *features: str) -> bool:
        """Whether it has any of these."""
        return any(feature in self.features for feature in features)

    @property
    def method(self) -> str:
        return _METHODS[self.shape["method"]]

    @property
    def follows(self) -> bool:
        """Whether the terminal weight follows the rest of the problem on the device."""
        return self.has("WEIGHTS") and isinstance(self.stated["Qf"], str | None)

    @property
    def limited_capacity(self) -> int | None:
        """The active set's capacity, if a step can fail for want of more."""
        capacity = self.shape["capacity"]
        return (
            capacity
            if 0 < capacity < most_active(self.layout) and not (self.has("NEWTON") or self.shape["span"])
            else None
        )

    @property
    def _has_prices(self) -> bool:
        return self.layout.prices or self.layout.penalty == PRICE

    def _needs_newton(self) -> bool:
        """Prices cost the active set digits, and so does a firm soft limit that saturated inputs cannot keep."""
        if self.settings.dtype != "float32":
            return self._has_prices and bool(self.values[f"{FACTOR}.is"][0]["damped"])
        softness, reach = self.values[f"{QP}.softness"], self.values[f"{FACTOR}.reach"].astype(float)
        return self._has_prices or bool(((softness > 0) & (_STIFF * softness < reach**2)).any())

    def _suits_relaxation(self, model: bool, newton: bool) -> bool:
        """It takes hard bounds on the inputs of a plain, fixed problem."""
        plain = {"POOL", "STIFFNESS", "CHECKS", "STAGE_BOUNDS"}.issuperset(self._choose_features(model, newton))
        if not plain or self._tabulated <= 0 or self.sizes.N * self.sizes.nu not in _RELAXED_ROWS:
            return False
        pool, places = (self.values[f"solver.active_set.{name}"] for name in ("responses", "response_at"))
        settled = self.values[f"{FACTOR}.is"][0]["settled"]
        return relaxes_quickly(responses_of(pool, places, settled, self.sizes), self.settings.max_iter)

    def _relax(self) -> None:
        """Where one gain serves all stages, the responses take little room beside the factor that is saved."""
        is_cheap = self._tabulated <= self.sizes.N * self.sizes.nu**2
        self._pool = self._tabulated if is_cheap and self._tabulated > _LARGEST_TABLE else 0
        self.shape["method"], self.shape["capacity"], self.uses_active_set = _METHODS.index("relaxation"), 0, False

    def _add_interior(self) -> None:
        """Sets the span. The less of its factor the method holds, the more often it works each stage out."""
        (N, _, nu), z = self.sizes, self.z
        leanest = round(math.sqrt(N * z * (z + 1) / (nu * (2 * z + nu + 1))))
        self.shape["span"] = N if self._can_rest_on_a_limit() and not self.small else min(max(leanest, 1), N)
        if self.small:
            self.shape["capacity"], self.uses_active_set, self._tabulated = 0, False, 0

    def _can_rest_on_a_limit(self) -> bool:
        """Whether some row is not zero at every equilibrium. It may then be active at all stages, step after step."""
        F, G = (self.values[f"{QP}.{name}"].reshape(-1, self.width).astype(float) for name in ("Ft", "Gt"))
        _, sizes, directions = np.linalg.svd(F[: self.z] - np.eye(self.z, self.width))
        equilibria = directions[np.count_nonzero(sizes > 1e-6 * sizes[0]) :]
        return bool((np.abs(G @ equilibria.T).max(axis=1) > 1e-4 * np.abs(G).max(axis=1)).any())

    def _has_stage_bounds(self) -> bool:
        intervals = (group for group in self.layout.groups if group.set == INTERVAL and group.entries)
        return any(
            len(side) > 1 for g in intervals for side in bounds_of(self.stated, self.sizes.N, g.name, g.constraint)[:2]
        )

    def _fills_pool(self, new_rows: bool) -> bool:
        if self.method == "relaxation":
            return self._pool > 0
        return self.uses_active_set and (new_rows or not 0 <= self._tabulated <= _FLASH_PER_RAM * self._pool)

    def _choose_features(self, model: bool, fallback: bool) -> list[str]:
        layout, admm, planned = self.layout, self.settings.uses_admm, self.layout.planned
        checks = not (admm and self.settings.tol == 0)
        traits = self.values[f"{FACTOR}.is"][0]
        rows = self.settable_rows or model
        newton = layout.count > 0 and checks and (fallback or (self.settings.rho is None if admm else layout.cones > 0))
        damping = not planned and (model or bool(traits["damped"]))  # a planner has its own
        lopsided = not planned and checks and (model or bool(traits["lopsided"]))
        factoring = model or newton or (rows and admm)
        reach, stiffness = (self.values[f"{FACTOR}.{name}"].astype(float) for name in ("reach", "stiffness"))
        stuck, floored = rows or not reach.all(), not np.allclose(stiffness * reach**2, 1, 1e-3)
        wanted = {
            "MODEL": model,
            "AFFINE_TERM": model and not planned,
            "WEIGHTS": model,
            "ROWS": rows,
            "PENALTIES": planned,  # its limits may turn elastic
            "DARE": model and not planned and isinstance(self.stated["Qf"], str | None),
            "POOL": self._fills_pool(rows),
            "NEWTON": newton,
            "FACTORING": factoring,
            "DAMPING": damping,
            "LOPSIDED": lopsided,
            "CAREFUL": factoring and not planned and (model or bool(traits["careful"])),
            "INPUT_ROWS": any(group.constraint >= 0 and not group.ahead for group in layout.groups),
            "SOFT": layout.soft or planned,
            "PRICED": layout.penalty == PRICE,
            "CONFLICTS": stuck or newton or layout.count > len(layout.groups[INPUT].entries),
            "STUCK": stuck,
            "STIFFNESS": stuck or (checks and (admm or factoring or floored)),
            "CHECKS": checks,
            "STAGE_BOUNDS": planned or self._all_bounds or layout.varying_rows or self._has_stage_bounds(),
            "PLAN": planned
            or newton
            or damping
            or lopsided
            or self._has_prices
            or (admm and (checks or not layout.count)),
        }
        return [feature for feature, needed in wanted.items() if needed]


def _check_capacity(capacity: Any, sizes: Sizes) -> int:
    """The default keeps the factor, which grows with its square, in proportion to the rest of the data."""
    if capacity is None:
        return max(72, 4 * (sizes.nx + sizes.nu))
    return min(arrays.integer("capacity", capacity, 1), _LARGEST_CAPACITY)
