"""A problem as firmware will hold it: prepared by its own kind of kernels, with the parts of the core that it needs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import arrays
from .._base.sizes import Sizes
from .._constraints import Linear
from .._engine.core import Planner, Workspace
from .._problem.arguments import Stated
from .._problem.internal import EndSet
from .._problem.layout import INPUT, INTERVAL, PRICE, Layout, bounds_of
from .._problem.methods import METHODS, as_bits, capacity_for, chip_capacity, methods_for, most_active
from .._problem.settings import Settings, check_dtype
from .._problem.workspace import fill, shape_of
from .relaxation import relaxes_quickly, responses_of
from .simd import choose_kernels

_FLASH_PER_RAM = 4  # what a byte of RAM is worth on a typical chip
_SPARE_RESPONSES = 8  # in the pool, besides those of a full working set
_LEAST_PLANNED_CAPACITY = 24
_LARGEST_CAPACITY = 4096
_RELAXED_ROWS = range(24, 513)  # fewer leave little RAM to save, and more make each pass long
_LARGEST_TABLE = 1024  # reals of responses that a small build keeps in flash, if RAM could hold them cheaply
_CANNOT_HOLD = (
    "{} cannot hold this problem, so no step would be solved: some mix of the inputs costs too many decades less than "
    "another. Weigh each state by one over the square of its usual size, raise R, or lower Qf{}."
)

FACTOR = "solver.iterate.factor"
QP = f"{FACTOR}.qp"


class Build:
    """`features` are those of options.h, and `values` what each array holds, by its path in an mpc_problem.

    With `planned`, a planner fills in the stage QP on the device, from a cost that is more than squares if it is
    `curved`. With `all_bounds`, firmware can bound any state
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
        simd: Any = None,
        planned: bool = False,
        curved: bool = False,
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
        self.kernels = kernels = choose_kernels(simd, self.settings.dtype, self.small)
        self.settable_rows = bool(runtime_rows) and any(isinstance(c, Linear) for c in stated["constraints"])
        self.settable_rows &= not any(isinstance(c, EndSet) for c in stated["constraints"])
        self.layout = Layout(
            stated, sizes, whole=self.settable_rows, all_bounds=all_bounds, planned=planned, held_inputs=held_inputs
        )
        self.shape, self.methods = shape_of(self.layout, self.settings), methods_for(self.layout, self.settings)
        if capacity is not None:
            room = min(arrays.integer("capacity", capacity, 1), _LARGEST_CAPACITY)
        else:
            room = (
                capacity_for(self.layout, self.settings)
                if kernels.on_computer
                else chip_capacity(self.layout, self.small)
            )
        self.is_composed = planned and self.small and not (curved or self.layout.prices)
        """Whether the QP holds one stage of its weights and of its rows, and so has no curvature."""
        if planned and self.small and capacity is None:
            room = max(2 * (sizes.nx + sizes.nu), _LEAST_PLANNED_CAPACITY)
        if self.uses_active_set:
            self.shape["capacity"] = min(room, most_active(self.layout))
        self.u = self.layout.inputs
        self.z = sizes.nx + self.u * self.shape["rates"]
        self.width = kernels.padded(self.z + self.u)

        problem = (stated, self.layout, self.settings, self.shape.copy(), kernels.engine)
        self.workspace = fill(Planner() if planned else Workspace(), *problem)
        self.workspace.prepare_constraints()
        tabulates = self.uses_active_set and not planned and not kernels.on_computer
        self._tabulated = self.workspace.tabulate_responses() if tabulates else 0
        self.values: dict[str, Any] = {array["path"]: array["values"] for array in self.workspace.describe()}
        if self.values[f"{FACTOR}.is"][0]["doubtful"]:
            wider = "; or give dtype=np.float64" if self.settings.dtype == "float32" else ""
            raise ValueError(_CANNOT_HOLD.format(self.settings.dtype, wider))
        responses = (
            self.shape["capacity"]
            + (1 if planned and self.small else _SPARE_RESPONSES)
            + self.layout.count * bool(simd)
        )
        self._pool = responses * kernels.padded(sizes.N * self.u)
        if kernels.on_computer:
            self._pool = len(self.values["solver.active_set.responses"])
        self._trim_methods(bool(runtime_model), fallback, capacity is None)
        self.features = self._choose_features(bool(runtime_model))
        self.shape["pool"] = self._pool if self.has("POOL") else self._tabulated

    def has(self, *features: str) -> bool:
        """Whether it has any of these."""
        return any(feature in self.features for feature in features)

    @property
    def uses_active_set(self) -> bool:
        return "ACTIVE_SET" in self.methods and self.layout.count > 0

    @property
    def linked(self) -> list[str]:
        """The methods whose files it has."""
        has = {"ACTIVE_SET": self.shape["capacity"], "INTERIOR_POINT": self.shape["span"]}
        return [method for method in METHODS if has.get(method, method in self.methods)] + ["BRANCHING"] * self.searches

    @property
    def searches(self) -> bool:
        return bool(self.layout.rules.listed)

    @property
    def follows(self) -> bool:
        """Whether the terminal weight follows the rest of the problem on the device."""
        return self.has("WEIGHTS") and isinstance(self.stated["Qf"], str | None)

    @property
    def limited_capacity(self) -> int | None:
        """The active set's capacity, if a step can fail for want of more."""
        capacity = self.shape["capacity"]
        return capacity if 0 < capacity < most_active(self.layout) and "INTERIOR_POINT" not in self.methods else None

    @property
    def _has_prices(self) -> bool:
        return self.layout.prices or self.layout.penalty == PRICE

    def _trim_methods(self, model: bool, fallback: bool | None, any_capacity: bool) -> None:
        """Leaves out those that would never run, and those that the options trade for memory. Sets the span."""
        traits, (first, *_) = self.values[f"{FACTOR}.is"][0], self.methods
        is_passed_over = traits["weak"] or (
            traits["regularised"] and (self.settings.dtype == "float32" or self._has_prices)
        )
        is_crowded = 0 < self.shape["capacity"] < most_active(self.layout)
        is_of_no_use = (is_passed_over and not model) or (self.small and is_crowded and not self.layout.planned)
        if not self.layout.count and not (
            model or traits["regularised"] or traits["ill_conditioned"] or first == "ADMM"
        ):
            self.methods = []
        elif self.small and any_capacity and not fallback and self._suits_relaxation(model):
            self._relax()
        elif fallback is not None and not fallback:
            self.methods = [first]
        elif not self.shape["insists"] and first != "ADMM" and is_of_no_use:
            self.methods = ["INTERIOR_POINT"]
        if not self.uses_active_set:
            self.shape["capacity"] = 0
        if not self.uses_active_set and "RELAXATION" not in self.methods:
            self._tabulated = 0
        self.shape["methods"] = as_bits(self.methods)
        # Where limits can conflict, the least-violation plan is the interior-point method's work all the same.
        needs_interior = "INTERIOR_POINT" in self.methods or (self._can_conflict and first != "ADMM")
        self.shape["span"] = self._choose_span() if needs_interior else 0

    @property
    def _can_conflict(self) -> bool:
        return self.layout.count > len(self.layout.groups[INPUT].entries)

    def _suits_relaxation(self, model: bool) -> bool:
        """It takes hard bounds on the inputs of a plain, fixed problem."""
        plain = {"POOL", "INVERSE_VARIANCE", "CHECKS", "STAGE_BOUNDS"}.issuperset(self._choose_features(model))
        if not plain or self._tabulated <= 0 or self.sizes.N * self.sizes.nu not in _RELAXED_ROWS:
            return False
        pool, places = (self.values[f"solver.active_set.{name}"] for name in ("responses", "response_at"))
        settled = self.values[f"{FACTOR}.is"][0]["settled"]
        return relaxes_quickly(responses_of(pool, places, settled, self.sizes), self.settings.max_iter)

    def _relax(self) -> None:
        """Where one gain serves all stages, the responses take little room beside the factor that is saved."""
        is_cheap = self._tabulated <= self.sizes.N * self.sizes.nu**2
        self._pool = self._tabulated if is_cheap and self._tabulated > _LARGEST_TABLE else 0
        self.methods = ["RELAXATION"]

    def _choose_span(self) -> int:
        """The less of its factor the interior-point method holds, the more often it works each stage out."""
        N, nu, z = self.sizes.N, self.u, self.z
        return (
            min(max(round(math.sqrt(N * z * (z + 1) / (2 * nu * (z + nu)))), 1), N)
            if self.small and not self.layout.planned
            else N
        )

    @property
    def is_seldom_crowded(self) -> bool:
        """Whether few steps are likely to need the interior-point method, though some may."""
        is_crowded = not 0 < most_active(self.layout) <= self.shape["capacity"] and self._can_rest_on_a_limit()
        is_usual = is_crowded or self.methods == ["INTERIOR_POINT"] or self.kernels.on_computer
        return self.shape["span"] > 0 and (self.small or not is_usual)

    def _can_rest_on_a_limit(self) -> bool:
        """Whether some row is not zero at every equilibrium. It may then be active at all stages, step after step."""
        width = self.z + self.u
        F, G = (self.values[f"{QP}.{name}"].reshape(-1, self.width)[:, :width].astype(float) for name in ("Ft", "Gt"))
        _, sizes, directions = np.linalg.svd(F[: self.z] - np.eye(self.z, width))
        equilibria = directions[np.count_nonzero(sizes > 1e-6 * sizes[0]) :]
        return bool((np.abs(G @ equilibria.T).max(axis=1, initial=0) > 1e-4 * np.abs(G).max(axis=1)).any())

    def _has_stage_bounds(self) -> bool:
        intervals = (g for g in self.layout.groups if g.set == INTERVAL and g.entries and not g.is_peak)
        return self.searches or any(
            len(side) > 1 for g in intervals for side in bounds_of(self.stated, self.sizes.N, g.name, g.constraint)[:2]
        )

    def _fills_pool(self, new_rows: bool) -> bool:
        if "RELAXATION" in self.methods:
            return self._pool > 0
        return self.uses_active_set and (
            new_rows or self.kernels.on_computer or not 0 <= self._tabulated <= _FLASH_PER_RAM * self._pool
        )

    def _choose_features(self, model: bool) -> list[str]:
        layout, admm, planned = self.layout, self.settings.uses_admm, self.layout.planned
        checks = not (admm and self.settings.tol == 0)
        traits = self.values[f"{FACTOR}.is"][0]
        rows = self.settable_rows or model
        adapting = admm and checks and layout.count > 0 and self.settings.rho is None
        proximal = not planned and (model or bool(traits["regularised"]))  # a planner has its own
        ill_conditioned = not planned and checks and (model or bool(traits["ill_conditioned"]))
        vectors, tables = self.kernels.lanes > 1, self.kernels.on_computer
        factoring = model or adapting or (rows and admm) or (checks and layout.cones > 0) or tables
        row_scale, inverse_variance = (
            self.values[f"{FACTOR}.{name}"].astype(float) for name in ("row_scale", "inverse_variance")
        )
        stuck = rows or bool(self.values[f"{FACTOR}.stuck"][0])
        floored = vectors or not np.allclose(inverse_variance * row_scale**2, 1, 1e-3)
        wanted = {
            "MODEL": model,
            "AFFINE_TERM": model and not planned,
            "WEIGHTS": model,
            "ROWS": rows,
            "PENALTIES": planned,  # its limits may turn elastic
            "DARE": model and not planned and isinstance(self.stated["Qf"], str | None),
            "POOL": self._fills_pool(rows),
            "ADAPTING": adapting,
            "FACTORING": factoring,
            "PROXIMAL": proximal,
            "ILL_CONDITIONED": ill_conditioned,
            "UDU": factoring and not planned and (model or bool(traits["udu"])),
            "INPUT_ROWS": any(group.constraint >= 0 and not (group.ahead or group.at_end) for group in layout.groups),
            "SOFT": layout.soft or planned,
            "PRICED": layout.penalty == PRICE,
            "CONFLICTS": stuck or self._can_conflict,
            "STUCK": stuck,
            "INVERSE_VARIANCE": stuck or vectors or (checks and (admm or factoring or floored)),
            "CHECKS": checks,
            "REPORTS": bool(layout.costs) and not planned and not layout.held_inputs,  # a Controller has no get_cost
            "TABLES": tables,
            "STAGE_BOUNDS": planned or vectors or self._all_bounds or layout.varying_rows or self._has_stage_bounds(),
            "PLAN": planned
            or self.searches
            or layout.end is not None
            or vectors
            or adapting
            or (checks and layout.cones > 0)
            or proximal
            or ill_conditioned
            or self._has_prices
            or (admm and (checks or not layout.count)),
        }
        return [feature for feature, needed in wanted.items() if needed]
